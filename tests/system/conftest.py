import pytest

from tests.support.node import Node


@pytest.fixture(scope="session")
def spare_nodes(tmp_path_factory):
    """Running nodes by address. A process takes long to start, so tests hand them on."""
    nodes = {}

    def at(address):
        if address not in nodes or nodes[address].process.poll() is not None:
            nodes[address] = Node(tmp_path_factory.mktemp("nodes"), address).start()
        return nodes[address]

    yield at
    for node in nodes.values():
        node.process.kill()
        node.process.wait()


@pytest.fixture
def node_at(spare_nodes):
    """Gives the node of AS 65001 at a loopback address, with no rules and no BGP."""
    used = []

    def at(address):
        used.append(spare_nodes(address))
        return used[-1]

    yield at
    for node in used:
        node.clear()
    for node in used:
        assert "Traceback" not in node.log(), node.log()


@pytest.fixture
def node(node_at):
    return node_at("127.0.0.2")


@pytest.fixture
def edge(node_at):
    return node_at("127.0.0.3")
