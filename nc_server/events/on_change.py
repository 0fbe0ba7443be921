"""On-change subscriptions to a datastore (RFC 8641 section 3.3)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import inf
from time import monotonic, time
from typing import TYPE_CHECKING

from nc_server.data import EMPTY, Difference, Node, Path, diff, get_at
from nc_server.events.filters import SELECTION_FILTER, Filter
from nc_server.events.mirror import Mirror, is_below
from nc_server.events.refusals import YP, Refusal
from nc_server.events.selection import Selection
from nc_server.events.subscription import Receiver, Subscription
from nc_server.pacing import pause, run_paced
from nc_server.schema import Schema, resource_of

if TYPE_CHECKING:
    from nc_server.events.hub import Hub

ON_CHANGE = f"{YP}:on-change"


class OnChangeSubscription(Subscription):
    """Sends the difference between what the subscriber was last told and what is there now."""

    filter_names = SELECTION_FILTER

    _mirror: Mirror

    def __init__(self, hub: Hub, receiver: Receiver) -> None:
        super().__init__(hub, receiver)
        self._listening: list[Mirror] = []
        self._told: Node = EMPTY
        self._touched: dict[Path, Difference] = {}
        """The last change of each node since the last update."""
        self._quiet_from = -inf
        self._patch_id = 0
        self._incomplete = False

    def state_changed(self, path: Path) -> None:
        """Note a change, to be read when the subscription's turn comes."""
        for mirror in self._listening:
            if mirror.selection.operational and mirror.note_state(path):
                self._wake.set()

    async def resync(self) -> None:
        """Send the whole selection again."""
        if not self._syncs(self.terms):
            message = "a subscription with sync-on-start false gets no push-update"
            raise Refusal("on-change-sync-unsupported", message)
        async with self._busy:
            await run_paced(self._restart, self.terms, self.filter, lambda: None)
        self._wake.set()

    @staticmethod
    def _syncs(terms: Node) -> bool:
        return bool(terms[ON_CHANGE].get("sync-on-start", True))

    def _adopt(self, terms: Node, new: Filter, announce: Callable[[], None]) -> None:
        if not self.terms or new != self.filter:
            self._restart(terms, new, announce)
        self.terms, self.filter = terms, new

    def _restart(self, terms: Node, new: Filter, announce: Callable[[], None]) -> None:
        """Start from a fresh reading: what a new filter leaves out must not be called deleted."""
        hub, syncs = self._hub, self._syncs(terms)
        selection = Selection(hub, self.receiver.client, terms, new, hub.unreported)
        running = hub.committed
        mirror = Mirror(selection, running)
        if mirror.reach.ends and all(map(hub.unreported.covers, mirror.reach.ends)):
            message = "changes of the selected nodes are not reported; subscribe periodically"
            raise Refusal("on-change-unsupported", message)
        self._listening.append(mirror)
        try:
            contents = mirror.load()
            if self.terms and not syncs:
                self._look()
                self._send_changes()
                # What changed between the two readings may be reported twice, or not at all.
                self._incomplete = bool(mirror.stale) or hub.committed is not running
        except BaseException:
            self._listening.remove(mirror)
            raise
        self._mirror, self._listening = mirror, [mirror]
        self._told, self._touched = mirror.tree, {}
        announce()
        if syncs:
            self._patch_id = 0
            self._send({f"{YP}:push-update": {"id": self.id, "datastore-contents": contents}})
            self._quiet_from = monotonic()

    def _next_moment(self) -> float:
        if not (self._touched or self._incomplete):
            return inf
        return self._quiet_from + int(self.terms[ON_CHANGE].get("dampening-period", 0)) / 100

    def _work(self) -> None:
        self._look()
        if monotonic() >= self._next_moment() or time() >= self._stop_time():
            self._send_changes()
        elif self._touched:
            self._has_room(len(self._touched))

    def _look(self) -> None:
        """Read changes as they come, also while dampened, to see those that are undone again."""
        mirror = self._mirror
        before = mirror.tree
        mirror.follow(self._hub.committed)
        mirror.refresh()
        for change in diff(self._service.schema, before, mirror.tree):
            self._touched[change.path] = change

    def _send_changes(self) -> None:
        excluded = self.terms[ON_CHANGE].get("excluded-change", ())
        edits: dict[str, Node] = {}
        for change in self._changes():
            if _operation(change) not in excluded:
                edit_id = str(len(edits) + 1)
                edits[edit_id] = _edit(self._service.schema, edit_id, change)
            pause()
        self._told, self._touched = self._mirror.tree, {}
        incomplete, self._incomplete = self._incomplete, False
        if edits or incomplete:
            patch = {"patch-id": str(self._patch_id), "edit": edits}
            update = {"id": self.id, "datastore-changes": {"yang-patch": patch}}
            flag = {"incomplete-update": True} if incomplete else {}
            self._send({f"{YP}:push-change-update": update | flag})
            self._patch_id = (self._patch_id + 1) % 2**32
            self._quiet_from = monotonic()

    def _changes(self) -> Iterator[Difference]:
        """Yield the net changes, and then those that cancelled out (section 3.3, step 4)."""
        now = self._mirror.tree
        net = {change.path: change for change in diff(self._service.schema, self._told, now)}
        yield from net.values()
        whole = {p: c for p, c in (self._touched | net).items() if c.operation != "move"}
        for path, last in self._touched.items():
            if path not in net and path in whole and not is_below(path, whole):
                value = get_at(now, path)
                # A place in an ordered list is settled by the net changes.
                again = "replace" if last.node.user_ordered else last.operation
                yield last._replace(operation="delete" if value is None else again, new=value)


def _operation(change: Difference) -> str:
    """Name a change as section 3.5.2 does."""
    placed = change.node.user_ordered and not isinstance(change.path[-1], str)
    return "insert" if placed and change.operation == "create" else change.operation


def _edit(schema: Schema, edit_id: str, change: Difference) -> Node:
    """Return an edit of a YANG Patch (RFC 8072)."""
    operation = _operation(change)
    edit: dict[str, object] = {
        "edit-id": edit_id,
        "operation": operation,
        "target": resource_of(schema, change.path),
    }
    if operation in ("insert", "move"):
        edit["where"] = "first" if change.after is None else "after"
        if change.after is not None:
            point = (*change.path[:-1], (change.node.member, change.after))
            edit["point"] = resource_of(schema, point)
    if operation not in ("delete", "move"):
        edit["value"] = change.fragment()
    return edit
