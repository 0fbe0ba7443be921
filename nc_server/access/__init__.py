"""Users (ietf-system, RFC 7317) and what they may do (NACM, RFC 8341)."""
