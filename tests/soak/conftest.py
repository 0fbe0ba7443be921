"""The node of the trials in `limits*.py`."""

import pytest

from tests.soak.capped import capped


@pytest.fixture
async def lab(tmp_path):
    """It is asynchronous so that peers are closed while their event loop still runs."""
    with capped(tmp_path) as started:
        yield started
