"""NETCONF: framing, messages, operations, and SSH."""
