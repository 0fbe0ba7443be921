import pytest

from tests.support.toy_server import ToyServer


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    with ToyServer(tmp_path_factory.mktemp("state")) as server:
        yield server


@pytest.fixture
def server(shared_server):
    yield shared_server
    shared_server.reset()
