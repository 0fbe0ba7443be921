"""One node in this process. Ann and Amy are of the tenant acme, and Bob is of rival."""

import pytest

from bgp_bridge.northbound.backend import Bridge
from nc_server.data import read_config
from tests.support.accounts import SHA256_HASH, user, users, write_key
from tests.support.tenants import tenant, tenants
from tests.support.toy_server import ToyServer

TENANTS = tenants(
    tenant("acme", user=["ann", "amy"], prefix=["203.0.113.0/24", "2001:db8:ac::/48"]),
    tenant("rival", user="bob", prefix="198.51.100.0/24"),
)


@pytest.fixture(scope="package")
def shared_server(tmp_path_factory):
    with ToyServer(tmp_path_factory.mktemp("tenants"), Bridge()) as server:
        key = write_key(server.state_dir / "user_key")
        accounts = users(*(user(name, SHA256_HASH, key) for name in ("ann", "amy", "bob", "eve")))
        document = f"<config>{accounts}{TENANTS}</config>"
        server.start_tree = read_config(server.server.schema, document.encode())
        yield server


@pytest.fixture
def server(shared_server):
    node = shared_server.server

    async def reset():
        for session in list(node.endpoint.sessions.values()):
            await session.end("other")
        node.service.shared_candidate.discard()
        for tree in ({}, shared_server.start_tree):
            await node.commit(lambda _, tree=tree: tree, "reset")

    shared_server.run(reset())
    yield shared_server
    shared_server.close_clients()


@pytest.fixture
def log_in(server):
    return lambda name: server.raw(user=name, key=server.state_dir / "user_key")


@pytest.fixture
def admin(server):
    return server.raw()


@pytest.fixture
def ann(log_in):
    return log_in("ann")


@pytest.fixture
def bob(log_in):
    return log_in("bob")
