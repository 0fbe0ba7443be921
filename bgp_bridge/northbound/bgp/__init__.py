"""The speaker's settings, state and actions (the module flowconf-bgp)."""
