"""Whether a node can do its job."""

import asyncio
import time
from collections.abc import Iterator
from typing import NamedTuple

from aiohttp import web

from flowconf.model import BGP, FLOWSPEC, SERVER
from flowconf.web.sight import FLEET, Sight, entries, part
from nc_server.data import Node
from nc_server.datastore.access import Client
from nc_server.datastore.service import Service
from nc_server.netconf.login import ADMIN
from nc_server.pacing import run_paced

REDUNDANCY = ("flowconf-redundancy:redundancy", "state")
CHECKS = ("store", "bgp-listen", "dataplane", "neighbors", "rpki", "nodes")

_KEPT_SECONDS = 1.0
_PROBE_SECONDS = 10.0
_HUNG_SECONDS = 60.0


class Finding(NamedTuple):
    """A check that does not pass. It is `failing` if the fault is this node's own."""

    check: str
    failing: bool
    text: str


def findings(tree: Node) -> Iterator[Finding]:
    """Look for faults in operational state. Runs paced."""
    if (store := part(tree, *REDUNDANCY)).get("role") in ("offline", "stuck"):
        yield Finding("store", True, f"This node takes no changes: {store.get('reason')}")
    elif fault := part(tree, SERVER).get("store-fault"):
        yield Finding("store", True, f"The last write failed: {fault}")
    for listen in entries(tree, BGP, "listen"):
        if error := part(listen, "state").get("error"):
            place = f"{listen['address']} port {listen['port']}"
            yield Finding("bgp-listen", True, f"BGP does not listen on {place}: {error}")
    if error := part(tree, FLOWSPEC, "dataplane", "state").get("fault"):
        yield Finding("dataplane", True, f"The data plane does not work: {error}")
    states = (part(each, "state").get("session-state") for each in entries(tree, BGP, "neighbor"))
    if (first := next(states, "established")) != "established" and "established" not in states:
        yield Finding("neighbors", False, f"No configured neighbour is up; the first is {first}")
    caches = [part(each, "state") for each in entries(tree, BGP, "rpki", "cache")]
    if caches and not any(state.get("synchronized") for state in caches):
        yield Finding("rpki", False, "No RPKI cache is synchronized")
    for node in entries(tree, FLEET, "node"):
        if part(node, "state").get("connection") == "unreachable":
            yield Finding("nodes", False, f"{node['name']} is unreachable")


class Health:
    """Answers anybody, so it names checks and nothing else, and looks at most once a second."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._due = 0.0
        self._checks: dict[str, str] = {}
        self._probe: asyncio.Task[None] | None = None
        self._probed = 0.0

    async def serve(self, _request: web.Request) -> web.Response:
        """Answer 200, or 503 while a check is failing."""
        checks = await self.checks()
        status = next((each for each in ("failing", "degraded") if each in checks.values()), "ok")
        report = {"status": status, "checks": checks}
        return web.json_response(report, status=503 if status == "failing" else 200)

    async def checks(self) -> dict[str, str]:
        """Return "ok", "degraded" or "failing" for each check."""
        if not self._checks or time.monotonic() >= self._due:
            self._due = time.monotonic() + _KEPT_SECONDS
            hung = await self._probe_store()
            self._checks = await run_paced(self._look) | ({"store": "failing"} if hung else {})
        return self._checks

    async def _probe_store(self) -> bool:
        """Try a write now and then, as commits may be days apart. Tell whether one hangs."""
        journal, age = self._service.running.journal, time.monotonic() - self._probed
        if self._probe is not None and not self._probe.done():
            return age > _HUNG_SECONDS
        if self._probe is None or journal.fault or age >= _PROBE_SECONDS:
            self._probe = asyncio.create_task(run_paced(journal.probe))
            self._probed = time.monotonic()
            # It may have to queue behind a long commit.
            await asyncio.wait([self._probe], timeout=_KEPT_SECONDS)
        return False

    def _look(self) -> dict[str, str]:
        tree = Sight(self._service, Client(ADMIN, recovery=True)).tree
        found = {each.check: "failing" if each.failing else "degraded" for each in findings(tree)}
        return dict.fromkeys(CHECKS, "ok") | found
