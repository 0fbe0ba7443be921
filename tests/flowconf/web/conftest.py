"""One node with HTTPS, and one to be its neighbour. Ann may do anything, and Bob may read."""

import pytest

from tests.support.accounts import SHA256_HASH, nacm, permit, user, users
from tests.support.curl import Curl, restconf
from tests.support.node import Node
from tests.support.ports import free_port


@pytest.fixture(scope="package")
def running_site(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("site")) as node:
        node.https_port = free_port()
        yield node


@pytest.fixture
def site(running_site):
    node = running_site
    accounts = users(*(user(name, SHA256_HASH) for name in ("ann", "bob")))
    config = restconf(node.https_port) + accounts + nacm(permit())
    node.session.edit_config(f"<config>{config}</config>", "xml", "running", "replace")
    return node


@pytest.fixture(scope="package")
def running_edge(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("edge"), "127.0.0.3") as node:
        yield node


@pytest.fixture
def edge(running_edge):
    yield running_edge
    running_edge.clear()


@pytest.fixture
def login(site):
    return lambda *who: Curl(site.https_port, site.state_dir, *who)


@pytest.fixture
def curl(login):
    return login("ann")
