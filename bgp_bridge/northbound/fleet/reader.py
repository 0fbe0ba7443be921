"""Reads a flowconf node over NETCONF: its filters by YANG-Push, and its counters by `<get>`."""

from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from bgp_bridge.fleet.reader import Counters, Reader, Refused, Report, Unreachable
from bgp_bridge.northbound.fleet.config import Login
from bgp_bridge.northbound.fleet.keys import login_key
from bgp_bridge.northbound.fleet.reports import YANG_PUSH, Decoder
from nc_server.data import Element
from nc_server.netconf import client
from nc_server.netconf.messages import local_name

_FLOWSPEC = "urn:flowconf:flowspec"
_FILTER = f"{{{_FLOWSPEC}}}filter"
_EDIT = f"{{{YANG_PUSH}}}edit"

# Paths are left out. They differ from node to node, and the rest is then decoded once for all.
_SUBSCRIBE = f"""\
<establish-subscription xmlns="urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications">
<datastore xmlns="{YANG_PUSH}"
 xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores">ds:operational</datastore>
<datastore-subtree-filter xmlns="{YANG_PUSH}"><flowspec xmlns="{_FLOWSPEC}"><filters><filter>
<family/><order/><route-distinguisher/><route-target/><match/><actions/><action-chain/>
<dependent-chain><id/><count/><item/></dependent-chain>
<installation><state/><reason/></installation>
</filter></filters></flowspec></datastore-subtree-filter>
<on-change xmlns="{YANG_PUSH}"><dampening-period>2</dampening-period></on-change>
</establish-subscription>"""
_COUNTED = "/fs:flowspec/fs:filters/fs:filter/fs:installation[fs:packets &gt; 0]"
_GET_COUNTERS = f'<get><filter xmlns:fs="{_FLOWSPEC}" type="xpath" select="{_COUNTED}"/></get>'
_GET_NOTHING = "<get><filter/></get>"


@asynccontextmanager
async def connect(
    login: Login, timeout: float, state_dir: Path, decoder: Decoder
) -> AsyncIterator[Reader]:
    """Log in to a node."""
    key = await login_key(login, state_dir)
    with _translated():
        address = login.address, login.port
        async with client.connect(address, login.user, key, login.host_keys, timeout) as connection:
            # With a session each, a long reading of counters does not hold changes up.
            yield _NetconfReader(await connection.session(), await connection.session(), decoder)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except client.ClientError as error:
        raise (Refused if isinstance(error, client.Denied) else Unreachable)(str(error)) from None


class _NetconfReader:
    """Implements `Reader`. Any doubt that it has seen every change ends the connection."""

    def __init__(
        self, push: client.ClientSession, requests: client.ClientSession, decoder: Decoder
    ) -> None:
        self._push = push
        self._requests = requests
        self._decoder = decoder
        self._patch_id = 0

    async def table(self) -> Mapping[str, Report]:
        table = {}

        def take(element: Element) -> None:
            report = self._decoder.entry(element)
            table[report.id] = report

        with _translated():
            await self._push.call(_SUBSCRIBE)
            _update(await self._push.receive(_FILTER, take), "push-update")
        return table

    async def changes(self, known: Mapping[str, Report]) -> Mapping[str, Report | None]:
        # A patch counts only whole: one edit has the new actions, and another says "pending".
        changes: dict[str, Report | None] = {}

        def current(filter_id: str) -> Report | None:
            return changes[filter_id] if filter_id in changes else known.get(filter_id)

        def take(edit: Element) -> None:
            filter_id, report = self._decoder.edit(edit, current)
            changes[report.id if report else filter_id] = report  # All nodes share that string.

        with _translated():
            message = await self._push.receive(_EDIT, take, due=False)
        update = _update(message, "push-change-update")
        if update.findtext("{*}datastore-changes/{*}yang-patch/{*}patch-id") != str(self._patch_id):
            raise Unreachable("an update was lost")
        self._patch_id = (self._patch_id + 1) % 2**32
        return changes

    async def counters(self) -> Mapping[str, Counters]:
        counters = {}

        def take(entry: Element) -> None:
            texts = (entry.findtext(f"{{*}}installation/{{*}}{n}") for n in Counters._fields)
            try:
                counters[entry.findtext("{*}id") or ""] = Counters(*(int(t or "") for t in texts))
            except ValueError:
                raise Unreachable("it sent a counter that is not a number") from None

        with _translated():
            await self._requests.call(_GET_COUNTERS, _FILTER, take)
        return counters

    async def probe(self) -> None:
        with _translated():
            await self._requests.call(_GET_NOTHING)


def _update(message: Element, name: str) -> Element:
    """Return the body of a notification, which must be a complete update of this kind."""
    body = message.find(f"{{{YANG_PUSH}}}{name}")
    if body is None:
        other = message[-1] if len(message) else message
        reason = (other.findtext("{*}reason") or "").rpartition(":")[2][:100]
        said = f"{local_name(other)} {reason}".strip()
        raise Unreachable(f"it broke off the subscription: {said}")
    if body.find("{*}incomplete-update") is not None:
        raise Unreachable("an update was incomplete")
    return body
