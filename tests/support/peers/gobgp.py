"""GoBGP."""

import json
import shlex

from tests.support.peers.daemon import Daemon
from tests.support.ports import free_port
from tests.support.tools import require

# Our name for a family -> its names in the configuration file and on the command line.
_FAMILIES = {
    "ipv4-flowspec": ("ipv4-flowspec", "ipv4-flowspec"),
    "ipv6-flowspec": ("ipv6-flowspec", "ipv6-flowspec"),
    "ipv4-vpn-flowspec": ("l3vpn-ipv4-flowspec", "ipv4-l3vpn-flowspec"),
    "ipv6-vpn-flowspec": ("l3vpn-ipv6-flowspec", "ipv6-l3vpn-flowspec"),
    "l2vpn-flowspec": ("l2vpn-flowspec", "l2vpn-flowspec"),
    "ipv4-unicast": ("ipv4-unicast", "ipv4"),
    "ipv6-unicast": ("ipv6-unicast", "ipv6"),
    "ipv4-labeled-unicast": ("ipv4-labelled-unicast", "ipv4-mpls"),
    "ipv6-labeled-unicast": ("ipv6-labelled-unicast", "ipv6-mpls"),
    "ipv4-vpn-unicast": ("l3vpn-ipv4-unicast", "vpnv4"),
    "ipv6-vpn-unicast": ("l3vpn-ipv6-unicast", "vpnv6"),
    "evpn": ("l2vpn-evpn", "evpn"),
}


class GoBgp(Daemon):
    """gobgpd, driven through the `gobgp` command."""

    def command(self):
        self.api_port = free_port()
        config = f"""
            [global.config]
            as = {self.asn}
            router-id = "{self.router_id}"
            port = {self.port}
            local-address-list = ["{self.address}"]
        """
        (self.folder / "gobgpd.toml").write_text(config + "".join(map(self._neighbor, self.links)))
        api = f"127.0.0.1:{self.api_port}"
        return [require("gobgpd"), "-f", "gobgpd.toml", "--api-hosts", api, "--pprof-disable"]

    def _neighbor(self, link):
        restart = str(link.graceful_restart).lower()
        families = ", ".join(
            f'{{ config = {{ afi-safi-name = "{_FAMILIES[family][0]}" }},'
            f" mp-graceful-restart = {{ config = {{ enabled = {restart} }} }} }}"
            for family in link.families
        )
        transport = f"remote-port = {link.port}" if link.port else "passive-mode = true"
        password = f', auth-password = "{link.password}"' if link.password else ""
        reflector = (
            "route-reflector.config = { route-reflector-client = true,"
            f' route-reflector-cluster-id = "{self.router_id}" }}'
        )
        return f"""
            [[neighbors]]
            afi-safis = [{families}]
            config = {{ neighbor-address = "{link.address}", peer-as = {link.asn}{password} }}
            transport.config = {{ {transport}, local-address = "{self.address}" }}
            timers.config = {{ connect-retry = 1, idle-hold-time-after-reset = 1 }}
            graceful-restart.config = {{ enabled = {restart} }}
            {reflector if link.reflector_client else ""}
            {link.extra}
        """

    def ready(self):
        return super().ready() and all(
            link.address in self.cli("neighbor", check=False) for link in self.links
        )

    def cli(self, line, check=True):
        api = ["-u", "127.0.0.1", "-p", str(self.api_port)]
        return self.control(require("gobgp"), *api, *shlex.split(line), check=check)

    def add(self, route, family="ipv4-flowspec"):
        """Originate a route, written as on the command line: `match ... then ...`."""
        self.cli(f"global rib -a {_FAMILIES[family][1]} add {route}")

    def delete(self, route, family="ipv4-flowspec"):
        self.cli(f"global rib -a {_FAMILIES[family][1]} del {route}")

    def received(self, family="ipv4-flowspec", neighbor=None):
        """A neighbour's Adj-RIB-In: GoBGP's text for each NLRI -> its attributes by type."""
        address = neighbor or self.links[0].address
        output = self.cli(f"-j neighbor {address} adj-in -a {_FAMILIES[family][1]}", check=False)
        table = json.loads(output) if output.startswith("{") else {}
        return {
            nlri: {attribute["type"]: attribute for attribute in paths[0]["attrs"]}
            for nlri, paths in table.items()
            if nlri != "error"
        }

    def neighbor_state(self, neighbor=None):
        return json.loads(self.cli(f"-j neighbor {neighbor or self.links[0].address}"))

    def established(self, neighbor=None):
        return self.neighbor_state(neighbor)["state"].get("session_state") == 6
