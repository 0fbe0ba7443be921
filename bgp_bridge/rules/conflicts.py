"""Checks between own rules, made only on the groups that a change touches."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from bgp_bridge.rules.groups import Pause
from bgp_bridge.rules.own import GroupOf, OwnRule
from bgp_bridge.rules.table import Revision


class Conflict(NamedTuple):
    """A changed rule that cannot stand beside others. `cause` has a `{}` where they are named."""

    name: str
    others: list[str]
    cause: str
    field: tuple[str, ...] = ()


def find_conflicts(
    revision: Revision, now: float, group_of: GroupOf, pause: Pause
) -> Iterator[Conflict]:
    """Yield what is wrong between the rules as they would be after a change."""
    for twins in revision.twins.values():
        if len(twins) > 1:
            for _, same_order in groupby(twins, key=lambda own: own.order):
                yield from _duplicates(list(same_order), revision, now, group_of, pause)
        pause()
    for members in revision.dependents.values():
        yield from _chain_faults([own for own in members if own.terms.enabled], revision)
        pause()


def _duplicates(
    rules: list[OwnRule],
    revision: Revision,
    now: float,
    group_of: GroupOf,
    pause: Pause,
) -> Iterator[Conflict]:
    live = [own for own in rules if own.terms.enabled and own.terms.expires_at > now]
    for own in reversed(live):
        if own.name in revision.changes:
            others = [
                other.name
                for other in live
                if other is not own and own.terms.overlap(other.terms, now, group_of)
            ]
            if others:
                cause = (
                    "duplicate of {}: the match, route distinguisher and order are the same, "
                    "so on the wire one would replace the other"
                )
                yield Conflict(own.name, others, cause)
        pause()


def _chain_faults(members: list[OwnRule], revision: Revision) -> Iterator[Conflict]:
    # Unchanged members go first: they agree with each other, so a fault lies with a changed one.
    members.sort(key=lambda own: own.name in revision.changes)
    by_item: dict[int, OwnRule] = {}
    for own in members:
        first = members[0]
        place, first_place = own.rule.dependency, first.rule.dependency
        assert place and first_place
        holder = by_item.setdefault(place.item, own)
        if place.size != first_place.size:
            cause = f"{{}} gives chain {place.id} a count of {first_place.size}"
            yield Conflict(own.name, [first.name], cause, ("dependent-chain", "count"))
        elif own.forms[0].family is not first.forms[0].family:
            cause = f"a chain stays in one family, and {{}} is in {first.forms[0].family}"
            yield Conflict(own.name, [first.name], cause, ("dependent-chain", "id"))
        elif holder is not own:
            cause = f"{{}} is already item {place.item} of chain {place.id}"
            yield Conflict(own.name, [holder.name], cause, ("dependent-chain", "item"))
