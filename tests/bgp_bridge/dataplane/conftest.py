import pytest

from tests.support.rig import Rig


@pytest.fixture
async def rig():
    with Rig() as made:
        yield made
