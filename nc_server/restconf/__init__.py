"""RESTCONF (RFC 8040), on the datastore, users and access rules of NETCONF."""
