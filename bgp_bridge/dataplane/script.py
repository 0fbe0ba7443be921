"""The nft commands that lead from one ruleset to another."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from bgp_bridge.dataplane.compiler import Compiled
from bgp_bridge.dataplane.ip import CUT_SETS, FIRST_WORD
from bgp_bridge.dataplane.layout import Chain, Piece
from bgp_bridge.dataplane.ruleset import TABLE, Ruleset, differing
from bgp_bridge.dataplane.statements import NAME
from bgp_bridge.rules.groups import Pause

_IN = f"netdev {TABLE}"
_ELEMENTS_IN_A_COMMAND = 500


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
        self._coming = differing(now, was).values()
        if isinstance(old, Ruleset):
            going = _inventory(differing(was, now).values())
            self._present = Inventory(
                {*going.chains, *old.chains},
                {*old.maps, *old.interface_sets},
                {*going.counters, *old.counters},
                going.limits,
            )
        else:
            self._present = old
        self._changed = differing(new.chains, known.chains)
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
        for name, words in CUT_SETS.items() if self._whole else ():
            yield Command(f"add set {_IN} {name} {{ typeof {FIRST_WORD}; }}\n")
            flush = f"flush set {_IN} {name}\n" if name in present.sets else ""
            yield Command(f"{flush}add element {_IN} {name} {{ {', '.join(map(hex, words))} }}\n")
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
        going = [f"{key:#x}" for key in differing(was, now)]
        coming = [f"{key:#x} : jump {chain}" for key, chain in differing(now, was).items()]
        for verb, items in (("delete", going), ("add", coming)):
            for start in range(0, len(items), _ELEMENTS_IN_A_COMMAND):
                some = ", ".join(items[start : start + _ELEMENTS_IN_A_COMMAND])
                yield Command(f"{verb} element {_IN} {name} {{ {some} }}\n")

    def _remove(self) -> Iterator[Command]:
        present, new, kept = self._present, self._new, _inventory(self._coming)
        chains = set(present.chains).difference(new.chains, kept.chains)
        sets = set(present.sets).difference(new.maps, new.interface_sets, CUT_SETS)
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
