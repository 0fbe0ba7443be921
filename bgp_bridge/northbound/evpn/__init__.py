"""IP and MAC bindings that are synchronised over EVPN (the module flowconf-evpn)."""
