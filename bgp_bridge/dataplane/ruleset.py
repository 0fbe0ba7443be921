"""The whole nftables table as a value, and the commands that lead from one such to another."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bgp_bridge.dataplane.compiler import Compiled, Lines, digest
from bgp_bridge.dataplane.layout import Chain, Map, Piece, Walk
from bgp_bridge.dataplane.matching import ip_ways, unreadable
from bgp_bridge.dataplane.settings import Site
from bgp_bridge.dataplane.statements import FORGET_DSCP, NAME, WRITE_DSCP
from bgp_bridge.flow.components import IP_KINDS

TABLE = "flowconf"
RULE_ZERO, UNREADABLE = "rule_zero", "unreadable"

_IN = f"netdev {TABLE}"
_PRIORITY = -500
_ELEMENTS_IN_A_COMMAND = 500

Pause = Callable[[], None]


@dataclass(frozen=True, slots=True)
class Ruleset:
    """The filters, and the chains, maps and counters that belong to no single one."""

    filters: Mapping[str, Compiled] = field(default_factory=dict)
    chains: Mapping[str, Chain] = field(default_factory=dict)
    """Each comes after those that it leads to."""
    maps: Mapping[str, Map] = field(default_factory=dict)
    interface_sets: Mapping[str, Lines] = field(default_factory=dict)
    counters: Collection[str] = ()


class Inventory(NamedTuple):
    """The names in a table whose content is not known."""

    chains: Collection[str] = ()
    sets: Collection[str] = ()
    counters: Collection[str] = ()
    limits: Collection[str] = ()


class Command(NamedTuple):
    """Whole lines for nft, and the id of the filter that they are for."""

    text: str
    owner: str = ""
    attached: bool = False
    """It refills what an earlier command flushed, so must be in the same transaction."""


def build(filters: Iterable[Compiled], site: Site, pause: Pause) -> Ruleset:
    """The table that enforces these filters."""
    ordered = sorted(filters)
    templates = {id(each.template): each.template for each in ordered}.values()
    marks = any(template.marks for template in templates)
    inbound = Walk([each for each in ordered if each.template.inbound], False, pause)
    outbound = Walk([each for each in ordered if each.template.outbound], True, pause)
    settings = site.settings
    first = [FORGET_DSCP] if marks else []
    odd = f'counter name "{UNREADABLE}"' + " drop" * settings.deny_unreadable
    checks = [" ".join((*conditions, odd)) for conditions in unreadable()]
    last = [
        f'{" ".join(way.conditions)} counter name "{RULE_ZERO}" drop'
        for kind in IP_KINDS
        for way in ip_ways(kind)
        if settings.deny_by_default
    ]
    chains = inbound.chains | outbound.chains
    chains["inbound"] = Chain([*first, *checks, *inbound.root, *last])
    hooks = {"ingress": "inbound"}
    if outbound.root:
        chains["outbound"], hooks["egress"] = Chain([*first, *outbound.root], True), "outbound"
    if marks:
        chains["write_dscp"] = Chain(WRITE_DSCP)
    for interface in sorted(settings.interfaces & site.links.keys()):
        stem = f"{site.links[interface]}_{digest(interface)[:8]}"
        for hook, root in hooks.items():
            for step, target in enumerate([root, "write_dscp"] if marks else [root]):
                declaration = f'type filter hook {hook} device "{interface}"'
                declaration += f" priority {_PRIORITY + step}; policy accept;"
                chains[f"{hook}{step}_{stem}"] = Chain([f"goto {target}"], hook=declaration)
    return Ruleset(
        {each.id: each for each in ordered},
        chains,
        inbound.maps | outbound.maps,
        {name: names for template in templates for name, names in template.interface_sets},
        (RULE_ZERO, UNREADABLE) if settings.deny_by_default else (UNREADABLE,),
    )


def _named(compiled: Compiled, text: str) -> str:
    return text.replace(NAME, compiled.name)


def _inventory(filters: Iterable[Compiled]) -> Inventory:
    chains, counters, limits = set(), set(), set()
    for each in filters:
        counters.add(each.name)
        chains.update([_named(each, name) for name, _ in each.template.chains])
        limits.update([_named(each, name) for name, _ in each.template.limits])
    return Inventory(chains, (), counters, limits)


class Script:
    """The commands that turn the table into `new`, keeping the counters that stay.

    `old` is what the table holds, or only the names in it. `counts` has the values that missing
    counters start from.
    """

    def __init__(
        self,
        old: Ruleset | Inventory,
        new: Ruleset,
        counts: Mapping[str, tuple[int, int]],
        pause: Pause,
    ) -> None:
        self._new, self._counts, self._pause = new, counts, pause
        self._old = known = old if isinstance(old, Ruleset) else Ruleset()
        was, now = known.filters, new.filters
        self._coming = [each for key, each in now.items() if was.get(key) != each]
        if isinstance(old, Ruleset):
            going = _inventory(each for key, each in was.items() if now.get(key) != each)
            self._present = Inventory(
                {*going.chains, *old.chains},
                {*old.maps, *old.interface_sets},
                {*going.counters, *old.counters},
                going.limits,
            )
        else:
            self._present = old
        self._changed = {n: c for n, c in new.chains.items() if known.chains.get(n) != c}
        self._whole = old is not known

    def commands(self) -> list[Command]:
        """What is declared is filled from the leaves to the hooks, and what goes goes last."""
        commands = [Command(f"add table {_IN}\n")] if self._whole else []
        for step in (self._declare, self._fill_filters, self._fill_chains, self._remove):
            for command in step():
                commands.append(command)
                self._pause()
        return commands

    def _counter(self, name: str) -> str:
        if name in self._present.counters:
            return ""
        count = self._counts.get(name)
        start = " {{ packets {} bytes {} }}".format(*count) if count else ""
        return f"add counter {_IN} {name}{start}\n"

    def _declare(self) -> Iterator[Command]:
        present = self._present
        if text := "".join(map(self._counter, self._new.counters)):
            yield Command(text)
        for each in self._coming:
            text = self._counter(each.name)
            for name, limit in each.template.limits:
                text += f"add limit {_IN} {name} {{ {limit} }}\n"
            for name, _ in each.template.chains:
                text += f"add chain {_IN} {name}\n"
            yield Command(_named(each, text), each.id)
        for name, chain in self._changed.items():
            if name not in present.chains and not chain.hook:
                yield Command(f"add chain {_IN} {name}\n")
        for name, members in self._new.interface_sets.items():
            if name not in self._old.interface_sets:
                yield Command(f"add set {_IN} {name} {{ type ifname; }}\n")
                names = ", ".join(f'"{member}"' for member in members)
                flush = f"flush set {_IN} {name}\n" if name in present.sets else ""
                yield Command(f"{flush}add element {_IN} {name} {{ {names} }}\n")
        for name, lookup in self._new.maps.items():
            if name not in self._old.maps:
                yield Command(f"add map {_IN} {name} {{ typeof @nh,0,{lookup.bits} : verdict; }}\n")

    def _fill_filters(self) -> Iterator[Command]:
        for each in self._coming:
            for name, lines in each.template.chains:
                flush = _named(each, name) in self._present.chains
                text = f"flush chain {_IN} {name}\n" * flush + _rules(name, lines)
                yield Command(_named(each, text), each.id)

    def _fill_chains(self) -> Iterator[Command]:
        for name, chain in self._changed.items():
            if not chain.hook:
                yield from self._fill(name, chain)
        for name, lookup in self._new.maps.items():
            yield from self._elements(name, lookup.elements)
        for name, chain in self._changed.items():
            if chain.hook:
                yield Command(f"add chain {_IN} {name} {{ {chain.hook} }}\n")
                yield from self._fill(name, chain)

    def _fill(self, name: str, chain: Chain) -> Iterator[Command]:
        if flush := name in self._present.chains:
            yield Command(f"flush chain {_IN} {name}\n")
        for piece in chain.pieces:
            yield _piece(name, piece, chain.outbound, flush)

    def _elements(self, name: str, now: dict[int, str]) -> Iterator[Command]:
        was = self._old.maps[name].elements if name in self._old.maps else {}
        if was == now:
            return
        if not was and name in self._present.sets:
            yield Command(f"flush map {_IN} {name}\n")
        going = [f"{key:#x}" for key, chain in was.items() if now.get(key) != chain]
        coming = [f"{key:#x} : jump {chain}" for key, chain in now.items() if was.get(key) != chain]
        for verb, items in (("delete", going), ("add", coming)):
            for start in range(0, len(items), _ELEMENTS_IN_A_COMMAND):
                some = ", ".join(items[start : start + _ELEMENTS_IN_A_COMMAND])
                yield Command(f"{verb} element {_IN} {name} {{ {some} }}\n")

    def _remove(self) -> Iterator[Command]:
        present, new, kept = self._present, self._new, _inventory(self._coming)
        chains = set(present.chains).difference(new.chains, kept.chains)
        sets = set(present.sets).difference(new.maps, new.interface_sets)
        for verb, names in (
            ("flush chain", chains),
            ("delete set", sets),
            ("delete chain", chains),
            ("delete counter", set(present.counters).difference(new.counters, kept.counters)),
            ("delete limit", set(present.limits).difference(kept.limits)),
        ):
            for name in names:
                yield Command(f"{verb} {_IN} {name}\n")


def _rules(chain: str, lines: Iterable[str]) -> str:
    return "".join([f"add rule {_IN} {chain} {line}\n" for line in lines])


def _piece(chain: str, piece: Piece, outbound: bool, attached: bool) -> Command:
    if isinstance(piece, str):
        return Command(_rules(chain, [piece]), "", attached)
    lines = piece.template.outbound if outbound else piece.template.inbound
    return Command(_named(piece, _rules(chain, lines)), piece.id, attached)


REMOVAL = (Command(f"add table {_IN}\ndelete table {_IN}\n"),)
"""Removes the table, whether or not it is there."""
