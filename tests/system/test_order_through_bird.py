"""Real packets on an edge that learns overlapping rules over FSv1, from BIRD as route reflector."""

from contextlib import ExitStack

from tests.support.namespaces import Network, dataplane
from tests.support.node import FSV1, deleted, flowspec, neighbor
from tests.support.peers import Bird, Link
from tests.support.tools import ROOT, require
from tests.support.waiting import wait_for

REFLECTOR, TRUSTED = "192.0.2.3", "192.0.2.200"


def test_the_trusted_source_passes_the_discard_that_fsv1_ranks_first(tmp_path):
    require("nft")
    with ExitStack() as stack:
        network = stack.enter_context(Network())
        network.controller.ip(f"address add {REFLECTOR}/26 dev eth0")
        network.sender.ip(f"address add {TRUSTED}/32 dev lo")
        for scope in ("all", "wan"):
            network.edge.sysctl(f"ipv4/conf/{scope}/rp_filter", 0)
        controller = stack.enter_context(network.controller.node(tmp_path, network.CONTROLLER))
        edge = stack.enter_context(network.edge.node(tmp_path, network.EDGE))
        links = [Link(each.address, each.asn, reflector_client=True) for each in (controller, edge)]
        bird = stack.enter_context(
            network.controller.house(Bird(tmp_path, *links, address=REFLECTOR))
        )
        for each in (controller, edge):
            each.speak(neighbor(REFLECTOR, bird.asn, FSV1, bird.port))
        edge.commit(dataplane("wan"))

        def arrivals():
            counts = []
            for source in (TRUSTED, network.SENDER):
                network.sender.ip(f"route replace default via 198.51.100.1 src {source}")
                counts.append(len(network.send(5)))
            return counts

        def installed():
            return [f for f in edge.filters() if f["installation"]["state"] == "installed"]

        assert arrivals() == [5, 5]
        controller.commit((ROOT / "examples/safety/trusted-source.xml").read_text())
        wait_for(lambda: len(installed()), equals=2)
        assert arrivals() == [5, 0]
        derived = controller.delivery("trusted", REFLECTOR)["derived-route"]
        assert (installed()[0]["nlri"], derived["corrects"]) == (derived["nlri"], "flood")
        wait_for(lambda: [f["installation"].get("packets") for f in installed()], equals=["5", "5"])

        controller.commit(flowspec(deleted("rule", name="trusted")))
        wait_for(arrivals, equals=[0, 0])
