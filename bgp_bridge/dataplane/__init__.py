"""Enforces the filter table in one nftables table, and observes what the kernel took."""
