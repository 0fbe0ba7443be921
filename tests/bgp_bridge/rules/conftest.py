"""One node in this process, with a clock that tests can step."""

import time

import pytest

from bgp_bridge.northbound import flowspec, rule_config, rule_guards, rule_lifetimes, rule_rollout
from bgp_bridge.northbound.backend import Bridge
from tests.support.toy_server import ToyServer


class Clock:
    """Stands in for the module `time`. `wall` and `elapsed` are added to the real clocks."""

    wall = elapsed = 0.0

    def time(self):
        return time.time() + self.wall

    def monotonic(self):
        return time.monotonic() + self.elapsed


@pytest.fixture(scope="module")
def clock():
    with pytest.MonkeyPatch.context() as patch:
        clock = Clock()
        for module in (flowspec, rule_config, rule_guards, rule_lifetimes, rule_rollout):
            patch.setattr(module, "time", clock)
        patch.setattr(flowspec, "_CLOCK_CHECK_SECONDS", 0.02)
        patch.setattr(rule_lifetimes, "_PURGE_CHECK_SECONDS", 0.02)
        yield clock


class Restartable:
    """Has the methods of the `ToyServer` that runs at present."""

    def __init__(self, folder):
        self.current = ToyServer(folder, Bridge()).start()

    def __getattr__(self, name):
        return getattr(self.current, name)

    def restart(self, meanwhile=lambda: None):
        self.current.stop()
        meanwhile()
        self.current = ToyServer(self.current.state_dir, Bridge()).start()


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory, clock):
    server = Restartable(tmp_path_factory.mktemp("rules"))
    yield server
    server.stop()


@pytest.fixture
def server(shared_server, clock):
    yield shared_server
    shared_server.close_clients()
    shared_server.run(shared_server.server.commit(lambda _: {}, "reset"))
    clock.wall = 0.0


@pytest.fixture
def admin(server):
    return server.raw()
