import logging

import pytest

from tests.support.speaker_lab import Lab


@pytest.fixture(autouse=True)
def no_internal_errors(caplog):
    """The speaker survives its own faults, so a test would not otherwise notice them."""
    yield
    records = caplog.get_records("call") + caplog.get_records("teardown")
    assert not [r.exc_text for r in records if r.levelno >= logging.ERROR and r.exc_info]


@pytest.fixture
async def lab():
    async with Lab() as running:
        yield running
