import pytest

from nc_server.access.extension import AccessExtension
from nc_server.access.throttle import Throttle
from nc_server.offline import default_extensions
from tests.support.accounts import user, users, write_key
from tests.support.toy_server import ToyServer


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    others = [e for e in default_extensions() if not isinstance(e, AccessExtension)]
    extensions = [AccessExtension(Throttle(first_delay=0.001)), *others]
    with ToyServer(tmp_path_factory.mktemp("state"), extensions=extensions) as server:
        yield server


@pytest.fixture
def admin(server):
    return server.raw()


@pytest.fixture
def log_in(server, admin, tmp_path):
    """Make a user with a key, and open a session."""

    def log_in(name):
        admin.edit(users(user(name, key=write_key(tmp_path / name))))
        return server.raw(user=name, key=tmp_path / name)

    return log_in


@pytest.fixture
def ann(log_in):
    return log_in("ann")
