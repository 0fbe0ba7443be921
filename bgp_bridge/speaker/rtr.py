"""A client of one RPKI cache (RFC 8210), which falls back to version 0 (RFC 6810)."""

import asyncio
import logging
import struct
from collections.abc import Callable, Collection
from datetime import UTC, datetime

from bgp_bridge.speaker.config import Endpoint
from bgp_bridge.speaker.sockets import describe
from bgp_bridge.speaker.timers import Backoff
from bgp_bridge.wire.errors import ProtocolError
from bgp_bridge.wire.rtr import (
    Pdu,
    PduType,
    Roa,
    RtrCode,
    RtrError,
    decode_roa,
    error_report,
    split_pdus,
)

log = logging.getLogger(__name__)

_ANSWER_TIMEOUT = 60
_FIRST_RETRY = 0.5
_LONGEST_RETRY = 60
MOST_ROAS = 4_000_000

OnChange = Callable[[Collection[Roa], Collection[Roa]], None]


class Replica:
    """Our copy of a cache's data. It takes PDUs, returns the answers, and does no I/O."""

    def __init__(self, on_change: OnChange) -> None:
        self.roas: set[Roa] = set()
        self.version = 1
        self.serial: int | None = None
        self.refresh_interval, self.expire_interval = 3600, 7200  # RFC 8210 section 6
        self.asking = False
        self._on_change = on_change
        self._session_id = 0
        self._negotiated = self._notified = self._incremental = False
        self._changes: dict[Roa, bool] | None = None

    def connected(self) -> Pdu:
        """The first query on a new connection."""
        self._negotiated, self._changes = False, None
        return self.query()

    def query(self) -> Pdu:
        """Ask for what changed, or for everything."""
        self.asking, self._notified = True, False
        self._incremental = self.serial is not None
        if self.serial is None:
            return Pdu(self.version, PduType.RESET_QUERY)
        return Pdu(self.version, PduType.SERIAL_QUERY, self._session_id, self.serial.to_bytes(4))

    def expire(self) -> None:
        """Drop the data."""
        gone, self.roas, self.serial = self.roas, set(), None
        self._on_change((), gone)

    def receive(self, pdu: Pdu) -> Pdu | None:
        """Take a PDU, and return the query that follows from it. Raises ProtocolError."""
        if pdu.type == PduType.ERROR_REPORT:
            raise self._reported(pdu)
        if pdu.type == PduType.SERIAL_NOTIFY:
            self._notified = True
            return None if self.asking else self.query()
        self._check_version(pdu)
        if pdu.type == PduType.CACHE_RESET:
            if self.asking and not self._incremental:  # Asking again would never end.
                raise RtrError(RtrCode.CORRUPT_DATA, "a Cache Reset in answer to a Reset Query")
            self.serial = self._changes = None
            return self.query()
        if self._incremental and self.serial is None:
            raise ProtocolError("the data expired while changes to it were asked for")
        if pdu.type == PduType.CACHE_RESPONSE and self.asking:
            if self.serial is not None and pdu.field != self._session_id:
                raise RtrError(RtrCode.CORRUPT_DATA, "the session ID changed")
            self._session_id, self._changes = pdu.field, {}
        elif self._changes is None:
            raise RtrError(RtrCode.CORRUPT_DATA, f"a PDU of type {pdu.type} outside an answer")
        elif pdu.type in (PduType.IPV4_PREFIX, PduType.IPV6_PREFIX):
            self._take(self._changes, *decode_roa(pdu))
        elif pdu.type == PduType.END_OF_DATA:
            self._finish(self._changes, pdu.body)
            return self.query() if self._notified else None
        elif pdu.type != PduType.ROUTER_KEY:
            raise RtrError(RtrCode.UNSUPPORTED_TYPE, f"a PDU of type {pdu.type}")
        return None

    def _reported(self, pdu: Pdu) -> ProtocolError:
        if pdu.field == RtrCode.UNSUPPORTED_VERSION:
            self.version = 1 - self.version
        known = pdu.field <= max(RtrCode)
        name = RtrCode(pdu.field).name.lower().replace("_", " ") if known else str(pdu.field)
        return ProtocolError(f"the cache reports: {name}")

    def _check_version(self, pdu: Pdu) -> None:
        if not self._negotiated and pdu.version < self.version:  # Section 7
            self.version = pdu.version
        if pdu.version != self.version:
            raise RtrError(RtrCode.UNEXPECTED_VERSION, f"a PDU of version {pdu.version}")
        self._negotiated = True

    def _take(self, changes: dict[Roa, bool], announced: bool, roa: Roa) -> None:
        if announced == changes.get(roa, self.serial is not None and roa in self.roas):
            if announced:
                raise RtrError(RtrCode.DUPLICATE_ANNOUNCEMENT, f"{roa.prefix.network} came twice")
            raise RtrError(RtrCode.UNKNOWN_WITHDRAWAL, f"{roa.prefix.network} was not announced")
        changes[roa] = announced
        _check_size(len(changes))

    def _finish(self, changes: dict[Roa, bool], body: bytes) -> None:
        if len(body) != (16 if self.version else 4):
            raise RtrError(RtrCode.CORRUPT_DATA, "a malformed End of Data")
        # This does not pause, and a set made from a dict or a set hashes nothing again.
        withdrawn = {roa for roa, announced in changes.items() if not announced}
        added = set(changes)
        added -= withdrawn
        removed = self.roas - added if self.serial is None else self.roas & withdrawn
        added -= self.roas
        _check_size(len(self.roas) + len(added) - len(removed))
        self.roas -= removed
        self.roas |= added
        self.serial, self._changes, self.asking = int.from_bytes(body[:4]), None, False
        if self.version:
            refresh, _, expire = struct.unpack("!III", body[4:])
            self.expire_interval = min(max(expire, 600), 172800)
            in_time = self.expire_interval - _ANSWER_TIMEOUT
            self.refresh_interval = min(max(refresh, 1), 86400, in_time)
        self._on_change(added, removed)


