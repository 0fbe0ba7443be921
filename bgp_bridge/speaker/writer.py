"""Packs routes into UPDATEs, writes them, and remembers what the neighbour was sent."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import attrgetter

from bgp_bridge.caching import sized_cache
from bgp_bridge.speaker.export import Export
from bgp_bridge.speaker.marks import Mark
from bgp_bridge.speaker.router import Router
from bgp_bridge.speaker.statistics import Statistics
from bgp_bridge.speaker.suspects import Suspects
from bgp_bridge.wire import update
from bgp_bridge.wire.attribute_codec import encode_ext_communities
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.open import FamilyNumber

# The most that waits in user space for a neighbour that does not read, beside one message.
_WRITE_SIZE = 32 * 1024

# Neighbours are served in turns, so what one is sent the others soon are too.
_lone_update = sized_cache(8192, lambda _f, _hop, attributes, nlri: len(attributes) + len(nlri))(
    update.announcement
)


class UpdateWriter:
    """Writes UPDATEs. A route enters `sent` only when the kernel has taken its message."""

    def __init__(
        self,
        router: Router,
        write: Callable[[bytes], Awaitable[None]],
        numbers: Mapping[Family, FamilyNumber],
        max_length: int,
        statistics: Statistics,
        suspects: Suspects,
    ) -> None:
        self.sent: dict[Family, dict[bytes, Export]] = {family: {} for family in numbers}
        self._router = router
        self._write = write
        self._numbers = numbers
        self._max_length = max_length
        self._statistics = statistics
        self._suspects = suspects

    async def announce(self, family: Family, exports: Iterable[Export]) -> None:
        """Announce routes, in one UPDATE for all that share their attributes and fit."""
        if self._suspects.on_trial:
            lots, exports = self._suspects.in_lots(exports)
            for lot in lots:
                await self._announce(family, lot)
                await self._suspects.acquit_unless_reset(lot)
        await self._announce(family, exports)

    async def _announce(self, family: Family, exports: Iterable[Export]) -> None:
        messages: list[bytes] = []
        carried: list[Export] = []
        size = 0
        for message, routes in self._packed(self._numbers[family], exports):
            messages.append(message)
            carried += routes
            size += len(message)
            if size >= _WRITE_SIZE:
                await self._deliver(family, messages, carried)
                messages, carried, size = [], [], 0
        if messages:
            await self._deliver(family, messages, carried)

    def _packed(
        self, number: FamilyNumber, exports: Iterable[Export]
    ) -> Iterator[tuple[bytes, list[Export]]]:
        """Each UPDATE, with the routes that it carries."""
        groups: defaultdict[tuple[bytes, bytes], list[Export]] = defaultdict(list)
        for shared, alike in groupby(exports, attrgetter("next_hop", "attributes")):
            groups[shared] += alike
        for (next_hop, attributes), group in groups.items():
            if len(group) == 1:
                yield _lone_update(number, next_hop, attributes, group[0].nlri), group
                continue
            nlris = [export.nlri for export in group]
            room = update.room_for_nlri(self._max_length, next_hop, attributes)
            for run in update.pack(nlris, room):
                data = b"".join(nlris[run])
                yield update.announcement(number, next_hop, attributes, data), group[run]

    async def _deliver(
        self, family: Family, messages: Sequence[bytes], exports: Sequence[Export]
    ) -> None:
        self._suspects.sending(exports)
        await self._send(messages)
        self.sent[family].update({export.key: export for export in exports})
        await self._router.slices.pause()

    async def withdraw(self, family: Family, exports: Sequence[Export]) -> None:
        """Withdraw routes that were sent."""
        by_mark: Mapping[Mark, Sequence[Export]] = {(): exports}
        if self._router.handlers[family].marks_withdrawals:
            by_mark = marked = defaultdict[Mark, list[Export]](list)
            for export in exports:
                marked[self._router.marks.get(family, export.key)].append(export)
        for mark, alike in by_mark.items():
            await self._withdraw(family, alike, encode_ext_communities(mark))

    async def _withdraw(self, family: Family, exports: Sequence[Export], attributes: bytes) -> None:
        withdrawal = self._router.handlers[family].withdrawal
        nlris = [withdrawal(export.nlri) for export in exports]
        number, sent = self._numbers[family], self.sent[family]
        for run in update.pack(nlris, update.room_for_nlri(self._max_length, b"", attributes)):
            await self._send([update.withdrawal(number, b"".join(nlris[run]), attributes)])
            for export in exports[run]:
                del sent[export.key]
            await self._router.slices.pause()

    async def end_of_rib(self, family: Family) -> None:
        """Say that a family's table is complete."""
        await self._send([update.withdrawal(self._numbers[family], b"")])

    async def _send(self, messages: Sequence[bytes]) -> None:
        await self._write(b"".join(messages))
        self._statistics.updates_sent += len(messages)
