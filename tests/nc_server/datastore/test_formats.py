"""Stores as each released format wrote them. A new format adds its files, and changes none."""

import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from bgp_bridge.northbound.backend import Bridge
from nc_server.data import entries_at, read_config
from nc_server.datastore.opening import open_store
from nc_server.datastore.store import FORMAT_VERSION
from tests.support.node import flowspec, rule
from tests.support.toy_server import ToyServer, texts

FORMATS = Path(__file__).parent / "formats"
SERVER = 'xmlns="urn:flowconf:server"'


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_any_format_opens_with_its_history(version, url, tmp_path, request):
    if url is None:
        with closing(sqlite3.connect(tmp_path / "store.db")) as db:
            db.executescript((FORMATS / f"{version}.sqlite.sql").read_text())
    else:
        (tmp_path / "node_id").write_text("one")
        dump = (FORMATS / f"{version}.postgres.sql").read_text()
        request.getfixturevalue("database").sql(f"SET ROLE flowconf; {dump}")
    with ToyServer(tmp_path, Bridge(), open_store=partial(open_store, url=url)) as node:
        server, client = node.server, node.raw()
        assert server.running == read_config(
            server.schema, (FORMATS / f"{version}.xml").read_bytes()
        )
        assert texts(client.get(f"<server {SERVER}><history/></server>"), "comment") == [
            "Initial configuration",
            "Tidy up",
            "Rolled back: the server restarted before confirmation",
        ]
        reply = client.call(f"<rollback {SERVER}><number>1</number></rollback>")
        assert texts(reply, "missing-secret") == [
            "/ietf-system:system/authentication/user[name='left']/password"
        ]
        client.edit(flowspec(rule("new", "192.0.2.10/32")))
        rules = entries_at(server.running, ("flowconf-flowspec:flowspec", "rule"))
        assert list(rules) == ["gone", "new", "ntp", "syn"]
