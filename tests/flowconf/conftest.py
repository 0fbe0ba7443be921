import os

import pytest

from flowconf.client import connect
from tests.support.node import Node


@pytest.fixture(autouse=True)
def _nobodys_settings(monkeypatch, tmp_path):
    """Keep the tests away from the nodes and settings of whoever runs them."""
    for name in list(os.environ):
        if name.startswith("FLOWCONF_") or name in ("SSH_AUTH_SOCK", "NOTIFY_SOCKET"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture(scope="session")
def shared_node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("shared")) as node:
        yield node


@pytest.fixture
def node(shared_node, monkeypatch):
    """A node with no configuration, which the commands find by default."""
    monkeypatch.setenv("FLOWCONF_STATE_DIR", str(shared_node.state_dir))
    yield shared_node
    empty = '<source xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"><config/></source>'
    shared_node.session.copy_config(source=empty, target="running")


@pytest.fixture
def client(node):
    with connect(state_dir=node.state_dir) as client:
        yield client
