"""Confirmed commits (RFC 6241 section 8.4)."""

import asyncio
import hmac
import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from nc_server.datastore.access import Client
from nc_server.datastore.running import Running, tell
from nc_server.errors import DataError

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Trial:
    """The terms of a confirmed commit. With `persist` it outlives its session."""

    timeout: int
    persist: str | None = None


@dataclass(frozen=True, slots=True)
class ConfirmEvent:
    """A step of a confirmed commit, named as in RFC 6470. `timeout` is in seconds."""

    name: Literal["start", "extend", "complete", "cancel", "timeout"]
    client: Client | None
    timeout: int | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Pending:
    """A commit that waits for its confirmation."""

    client: Client
    persist: str | None
    deadline: datetime


class Confirmation:
    """The pending commit and its timer. Methods are called inside `Running.exclusively`."""

    def __init__(self, running: Running) -> None:
        self.pending: Pending | None = None
        self.listeners: list[Callable[[ConfirmEvent], None]] = [_log_event]
        self._running = running
        self._timer: asyncio.Task[None] | None = None

    def check_write(self, client: Client | None) -> None:
        """Refuse a write that the roll-back of somebody else's commit would erase."""
        if self.pending is not None and self.pending.client is not client:
            raise _in_use(self.pending)

    def check_claim(self, client: Client, persist_id: str | None) -> None:
        """Check that a client may commit, and so confirm, extend or cancel what is pending."""
        pending = self.pending
        if persist_id is not None:
            if pending is None:
                self._running.sharing.check_claim()
            token = pending.persist if pending else None
            if token is None or not hmac.compare_digest(token.encode(), persist_id.encode()):
                raise DataError("invalid-value", "no pending commit has this persist-id")
        elif pending is not None and (pending.persist is not None or pending.client is not client):
            raise _in_use(pending)

    def start(self, client: Client, trial: Trial) -> None:
        """Begin to wait, or wait anew after a follow-up commit."""
        event = ConfirmEvent("extend" if self.pending else "start", client, trial.timeout)
        self.stop()
        deadline = datetime.now(UTC) + timedelta(seconds=trial.timeout)
        self.pending = Pending(client, trial.persist, deadline)
        self._timer = asyncio.create_task(self._expire(self.pending, trial.timeout))
        tell(self.listeners, event)

    def complete(self, client: Client) -> None:
        """Note that a commit without a trial was stored."""
        if self.pending is not None:
            self._end(ConfirmEvent("complete", client))

    def cancel(self, client: Client, why: str) -> None:
        """Roll back now. RFC 6470 names a session even if the server gives the cause."""
        self._roll_back(ConfirmEvent("cancel", client), why)

    def stop(self) -> None:
        """Stop the timer."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _roll_back(self, event: ConfirmEvent, why: str) -> None:
        if self.pending is not None:
            self._running.fall_back(f"Rolled back: {why}")
            self._end(event)

    def _end(self, event: ConfirmEvent) -> None:
        self.stop()
        self.pending = None
        tell(self.listeners, event)

    async def _expire(self, pending: Pending, timeout: int) -> None:
        def expire() -> None:
            # The confirmation may have been ahead of us in the queue.
            if self.pending is pending:
                self._roll_back(ConfirmEvent("timeout", None), "not confirmed in time")

        await asyncio.sleep(timeout)
        try:
            await self._running.exclusively(expire)
        except Exception:
            log.exception("an unconfirmed commit could not be rolled back")


def _log_event(event: ConfirmEvent) -> None:
    log.info("confirmed commit: %s, by %r", event.name, event.client and event.client.user)


def _in_use(pending: Pending) -> DataError:
    owner = f"of session {pending.client.session_id}"
    if pending.persist is not None:
        owner = "that needs its persist-id"
    until = pending.deadline.isoformat(timespec="seconds")
    return DataError("in-use", f"a confirmed commit {owner} is pending, at most until {until}")
