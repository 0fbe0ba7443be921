"""A controller's status of rules that real kernels enforce, on two edges in namespaces."""

import signal
from contextlib import ExitStack

import pytest

from flowconf.client import Document, NotInstalled, connect
from tests.support.command import output
from tests.support.fleet import enlist, fleet, on_nodes, reachable, spoke
from tests.support.namespaces import Namespace, Network, dataplane
from tests.support.node import DISCARD, flowspec, leaves, rule
from tests.support.tools import require
from tests.support.waiting import TIMEOUT, wait_for

TARGET = f"{Network.RECEIVER}/32"
EVERYWHERE = {"busy": "installed", "quiet": "installed"}
IP_AND_UDP = 28


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    require("nft")
    folder = tmp_path_factory.mktemp("enforcing")
    with ExitStack() as stack:
        network, space = stack.enter_context(Network()), stack.enter_context(Namespace())
        edges = {
            "busy": reachable(network.edge, folder, network.EDGE),
            "quiet": reachable(
                space, folder, spoke(network.controller, network.CONTROLLER, space, 20)
            ),
        }
        controller = network.controller.node(folder, network.CONTROLLER)
        for node in (controller, *edges.values()):
            stack.enter_context(node)
        enlist(controller, edges)
        with network.controller.entered():
            client = stack.enter_context(connect(state_dir=controller.state_dir))
        yield network, controller, edges, client


def apply(client, actions=DISCARD):
    client.apply(Document(flowspec(rule("flood", TARGET, actions))))
    client.wait_installed("flood", timeout=TIMEOUT)


def test_packets_obey_a_rule_the_moment_that_the_wait_ends_and_are_counted(lab):
    network, controller, _, client = lab
    assert len(network.send(5)) == 5
    with network.controller.entered():
        add = ("rule", "add", "flood", "--to", TARGET, "--discard", "--wait")
        assert "2 of 2 nodes" in output(*add, "--state-dir", controller.state_dir)
    assert network.send(25, size=100) == []
    counters = {"busy": (25, 25 * (100 + IP_AND_UDP)), "quiet": (0, 0)}
    wait_for(lambda: on_nodes(client, "flood", "packets", "bytes"), equals=counters)
    assert client.rules("flood")[0].fleet.packets == 25

    for dscp in (8, 16, 24):
        apply(client, f"<mark-dscp>{dscp}</mark-dscp>")
        assert [arrival.dscp for arrival in network.send(2)] == [dscp] * 2


def test_a_node_that_cannot_do_an_action_is_named(lab):
    _, _, edges, client = lab
    vrf = f"<vrf>{leaves(route_target='65001:7', table=Network.SCRUB_TABLE)}</vrf>"
    edges["busy"].commit(dataplane(extra=vrf))
    with pytest.raises(NotInstalled) as failure:
        apply(client, "<redirect-vrf>65001:7</redirect-vrf>")
    assert failure.value.problems["flood"].startswith("installed on 1 of 2; quiet: ")
    assert "65001:7" in failure.value.problems["flood"]
    assert on_nodes(client, "flood") == {"busy": "installed", "quiet": "failed"}


def test_an_edge_that_hangs_or_dies_is_unknown_until_it_reports_again(lab):
    _, controller, edges, client = lab
    quiet = edges["quiet"]
    controller.commit(fleet(leaves(timeout=3)))
    apply(client)
    quiet.process.send_signal(signal.SIGSTOP)
    silent = ("unknown", "installed", "it has not answered in 3 s")
    wait_for(
        lambda: on_nodes(client, "flood", "state", "last_state", "reason")["quiet"], equals=silent
    )
    assert on_nodes(client, "flood", "age")["quiet"] >= (2,)

    quiet.stop(signal.SIGKILL)
    controller.commit(fleet(leaves(timeout=15)))
    quiet.start()
    wait_for(lambda: on_nodes(client, "flood"), equals=EVERYWHERE)
