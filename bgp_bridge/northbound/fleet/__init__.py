"""A controller's edge nodes, and its rules' status on them (the module flowconf-fleet)."""
