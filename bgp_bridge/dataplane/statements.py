"""Actions as nftables statements, and the reason where there is none.

Later filters must see a packet as it arrived. So a DSCP is only noted in the packet's mark, and
written by a second hook; a redirect is a mark that a routing rule acts on.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bgp_bridge.dataplane import frames
from bgp_bridge.dataplane.matching import FAMILIES, ip_ways
from bgp_bridge.dataplane.settings import Destination, Site, Unenforceable
from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import Effect, effect_of, kind_of
from bgp_bridge.flow.components import Kind

NAME = "$"
"""Stands for a filter's name in the kernel, so that filters can share their text."""

REDIRECTED, TABLE_BITS = 0x40000000, 0x00FFFFFF
_MARKED, _DSCP_SHIFT, _DSCP_BITS = 0x80000000, 24, 0xBF000000

FORGET_DSCP = f"meta mark set meta mark & {~_DSCP_BITS & 0xFFFFFFFF:#x}"

_MOST_BYTES, _MOST_PACKETS = 18_000_000_000, 1_000_000_000
_FULL_FRAME = 1514
_UNITS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_REWRITES = a.VlanOperation.REWRITE_INNER | a.VlanOperation.REWRITE_OUTER


class Statement(NamedTuple):
    """Part of a rule. One that has conditions of its own must end its rule."""

    text: str
    limit: str = ""
    """The definition of the limit that `text` names by `{}`."""


class Situation(NamedTuple):
    """What decides, besides an action itself, whether it can be done."""

    site: Site
    kind: Kind
    routable: bool
    """The match admits IP packets only."""
    outbound: bool
    continues: bool


def write_dscp(values: Iterable[int], direction: a.Direction) -> list[str]:
    """The chain of the second hook, for the DSCPs that filters note."""
    writes = (
        f"meta mark & {_DSCP_BITS:#x} == {_MARKED | dscp << _DSCP_SHIFT:#x}"
        f" {' '.join(conditions)} meta protocol {family} {family} dscp set {dscp}"
        f" {FORGET_DSCP} accept"
        for dscp in sorted(values)
        for kind, family in FAMILIES.items()
        for conditions in ip_ways(kind, direction)[0].choice
    )
    return [f"meta mark & {_MARKED:#x} == 0 accept", *writes, FORGET_DSCP]


def statements(action: a.Action, situation: Situation) -> list[Statement]:
    """One rule for each statement, in this order, does the action. Raises Unenforceable.

    Verdicts need none.
    """
    site, effect = situation.site, effect_of(action)
    match action:
        case a.ByteRate() | a.PacketRate():
            return _limit(action)
        case a.Sample():
            one_in, group = site.settings.sample_one_in, site.settings.log_group
            chosen = f"numgen inc mod {one_in} 0 " if one_in > 1 else ""
            return [Statement(f'{chosen}log prefix "{NAME}" group {group}')]
        case a.RedirectVrf() | a.RedirectIp():
            return [_redirect(action, situation)]
        case a.MirrorVrf() | a.MirrorIp():
            destination, name = _destination(action, site)
            return [_copy(destination.mirror_interface, f"mirror-interface for {name}", site)]
        case a.Copy():
            return [_copy(site.settings.copy_interface, "copy-interface", site)]
        case a.MarkDscp() | a.Vlan() | a.Tpid() | a.MplsLabel():
            changes = _change(action, situation)
            if not site.abilities.writes:
                raise Unenforceable("this kernel does not let nftables change packets here")
            return changes
    if effect in (Effect.SCOPE, Effect.CONTINUE, Effect.PASS, Effect.DISCARD):
        return []
    if effect is Effect.UNKNOWN:
        raise Unenforceable("the action is unknown")
    raise Unenforceable(f"{kind_of(action).name} is not supported")


def _change(
    action: a.MarkDscp | a.Vlan | a.Tpid | a.MplsLabel, situation: Situation
) -> list[Statement]:
    if isinstance(action, a.MarkDscp):
        if situation.kind in (Kind.MPLS, Kind.SFC):
            raise Unenforceable("only IP packets have a DSCP to mark")
        return [_note(_MARKED, _DSCP_BITS, action.dscp << _DSCP_SHIFT)]
    rewrites = list(map(Statement, _rewrites(action, situation.outbound)))
    if situation.continues:
        name = kind_of(action).name
        raise Unenforceable(f"{name} cannot go with continue: later filters would see the change")
    return rewrites


