"""BIRD."""

import re

from tests.support.peers.daemon import Daemon
from tests.support.tools import require

# Our name for a family -> BIRD's channel and table.
_FAMILIES = {
    "ipv4-flowspec": ("flow4", "f4"),
    "ipv6-flowspec": ("flow6", "f6"),
    "ipv4-unicast": ("ipv4", "master4"),
    "ipv6-unicast": ("ipv6", "master6"),
}
# Loopback is not a legal next hop, and nothing is ever forwarded to these.
_NEXT_HOPS = {"ipv4": "next hop address 192.0.2.101;", "ipv6": "next hop address 2001:db8::101;"}


class Bird(Daemon):
    """BIRD 2 with no kernel protocol. Its BGP protocols are named `peer0`, `peer1`..."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self._static = {}

    def command(self):
        self._write_config()
        return [require("bird"), "-f", "-c", "bird.conf", "-s", "bird.ctl"]

    def _write_config(self):
        parts = [
            f"log stderr all; router id {self.router_id};",
            "flow4 table f4; flow6 table f6; protocol device {}",
            *(self._protocol(number, link) for number, link in enumerate(self.links)),
        ]
        for family, (channel, table) in _FAMILIES.items():
            routes = "\n".join(f"route {route};" for route in self._static.get(family, ()))
            parts.append(
                f"protocol static s_{table} {{ {channel} {{ table {table}; }}; {routes} }}"
            )
        (self.folder / "bird.conf").write_text("\n".join(parts))

    def _protocol(self, number, link):
        channels = "\n".join(
            f"{channel} {{ table {table}; import all; export all; {_NEXT_HOPS.get(channel, '')} }};"
            for channel, table in map(_FAMILIES.get, link.families)
        )
        return f"""
            protocol bgp peer{number} {{
              local {self.address} port {self.port} as {self.asn};
              neighbor {link.address} {f"port {link.port}" if link.port else ""} as {link.asn};
              {"connect delay time 1; connect retry time 1;" if link.port else "passive;"}
              multihop; strict bind; error wait time 1, 1;
              {"rr client;" if link.reflector_client else ""}
              {"graceful restart on;" if link.graceful_restart else ""}
              {f'password "{link.password}";' if link.password else ""}
              {link.extra}
              {channels}
            }}
        """

    def ready(self):
        return super().ready() and (self.folder / "bird.ctl").exists()

    def cli(self, line):
        return self.control(require("birdc"), "-s", "bird.ctl", line, check=False)

    def originate(self, *routes, family="ipv4-flowspec"):
        """Replace the family's static routes, each written as after the word `route`."""
        self._static[family] = routes
        self._write_config()
        answer = self.cli("configure")
        assert "Reconfigur" in answer, answer

    def received(self, family="ipv4-flowspec", link=0):
        """The routes from one link: BIRD's text for each -> its `BGP.*` attributes by name."""
        output = self.cli(f"show route table {_FAMILIES[family][1]} protocol peer{link} all")
        routes = {}
        for line in output.splitlines():
            if route := re.match(r"(flow[46] \{.*\}|flow[46] \{.*?\.\.\.|\S+/\d+) ", line):
                attributes = routes[route[1]] = {}
            elif attribute := re.match(r"\s+BGP\.(\w+)(?: \[t\])?: ?(.*)", line):
                attributes[attribute[1]] = attribute[2]
        return routes

    def established(self, link=0):
        return "Established" in self.cli(f"show protocols peer{link}")
