"""flowconf, GoBGP and BIRD as route reflectors, each with a count of the rules that it holds."""

from contextlib import contextmanager

from benchmarks.wire import ASN
from tests.support.node import Node, neighbor
from tests.support.peers import Bird, GoBgp, Link

SENDER = "127.0.0.10"


@contextmanager
def flowconf(folder, addresses):
    with Node(folder) as node:
        node.speak(*(neighbor(each, ASN, route_reflector_client="true") for each in addresses))

        def held():
            return sum(int(family["received"]) for family in node.neighbor_state(SENDER)["family"])

        yield node, held


def _clients(addresses):
    return [Link(address, ASN, reflector_client=True) for address in addresses]


@contextmanager
def gobgp(folder, addresses):
    with GoBgp(folder, *_clients(addresses)) as peer:

        def held():
            families = peer.neighbor_state(SENDER)["afi_safis"]
            return sum(family["state"].get("received", 0) for family in families)

        yield peer, held


@contextmanager
def bird(folder, addresses):
    with Bird(folder, *_clients(addresses)) as peer:

        def held():
            answers = (peer.cli(f"show route table {table} count") for table in ("f4", "f6"))
            return sum(int(answer.splitlines()[-1].split()[0]) for answer in answers)

        yield peer, held