def _check_size(count: int) -> None:
    if count > MOST_ROAS:
        raise ProtocolError(f"the cache sends more than {MOST_ROAS} ROAs")


class RtrClient:
    """Keeps a Replica up to date over TCP, until closed."""

    def __init__(self, endpoint: Endpoint, on_change: OnChange) -> None:
        self.replica = Replica(self._on_answer)
        self.synchronized = False
        self.error: str | None = None
        self.updated_at: datetime | None = None
        self._endpoint = endpoint
        self._on_change = on_change
        self._expiry: asyncio.TimerHandle | None = None
        self._task = asyncio.create_task(self._run())

    def close(self) -> None:
        """Disconnect, and take the cache's data back."""
        self._task.cancel()
        self.replica.expire()

    def _on_answer(self, added: Collection[Roa], removed: Collection[Roa]) -> None:
        self._on_change(added, removed)
        if self._expiry:
            self._expiry.cancel()
        if self.replica.serial is not None:
            self.synchronized, self.error, self.updated_at = True, None, datetime.now(UTC)
            loop = asyncio.get_running_loop()
            self._expiry = loop.call_later(self.replica.expire_interval, self.replica.expire)
        elif self.synchronized:
            self.synchronized, self.error = False, "its data expired"

    async def _run(self) -> None:
        backoff = Backoff(_FIRST_RETRY)
        while True:
            try:
                await self._connect()
            except OSError as error:
                cause = describe(error)
            except ProtocolError as error:
                cause = str(error)
                # Whatever went wrong, a full transfer mends it; the old data serves until then.
                self.replica.serial = None
            if cause != self.error:
                log.warning("RPKI cache %s port %d: %s", *self._endpoint, cause)
            if self.synchronized:
                backoff.reset()
            self.synchronized, self.error = False, cause
            await asyncio.sleep(backoff.next_wait(_LONGEST_RETRY))

    async def _connect(self) -> None:
        async with asyncio.timeout(_ANSWER_TIMEOUT):
            reader, writer = await asyncio.open_connection(*self._endpoint)
        try:
            writer.write(self.replica.connected().encode())
            rest = b""
            while True:
                pdus, rest = split_pdus(rest + await self._read(reader, writer))
                for answer in filter(None, map(self.replica.receive, pdus)):
                    writer.write(answer.encode())
                await writer.drain()
                await asyncio.sleep(0)  # Reading from a full buffer does not yield.
        except RtrError as error:
            writer.write(error_report(self.replica.version, error).encode())
            raise
        finally:
            writer.close()

    async def _read(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
        replica = self.replica
        try:
            async with asyncio.timeout(
                _ANSWER_TIMEOUT if replica.asking else replica.refresh_interval
            ):
                data = await reader.read(32 * 1024)
        except TimeoutError:
            if replica.asking:
                raise
            writer.write(replica.query().encode())
            return b""
        if not data:
            raise ConnectionError("the cache closed the connection")
        return data
