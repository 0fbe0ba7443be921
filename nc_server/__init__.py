"""A YANG-driven management server that knows nothing of the application behind it."""
