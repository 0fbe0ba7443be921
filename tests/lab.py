"""`make lab`: a controller filters real packets on an edge, in network namespaces of their own."""

import shlex
import sys
import tempfile
import textwrap
from collections import Counter
from pathlib import Path

import pytest

from tests.support.command import run
from tests.support.fleet import fleet, followed, reachable
from tests.support.namespaces import Network, dataplane, exchange
from tests.support.node import FSV2, deleted, flowspec, leaves, neighbor, rule
from tests.support.packets import el, tunnel
from tests.support.tools import require
from tests.support.waiting import wait_for

VICTIM = Network.RECEIVER
_SETTINGS = el("vrf", route_target="65001:666", table=Network.SCRUB_TABLE)
_PATHS = {"eth0": "directly", "eth1": "through the scrubber"}
_ACTIONS = {
    "drop": ("Drop an NTP flood.", "<discard/>"),
    "limit": ("Limit to 20 packets a second.", el("rate-limit", packets_per_second=20)),
    "mark": ("Mark with DSCP 8.", "<mark-dscp>8</mark-dscp>"),
    "scrub": ("Redirect to the scrubber's VRF.", "<redirect-vrf>65001:666</redirect-vrf>"),
}
_PORTS = dict(zip(_ACTIONS, (123, 53, 1900, 11211), strict=True))


def say(text):
    print(f"\n== {text}", flush=True)


class Lab:
    """Each step prints what it observed."""

    def __init__(self, network, controller, edge):
        self.network, self.controller, self.edge = network, controller, edge

    def connect(self):
        controller, edge, families = self.controller, self.edge, (*FSV2, "l2-fsv2")
        trusting = el("validation", enabled="false")
        controller.speak(neighbor(edge.address, edge.asn, families))
        edge.commit(dataplane("wan", extra=_SETTINGS))
        edge.speak(
            neighbor(
                controller.address, edge.asn, families, controller.port, trusting, connect_retry=1
            )
        )
        controller.commit(fleet(followed("edge-1", edge, address=edge.address)))
        edge.wait_established(controller.address)

    def on_edge(self, name):
        return self.controller.status(name)["fleet"]["node"]

    def commit(self, name, xml):
        self.controller.commit(flowspec(xml))
        wait_for(lambda: self.on_edge(name)["state"] in ("installed", "failed"))
        state, reason = map(self.on_edge(name).get, ("state", "reason"))
        print(
            f"   committed '{name}'; edge-1 reports: {state}" + (f" ({reason})" if reason else "")
        )

    def send(self, port):
        arrivals = Counter(self.network.send(200, source_port=port))
        ways = "".join(f", {_PATHS[each.interface]} with DSCP {each.dscp}" for each in arrivals)
        print(f"   200 packets from port {port}: {arrivals.total()} arrived{ways}", flush=True)

    def show(self, *arguments):
        node = self.controller
        login = (
            "--netconf",
            f"127.0.0.1:{node.netconf_port}",
            "--key",
            node.state_dir / "admin_key",
        )
        login += ("--host-key", node.state_dir / "host_key.pub")
        with self.network.controller.entered():
            status, out, err = run(*arguments, *login)
        assert not status, err
        print(textwrap.indent(f"$ flowconf {shlex.join(arguments)}\n{out}", "   "), end="")

    def act(self):
        for name, (story, actions) in _ACTIONS.items():
            say(story)
            match = leaves(protocol="udp", source_port=_PORTS[name])
            self.commit(name, rule(name, f"{VICTIM}/32", actions, match))
            self.send(_PORTS[name])

    def filter_a_tunnel(self):
        say("Look inside VXLAN: drop what VNI 5 carries to one of two hosts.")
        sender, receiver = self.network.sender, self.network.receiver
        for space, remote, hosts in ((sender, VICTIM, [1]), (receiver, Network.SENDER, [2, 3])):
            space.ip(
                f"link add vx5 type vxlan id 5 remote {remote} dstport 4789 nolearning",
                *(f"address add 198.18.0.{host}/24 dev vx5" for host in hosts),
                "link set vx5 up",
            )
        hosts = ("198.18.0.2", "198.18.0.3")
        wait_for(lambda: all(exchange(sender, receiver, 1, host) for host in hosts))
        outer, inner = (el("ipv4", destination_prefix=f"{each}/32") for each in (VICTIM, hosts[0]))
        match = el("match", tunnel(el("vxlan", vni=5), inner, outer))
        self.commit("vxlan", el("rule", match, el("actions", "<discard/>"), name="vxlan"))
        for host in hosts:
            print(f"   200 packets to {host}: {len(exchange(sender, receiver, 200, host))} arrived")

    def fail(self):
        say("Ask for something that the edge cannot do.")
        match = el("match", el("l2", vlan_id=100))
        push = el("actions", el("vlan", first_operation="push", first_vlan_id=7))
        self.commit("tag", el("rule", match, push, name="tag"))

    def report(self):
        say("The controller's view, with the edge's own counters.")
        wait_for(lambda: self.on_edge("vxlan").get("packets"), equals="200")
        self.show("show", "rules")
        self.show("show", "rules", "drop")

    def disturb(self):
        say("Somebody runs `nft flush ruleset` on the edge, which notices and repairs its table.")
        self.network.edge.nft("flush ruleset")

        def state():
            found = self.edge.get(flowspec("<dataplane><state/></dataplane>"))
            return found["flowspec"]["dataplane"]["state"]

        wait_for(lambda: (now := state())["repairs"] == "1" and "installed-filters" in now)
        self.send(_PORTS["drop"])

    def lift(self):
        say("Delete the rules.")
        names = (*_ACTIONS, "vxlan", "tag")
        self.controller.commit(flowspec(*(deleted("rule", name=name) for name in names)))
        wait_for(lambda: "f_" not in self.network.edge.run("nft", "list counters"))
        self.send(_PORTS["drop"])


def main():
    require("nft")
    say("Four network namespaces. The host's own network is not touched.")
    print("   sender --- edge-1 --- receiver, directly or through a scrubber")
    print("                 |  BGP and NETCONF")
    print("             controller", flush=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        Network() as network,
        network.controller.node(Path(folder), network.CONTROLLER) as controller,
        reachable(network.edge, Path(folder), network.EDGE) as edge,
    ):
        lab = Lab(network, controller, edge)
        lab.connect()
        lab.send(_PORTS["drop"])
        for step in (lab.act, lab.filter_a_tunnel, lab.fail, lab.report, lab.disturb, lab.lift):
            step()
    say("The nodes have ended, and the namespaces with them.")


if __name__ == "__main__":
    try:
        main()
    except (pytest.skip.Exception, pytest.fail.Exception) as lack:
        sys.exit(f"lab: {lack.msg}")
    except KeyboardInterrupt:
        sys.exit(130)
