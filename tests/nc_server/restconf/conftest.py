"""One toy server with RESTCONF for all these tests. Ann may do anything, and Bob may read."""

import pytest

from nc_server.access.extension import AccessExtension
from nc_server.access.throttle import Throttle
from nc_server.data import read_config
from nc_server.events.extension import EventsExtension
from nc_server.restconf.extension import RestconfExtension
from tests.support.accounts import SHA256_HASH, nacm, permit, user, users
from tests.support.curl import Curl, restconf
from tests.support.ports import free_port
from tests.support.toy_server import ToyServer, box, toy

TOYS = box(
    "<label>old</label>"
    + toy("car", "<size>3</size><tag>a</tag><tag>b</tag><code>1234</code>")
    + toy("top", "<parts><part><kind>a,b/c</kind><number>2</number></part></parts>")
)


@pytest.fixture(scope="package")
def shared_server(tmp_path_factory):
    extensions = [AccessExtension(Throttle(0)), EventsExtension(), RestconfExtension()]
    with ToyServer(tmp_path_factory.mktemp("restconf"), extensions=extensions) as server:
        server.https_port = free_port()
        yield server


@pytest.fixture
def server(shared_server):
    server = shared_server
    accounts = users(user("ann", SHA256_HASH), user("bob", SHA256_HASH))
    rules = nacm(permit()).replace(' nc:operation="replace"', "")
    document = f"<config>{restconf(server.https_port)}{accounts}{rules}{TOYS}</config>"
    tree = read_config(server.server.schema, document.encode())
    server.run(server.server.commit(lambda _: tree, "reset"))
    server.backend.wound.clear()
    yield server
    server.close_clients()


@pytest.fixture
def login(server):
    return lambda *who, **options: Curl(server.https_port, server.state_dir, *who, **options)


@pytest.fixture
def curl(login):
    return login("ann")
