import pytest


@pytest.fixture
def client(server):
    return server.raw()


@pytest.fixture
def other(server):
    return server.raw()
