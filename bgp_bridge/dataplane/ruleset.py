"""The whole nftables table as a value."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from bgp_bridge.dataplane.compiler import Compiled, Lines, digest
from bgp_bridge.dataplane.layout import Chain, Map, Piece, Walk
from bgp_bridge.dataplane.matching import ip_ways, unreadable
from bgp_bridge.dataplane.settings import Site
from bgp_bridge.dataplane.statements import FORGET_DSCP, write_dscp
from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.components import IP_KINDS
from bgp_bridge.rules.groups import Pause

TABLE = "flowconf"
RULE_ZERO, UNREADABLE = "rule_zero", "unreadable"

_PRIORITY = -500
_MOST_PATCHES = 100

K = TypeVar("K")
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Ruleset:
    """The filters, and the chains, maps and counters that belong to no single one."""

    filters: Mapping[str, Compiled] = field(default_factory=dict)
    chains: Mapping[str, Chain] = field(default_factory=dict)
    """Each comes after those that it leads to."""
    maps: Mapping[str, Map] = field(default_factory=dict)
    interface_sets: Mapping[str, Lines] = field(default_factory=dict)
    counters: Collection[str] = ()


def differing(first: Mapping[K, T], second: Mapping[K, T]) -> dict[K, T]:
    """The entries of one mapping that the other lacks. Most are the same object in both."""
    other = second.get
    return {k: v for k, v in first.items() if other(k) is not v and other(k) != v}


class Builder:
    """Makes one ruleset after another, reusing the layout while few filters change."""

    def __init__(self, pause: Pause) -> None:
        self._pause = pause
        self._filters: Mapping[str, Compiled] = {}
        self._walks: list[Walk] = []
        self._dscps: Counter[int] = Counter()
        self._sets: Counter[tuple[str, Lines]] = Counter()

    def build(self, filters: Mapping[str, Compiled], site: Site) -> Ruleset:
        """The table that enforces these filters, which the caller must not change afterwards."""
        going = differing(self._filters, filters).values()
        coming = differing(filters, self._filters).values()
        self._filters = filters
        for some, step in ((going, -1), (coming, 1)):
            for each in some:
                if each.template.dscp is not None:
                    self._dscps[each.template.dscp] += step
                for named in each.template.interface_sets:
                    self._sets[named] += step
        self._sets, self._dscps = +self._sets, +self._dscps
        patched = len(going) + len(coming) <= _MOST_PATCHES and all(
            self._patch(walk, going, coming) for walk in self._walks
        )
        if not (patched and self._walks):
            self._walks = [Walk(filters.values(), way, self._pause) for way in (False, True)]
        chains: dict[str, Chain] = {}
        maps: dict[str, Map] = {}
        inbound, outbound = (walk.render(chains, maps) for walk in self._walks)
        chains |= _roots(inbound, outbound, self._dscps, site)
        counters = (RULE_ZERO, UNREADABLE) if site.settings.deny_by_default else (UNREADABLE,)
        return Ruleset(filters, chains, maps, dict(self._sets.keys()), counters)

    def _patch(self, walk: Walk, going: Iterable[Compiled], coming: Iterable[Compiled]) -> bool:
        for change, some in ((walk.remove, going), (walk.add, coming)):
            for each in some:
                if not change(each):
                    return False
                self._pause()
        return True


def _roots(
    inbound: list[Piece], outbound: list[Piece], marks: Collection[int], site: Site
) -> dict[str, Chain]:
    """The chains where packets start, and the hooks that lead to them."""
    settings = site.settings
    first = [FORGET_DSCP] if marks else []
    odd = f'counter name "{UNREADABLE}"' + " drop" * settings.deny_unreadable
    checks = [" ".join((*conditions, odd)) for conditions in unreadable()]
    last = [
        f'{" ".join(conditions)} counter name "{RULE_ZERO}" drop'
        for kind in IP_KINDS
        for way in ip_ways(kind, Direction.INBOUND)
        for conditions in way.choice
        if settings.deny_by_default
    ]
    chains = {"inbound": Chain([*first, *checks, *inbound, *last])}
    hooks = {"ingress": ("inbound", Direction.INBOUND)}
    if outbound:
        chains["outbound"] = Chain([*first, *outbound], True)
        hooks["egress"] = "outbound", Direction.OUTBOUND
    if marks:
        chains |= {f"{root}_dscp": Chain(write_dscp(marks, way)) for root, way in hooks.values()}
    for interface in sorted(settings.interfaces & site.links.keys()):
        stem = f"{site.links[interface]}_{digest(interface)[:8]}"
        for hook, (root, _) in hooks.items():
            for step, target in enumerate([root, f"{root}_dscp"] if marks else [root]):
                declaration = f'type filter hook {hook} device "{interface}"'
                declaration += f" priority {_PRIORITY + step}; policy accept;"
                chains[f"{hook}{step}_{stem}"] = Chain([f"goto {target}"], hook=declaration)
    return chains
