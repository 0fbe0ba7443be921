"""Tenants: users who are confined to their own rules (the module flowconf-tenants)."""
