"""Names that stand for numbers and bits. Where two share a value, the first is the one printed."""

PROTOCOLS = {
    "icmp": 1, "igmp": 2, "ipip": 4, "tcp": 6, "egp": 8, "udp": 17, "dccp": 33, "ipv6": 41,
    "rsvp": 46, "gre": 47, "esp": 50, "ah": 51, "icmpv6": 58, "ipv6-icmp": 58, "icmp6": 58,
    "eigrp": 88, "ospf": 89, "pim": 103, "vrrp": 112, "l2tp": 115, "sctp": 132, "udplite": 136,
}  # fmt: skip

PORTS = {
    "chargen": 19, "ftp-data": 20, "ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "dns": 53,
    "domain": 53, "tftp": 69, "http": 80, "ntp": 123, "snmp": 161, "bgp": 179, "ldap": 389,
    "https": 443, "syslog": 514, "ssdp": 1900, "sip": 5060, "mdns": 5353, "memcached": 11211,
}  # fmt: skip

ICMP_TYPES = {
    "echo-reply": 0, "destination-unreachable": 3, "unreachable": 3, "source-quench": 4,
    "redirect": 5, "echo-request": 8, "router-advertisement": 9, "router-solicitation": 10,
    "time-exceeded": 11, "parameter-problem": 12, "timestamp": 13, "timestamp-reply": 14,
}  # fmt: skip

ICMPV6_TYPES = {
    "destination-unreachable": 1, "unreachable": 1, "packet-too-big": 2, "time-exceeded": 3,
    "parameter-problem": 4, "echo-request": 128, "echo-reply": 129, "router-solicitation": 133,
    "router-advertisement": 134, "neighbor-solicitation": 135, "neighbor-advertisement": 136,
    "redirect": 137,
}  # fmt: skip

DSCPS = {
    "be": 0,
    "ef": 46,
    **{f"cs{rank}": rank << 3 for rank in range(8)},
    **{f"af{rank}{drop}": rank << 3 | drop << 1 for rank in range(1, 5) for drop in range(1, 4)},
}

ETHER_TYPES = {
    "ipv4": 0x0800, "arp": 0x0806, "ethernet": 0x6558, "rarp": 0x8035, "ipv6": 0x86DD,
    "mpls": 0x8847, "mpls-multicast": 0x8848, "pppoe-discovery": 0x8863, "pppoe-session": 0x8864,
    "lldp": 0x88CC, "nsh": 0x894F,
}  # fmt: skip

TCP_FLAGS = {
    "fin": 0x01, "syn": 0x02, "rst": 0x04, "psh": 0x08, "push": 0x08, "ack": 0x10, "urg": 0x20,
    "urgent": 0x20, "ece": 0x40, "cwr": 0x80,
}  # fmt: skip

DONT_FRAGMENT, IS_FRAGMENT, FIRST_FRAGMENT, LAST_FRAGMENT = 0x01, 0x02, 0x04, 0x08
IPV6_FRAGMENTS = {
    "is-fragment": IS_FRAGMENT,
    "first-fragment": FIRST_FRAGMENT,
    "last-fragment": LAST_FRAGMENT,
}
IPV4_FRAGMENTS = {"dont-fragment": DONT_FRAGMENT, **IPV6_FRAGMENTS}

MAC_BITS = {"group": 0x1, "local": 0x2}
GPE_FLAGS = {"oam": 0x01, "bum": 0x02, "next-protocol": 0x04, "instance": 0x08}
GENEVE_FLAGS = {"critical": 0x40, "oam": 0x80}
GRE_FLAGS = {"sequence": 0x1000, "key": 0x2000, "checksum": 0x8000}
L2TP_FLAGS = {"sequence": 0x0800, "length": 0x4000, "control": 0x8000}
