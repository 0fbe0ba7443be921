"""SD-WAN edges, their tunnels and the walled garden (the module flowconf-sdwan)."""
