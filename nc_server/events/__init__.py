"""Notifications (RFC 5277, 6470), dynamic subscriptions (RFC 8639, 8640) and YANG-Push (8641)."""
