"""SD-WAN and EVPN values, and the decisions made from them. No I/O."""
