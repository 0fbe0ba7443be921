import pytest

from bgp_bridge.northbound.sdwan import events
from tests.support.sdwan import sites


@pytest.fixture
async def start(tmp_path, monkeypatch, caplog):
    """Starts sites, none of which may log an error."""
    monkeypatch.setattr(events, "SETTLE_SECONDS", 0.02)
    async with sites(tmp_path) as start_site:
        yield start_site
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]
