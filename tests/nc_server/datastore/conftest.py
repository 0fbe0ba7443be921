import pytest

from tests.support.postgres import cluster


@pytest.fixture
def database():
    return cluster().database()


@pytest.fixture(params=["sqlite", "postgres"])
def url(request):
    """The store to use: None for the file in the state folder, or the URL of a database."""
    return request.getfixturevalue("database").url if request.param == "postgres" else None
