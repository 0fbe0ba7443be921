"""The names that other tools have for numbers. They differ: `ipip` is 94 to some, and 4 to us."""

from bgp_bridge.flow import names

_PROTOCOLS = {
    name: names.PROTOCOLS[name]
    for name in ("icmp", "igmp", "tcp", "egp", "udp", "rsvp", "gre", "ospf", "pim", "sctp")
}
_ICMP_TYPES = {
    "echo-reply": 0, "unreachable": 3, "redirect": 5, "echo-request": 8, "router-advertisement": 9,
    "router-solicit": 10, "time-exceeded": 11, "parameter-problem": 12, "timestamp": 13,
    "timestamp-reply": 14,
}  # fmt: skip
_ICMP_CODES = {
    "network-unreachable": 0, "host-unreachable": 1, "protocol-unreachable": 2,
    "port-unreachable": 3, "fragmentation-needed": 4, "source-route-failed": 5,
    "destination-network-unknown": 6, "destination-host-unknown": 7, "source-host-isolated": 8,
    "destination-network-prohibited": 9, "destination-host-prohibited": 10,
    "network-unreachable-for-tos": 11, "host-unreachable-for-tos": 12,
    "communication-prohibited-by-filtering": 13, "host-precedence-violation": 14,
    "precedence-cutoff-in-effect": 15, "redirect-for-network": 0, "redirect-for-host": 1,
    "redirect-for-tos-and-net": 2, "redirect-for-tos-and-host": 3, "ttl-eq-zero-during-transit": 0,
    "ttl-eq-zero-during-reassembly": 1,
}  # fmt: skip


def _for_ports(numbers: dict[str, int]) -> dict[str, dict[str, int]]:
    return dict.fromkeys(("port", "destination-port", "source-port"), numbers)


EXABGP = {
    "protocol": _PROTOCOLS | {"esp": 50, "ah": 51, "ipip": 94},
    **_for_ports({
        "chargen": 19, "ftp-data": 20, "ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "domain": 53,
        "tftp": 69, "http": 80, "ntp": 123, "snmp": 161, "bgp": 179, "ldap": 389, "https": 443,
        "ssdp": 1900, "sip": 5060, "mdns": 5353,
    }),
    "icmp-type": _ICMP_TYPES,
    "icmp-code": _ICMP_CODES,
    "tcp-flags": {"ns": 0x100, **{k: bit for k, bit in names.TCP_FLAGS.items() if k != "psh"}},
    "fragment": names.IPV4_FRAGMENTS,
}  # fmt: skip

GOBGP = {
    "protocol": _PROTOCOLS | {"igp": 9, "ipip": 94},
    "tcp-flags": {letter: 1 << bit for bit, letter in enumerate("fsrpauec")},
    "fragment": names.IPV4_FRAGMENTS,
    "ether-type": {
        name: names.ETHER_TYPES[name]
        for name in ("ipv4", "arp", "rarp", "ipv6", "pppoe-discovery", "pppoe-session")
    },
}

JUNOS = {
    "protocol": _PROTOCOLS | {"ipip": 4, "ipv6": 41, "esp": 50, "ah": 51, "icmp6": 58},
    **_for_ports({
        "ftp-data": 20, "ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "tacacs": 49, "domain": 53,
        "tacacs-ds": 65, "bootps": 67, "dhcp": 67, "bootpc": 68, "tftp": 69, "finger": 79,
        "http": 80, "kerberos-sec": 88, "pop3": 110, "sunrpc": 111, "ident": 113, "nntp": 119,
        "ntp": 123, "netbios-ns": 137, "netbios-dgm": 138, "netbios-ssn": 139, "imap": 143,
        "snmp": 161, "snmptrap": 162, "xdmcp": 177, "bgp": 179, "ldap": 389, "mobileip-agent": 434,
        "mobilip-mn": 435, "https": 443, "snpp": 444, "biff": 512, "exec": 512, "login": 513,
        "who": 513, "cmd": 514, "syslog": 514, "printer": 515, "talk": 517, "ntalk": 518,
        "rip": 520, "timed": 525, "klogin": 543, "kshell": 544, "msdp": 639, "ldp": 646,
        "krb-prop": 754, "krbupdate": 760, "kpasswd": 761, "socks": 1080, "afs": 1483,
        "pptp": 1723, "radius": 1812, "radacct": 1813, "nfsd": 2049, "zephyr-clt": 2103,
        "zephyr-hm": 2104, "eklogin": 2105, "ekshell": 2106, "rkinit": 2108, "cvspserver": 2401,
    }),
    "icmp-type": _ICMP_TYPES | {
        "source-quench": 4, "info-request": 15, "info-reply": 16, "mask-request": 17,
        "mask-reply": 18,
    },
    "icmp-code": _ICMP_CODES,
    "tcp-flags": {"fin": 0x01, "syn": 0x02, "rst": 0x04, "push": 0x08, "ack": 0x10, "urgent": 0x20},
    "fragment": names.IPV4_FRAGMENTS,
}  # fmt: skip
