"""FRR."""

import json

from tests.support.peers.daemon import Daemon
from tests.support.tools import require


def _address_family(family):
    """`ipv4-flowspec` is `ipv4 flowspec` to FRR."""
    return family.replace("-", " ")


class Frr(Daemon):
    """FRR's bgpd alone: without zebra it cannot touch the kernel."""

    def command(self):
        lines = [
            f"router bgp {self.asn}",
            f"bgp router-id {self.router_id}",
            "no bgp ebgp-requires-policy",
            "no bgp default ipv4-unicast",
        ]
        for link in self.links:
            lines += self._neighbor(link)
        (self.folder / "bgpd.conf").write_text("\n".join(lines) + "\n")
        return [
            require("bgpd"),
            *("-Z", "-S", "-n", "-l", self.address, "-p", str(self.port), "-P", "0"),
            *("-f", "bgpd.conf", "-i", "bgpd.pid", "--vty_socket", ".", "--log", "stdout"),
        ]

    def _neighbor(self, link):
        settings = [f"remote-as {link.asn}", f"update-source {self.address}"]
        settings += [f"port {link.port}", "timers connect 1"] if link.port else ["passive"]
        settings += [f"password {link.password}"] if link.password else []
        settings += ["graceful-restart"] if link.graceful_restart else []
        lines = [f"neighbor {link.address} {setting}" for setting in settings] + [link.extra]
        for family in link.families:
            lines += [f"address-family {_address_family(family)}"]
            lines += [f"neighbor {link.address} activate"]
            if link.reflector_client:
                lines += [f"neighbor {link.address} route-reflector-client"]
            lines += ["exit-address-family"]
        return lines

    def ready(self):
        return super().ready() and all(
            link.address in self.cli("show bgp neighbors json") for link in self.links
        )

    def cli(self, line):
        vtysh = [require("vtysh"), "--vty_socket", ".", "-d", "bgpd"]
        return self.control(*vtysh, "-c", line, check=False)

    def received(self, family="ipv4-flowspec"):
        """The flowspec table: for each rule, FRR's fields (`to`, `proto`, `ecomlist`...)."""
        output = self.cli(f"show bgp {_address_family(family)} detail json")
        rules = []
        # The output is a run of JSON arrays, one for each rule.
        position = output.find("[")
        while position >= 0:
            parts, end = json.JSONDecoder().raw_decode(output, position)
            fields = {name: value for part in parts for name, value in part.items()}
            rules.append({name: value.strip() for name, value in fields.items() if name != "time"})
            position = output.find("[", end)
        return rules

    def neighbor_state(self, neighbor=None):
        address = neighbor or self.links[0].address
        return json.loads(self.cli(f"show bgp neighbors {address} json"))[address]

    def established(self, neighbor=None):
        return self.neighbor_state(neighbor)["bgpState"] == "Established"
