"""The table in the kernel: loading it, knowing what it holds, and noticing other writers."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Sequence
from typing import ParamSpec, Protocol, TypeVar

from bgp_bridge.dataplane import nft
from bgp_bridge.dataplane.nft import Fault
from bgp_bridge.dataplane.observer import Observer
from bgp_bridge.dataplane.ruleset import TABLE, Ruleset
from bgp_bridge.dataplane.script import REMOVAL, Command, Inventory, Script
from bgp_bridge.dataplane.settings import Abilities

P = ParamSpec("P")
T = TypeVar("T")

_MOST_ANNOUNCED = 5000
_TOO_LARGE = {"Message too long", "No buffer space available"}


class Pacer(Protocol):
    """Shares the event loop during long work."""

    def run_paced(self, function: Callable[P, T], *a: P.args, **k: P.kwargs) -> Awaitable[T]:
        """Run a function that calls `pause`."""

    def pause(self) -> None:
        """Let other work run if it is due."""


class Kernel:
    """One process's hold on the table. Raises Fault if it cannot have it.

    `disturbed` is called when another program has changed the table (True), or may have.
    """

    def __init__(self, pacer: Pacer, disturbed: Callable[[bool], None]) -> None:
        self._pacer, self._disturbed = pacer, disturbed
        self._claim = _claim()
        try:
            self.observer = Observer()
        except OSError as error:
            self._claim.close()
            if isinstance(error, PermissionError):
                raise Fault("flowconf lacks the privilege CAP_NET_ADMIN") from None
            raise Fault(f"the kernel offers no nftables: {error.strerror}") from None
        self.loaded: Ruleset | None = None
        """What the table holds; None while that is not known."""
        self._counts: dict[str, tuple[int, int]] = {}
        self._busy = self._in_doubt = False
        self._disturbances = 0
        asyncio.get_running_loop().add_reader(self.observer.changes, self._listen)

    def close(self) -> None:
        """Let go, and leave the table as it is."""
        asyncio.get_running_loop().remove_reader(self.observer.changes)
        self.observer.close()
        self._claim.close()

    def count(self, counter: str) -> tuple[int, int] | None:
        """A counter's packets and bytes. One that somebody deletes goes on from this reading."""
        count = self.observer.count(counter)
        if count and count[0]:
            self._counts[counter] = count
        return count

    async def abilities(self) -> Abilities:
        """Ask the kernel. A recent one refuses an absurd offset; older ones cut it short."""
        return Abilities(not await _takes(f"@nh,{8 << 16},8 0"), await _takes("@ll,112,16 set 1"))

    async def load(self, new: Ruleset) -> dict[str, str]:
        """Make the table hold `new`, or return the filters that nft refuses. Raises Fault.

        After a refusal the table is as it was.
        """
        errors: dict[str, str] = {}
        if self.loaded:
            errors = await self._change(self.loaded, new)
        if not self.loaded or "" in errors:
            errors = await self._change(self.observer.inventory(), new)
        if set(errors) == {""}:
            # Something in the table cannot be reused, such as a set of another type.
            errors = await self._change(Inventory(), new, REMOVAL)
        general = errors.pop("", None)
        if general and not errors:
            raise Fault(f"nft failed: {general}")
        return errors

    async def remove(self) -> None:
        """Delete the table. Raises Fault."""
        self.loaded = None
        if self.observer.has_table() and (errors := await self._transact(REMOVAL)):
            raise Fault(f"nft failed: {errors['']}")

    async def _change(
        self, old: Ruleset | Inventory, new: Ruleset, first: Sequence[Command] = ()
    ) -> dict[str, str]:
        def write() -> list[Command]:
            return [*first, *Script(old, new, self._counts, self._pacer.pause).commands()]

        disturbances = self._disturbances
        commands = await self._pacer.run_paced(write)
        errors = await self._transact(commands) if commands else {}
        if disturbances != self._disturbances:
            return {}  # Nothing can be concluded, and the caller has been told to load again.
        if not errors:
            self.loaded = new
            if self._counts:
                names = {*new.counters, *(each.name for each in new.filters.values())}
                self._counts = {n: count for n, count in self._counts.items() if n in names}
        return errors

    async def _transact(self, commands: Sequence[Command]) -> dict[str, str]:
        """One transaction; or several, where a user namespace limits their size."""
        observer = self.observer
        generation = observer.generation()
        self._listen()
        # Announcing a large load slows it down. Should it have company, it is done again aloud.
        silent = len(commands) > _MOST_ANNOUNCED and not self._in_doubt
        self._busy = True
        try:
            observer.subscribe(not silent)
            try:
                pid, errors = await nft.run(commands)
            finally:
                observer.subscribe(True)
            observer.hear()
            observer.lost |= silent
            observer.writers.discard(pid)
            if observer.generation() == generation + (not errors):
                observer.writers, observer.lost = set(), False  # There was no other transaction.
        finally:
            self._busy = False
        self._in_doubt = observer.lost
        self._listen()
        if _TOO_LARGE.isdisjoint(errors.values()) or len(commands) < 2:
            return errors
        cuts = [n for n, command in enumerate(commands) if n and not command.attached]
        middle = cuts[len(cuts) // 2] if cuts else len(commands) // 2
        if errors := await self._transact(commands[:middle]) or await self._transact(
            commands[middle:]
        ):
            self.loaded = None
        return errors

    def _listen(self) -> None:
        observer = self.observer
        observer.hear()
        if self._busy:
            return
        certain, possible = bool(observer.writers), observer.lost
        observer.writers, observer.lost = set(), False
        if certain or possible:
            self.loaded = None
            self._disturbances += 1
            self._disturbed(certain)


async def _takes(rule: str) -> bool:
    probe = Command(f"add table netdev {TABLE}_probe {{ chain c {{ {rule}; }}; }}\n")
    return not (await nft.run([probe], "--check")).errors


def _claim() -> socket.socket:
    """An abstract socket address belongs to a network namespace, as the table does."""
    claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        claim.bind(f"\0{TABLE}-dataplane")
    except OSError:
        claim.close()
        raise Fault("another flowconf enforces filters in this network namespace") from None
    return claim