def _limit(action: a.ByteRate | a.PacketRate) -> list[Statement]:
    """The bucket holds one second of traffic, and at least one packet."""
    rate = action.rate
    if math.isinf(rate):
        return []
    unit, most = (
        ("bytes", _MOST_BYTES) if type(action) is a.ByteRate else ("packets", _MOST_PACKETS)
    )
    if rate > most:
        raise Unenforceable(f"the kernel cannot meter more than {most} {unit} a second")
    whole = max(round(rate), 1)
    if unit == "bytes":
        burst = f" burst {_FULL_FRAME - whole} bytes" if whole < _FULL_FRAME else ""
        limit = f"{whole} bytes/second{burst}"
    else:
        exact = (n for n, span in _UNITS.items() if (rate * span).is_integer() or rate * span > 999)
        period = next(exact, "week")
        limit = f"{max(round(rate * _UNITS[period]), 1)}/{period} burst {whole} packets"
    return [Statement('limit name "{}" drop', f"rate over {limit}")]


def _note(flag: int, bits: int, value: int) -> Statement:
    """Write to some bits of the mark, unless an earlier filter has."""
    kept = ~(flag | bits) & 0xFFFFFFFF
    return Statement(
        f"meta mark & {flag:#x} == 0 meta mark set meta mark & {kept:#x} | {flag | value:#x}"
    )


def _destination(
    action: a.RedirectVrf | a.RedirectIp | a.MirrorVrf | a.MirrorIp, site: Site
) -> tuple[Destination, str]:
    destinations = site.settings.destinations
    if isinstance(action, a.RedirectVrf | a.MirrorVrf):
        return destinations.get(action.target, Destination()), f"route target {action.target}"
    return destinations.get(action.address, Destination()), f"next hop {action.address}"


def _redirect(action: a.RedirectVrf | a.RedirectIp, situation: Situation) -> Statement:
    destination, name = _destination(action, situation.site)
    if not situation.routable:
        raise Unenforceable("only IP packets can be redirected, and the match admits others")
    if situation.outbound:
        raise Unenforceable("an outbound packet has been routed, and cannot be redirected")
    if destination.table is None:
        raise Unenforceable(f"no routing table is configured for {name}")
    if situation.site.routing_fault:
        raise Unenforceable(situation.site.routing_fault)
    return _note(REDIRECTED, TABLE_BITS, destination.table)


def _copy(interface: str | None, setting: str, site: Site) -> Statement:
    if interface is None:
        raise Unenforceable(f"no {setting} is configured")
    if interface not in site.links:
        raise Unenforceable(f"interface {interface} does not exist")
    # The kernel keeps the index, so the text must change when the interface is made anew.
    return Statement(f'dup to "{interface}" comment "index {site.links[interface]}"')


def _rewrites(action: a.Vlan | a.Tpid | a.MplsLabel, outbound: bool) -> Iterator[str]:
    if isinstance(action, a.MplsLabel):
        if action.operation is not a.LabelOperation.SWAP:
            raise Unenforceable(f"MPLS {action.operation.name.lower()} is not supported")
        entry = action.label << 12 | action.exp << 9 | action.ttl
        kept = 0x100 if action.ttl else 0x1FF
        for direction in (a.Direction.INBOUND, a.Direction.OUTBOUND)[: 1 + outbound]:
            for way in frames.ways(frames.MPLS, direction):
                top = way.place.load(0, 4)
                for conditions in way.choice:
                    yield f"{' '.join(conditions)} {top} set {top} & {kept:#x} | {entry:#x}"
    elif isinstance(action, a.Tpid):
        for depth, tpid in ((2, action.inner), (1, action.outer)):
            if tpid is not None:
                yield _write_tag(depth, 0, 0, tpid)
    else:
        yield from _retag(
            action.first_operation, action.first_vlan_id, action.first_pcp, action.first_dei
        )
        yield from _retag(
            action.second_operation, action.second_vlan_id, action.second_pcp, action.second_dei
        )


def _retag(operations: a.VlanOperation, vlan_id: int, pcp: int, dei: bool) -> Iterator[str]:
    for operation in operations:
        if operation not in _REWRITES:
            raise Unenforceable(f"VLAN {str(operation.name).lower()} is not supported")
        depth = 2 if operation is a.VlanOperation.REWRITE_INNER else 1
        # `vlan pcp set` loads but changes nothing, so all 16 bits are written.
        yield _write_tag(depth, 2, 0 if vlan_id else 0xFFF, pcp << 13 | dei << 12 | vlan_id)


def _write_tag(depth: int, octet: int, kept: int, value: int) -> str:
    field = frames.LINK.load(8 + 4 * depth + octet, 2)
    new = f"{field} & {kept:#x} | {value:#x}" if kept else f"{value:#x}"
    return f"{' '.join(frames.tagged(frames.LINK, depth)[0])} {field} set {new}"
