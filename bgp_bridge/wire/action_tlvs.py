"""Ordered actions as sub-TLVs: type(2), length(2), value."""

import struct
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address, IPv6Address

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_checks import fits_step
from bgp_bridge.flow.action_table import (
    KIND_NAMED,
    KINDS,
    REDIRECT_IPV4,
    REDIRECT_IPV6,
    TRAFFIC_ACTION,
    canonical,
    kind_of,
    type_of,
)
from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.route_target import RouteTarget, TargetForm
from bgp_bridge.wire.action_communities import redirect_to
from bgp_bridge.wire.action_layout import octets, pack, traffic_actions, traffic_flags, unpack
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.profile import Fsv2Layout

_HEADER = struct.Struct("!HH")
# AS, address, ID. The flags octet that follows is missing in the drafts' shorter lengths.
_REDIRECTS = {REDIRECT_IPV4: struct.Struct("!I4sI"), REDIRECT_IPV6: struct.Struct("!I16sH")}
_REDIRECT_LENGTHS = {REDIRECT_IPV4: (12, 13), REDIRECT_IPV6: (22, 23, 24)}
_BY_TYPE = {kind.type: kind for kind in KINDS if kind.layout}
_CHAIN_OPERATION = KIND_NAMED["chain-operation"].type
_E_TREE = KIND_NAMED["e-tree"].type


def encode_tlvs(actions: Iterable[Action], layout: Fsv2Layout) -> bytes:
    """The sub-TLVs of one step, in the order given. Raises Inexpressible."""
    actions = tuple(actions)
    tlvs = []
    for action in actions:
        if kind_of(action).type == TRAFFIC_ACTION:
            value = bytes((traffic_flags(actions),))
        else:
            value = _encode(action, layout)
        if len(value) > 0xFFFF:
            raise Inexpressible(f"{kind_of(action).name} is longer than 65535 octets")
        tlvs.append(_HEADER.pack(type_of(action), len(value)) + value)
    return b"".join(dict.fromkeys(tlvs))


def _encode(action: Action, layout: Fsv2Layout) -> bytes:
    match action:
        case a.Discard():
            return _encode(a.ByteRate(rate=0.0), layout)
        case a.RedirectIp(address) | a.MirrorIp(address):
            fields = _REDIRECTS[type_of(action)].pack(0, address.packed, 0)
            return fields + isinstance(action, a.MirrorIp).to_bytes()
        case a.RedirectVrf(target) | a.MirrorVrf(target):
            return _encode_target(target) + isinstance(action, a.MirrorVrf).to_bytes()
        case a.ETree(value) | a.Unknown(a.Carrier.SUB_TLV, _, value):
            return value
        case a.Unknown():
            raise Inexpressible("an unknown community cannot be a step of an action chain")
        case a.InterfaceSet(transitive=False):
            raise Inexpressible("in an action chain, the step says whether it may leave the AS")
        case a.ChainOperation() if layout is Fsv2Layout.DRAFT_2021:
            if action.implementation_order:
                raise Inexpressible("the 2021 layout has no implementation-specific order")
            return pack(action, kind_of(action).layout)[1:]
    return pack(action, kind_of(action).layout)


def _encode_target(target: RouteTarget) -> bytes:
    if not fits_step(target):
        raise Inexpressible(f"an action chain cannot name the route target {target}")
    fields = _REDIRECTS[REDIRECT_IPV6 if target.form is TargetForm.IPV6 else REDIRECT_IPV4]
    if target.form in (TargetForm.AS2, TargetForm.AS4):
        return fields.pack(target.administrator, b"", target.number)
    return fields.pack(0, target.value[:-2], target.number)


def decode_tlvs(data: bytes, layout: Fsv2Layout) -> tuple[Action, ...]:
    """The actions of one step. Raises TreatAsWithdraw."""
    return canonical(
        action for number, value in _split(data) for action in _decode(number, value, layout)
    )


def _split(data: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position < len(data):
        start = position + _HEADER.size
        if start > len(data):
            raise TreatAsWithdraw("an action's header is cut short")
        number, length = _HEADER.unpack_from(data, position)
        position = start + length
        if position > len(data):
            raise TreatAsWithdraw(f"action {number:#04x} runs past the end of its step")
        yield number, data[start:position]


def _decode(number: int, value: bytes, layout: Fsv2Layout) -> list[Action]:
    action: Action | None = None
    if number == TRAFFIC_ACTION:
        _require_length(number, value, (1,))
        return traffic_actions(value[0], 2)
    if number == _E_TREE:
        action = a.ETree(value)
    elif number in _REDIRECTS:
        _require_length(number, value, _REDIRECT_LENGTHS[number])
        action = _decode_redirect(_REDIRECTS[number], value)
    elif kind := _BY_TYPE.get(number):
        fields = value
        if number == _CHAIN_OPERATION and layout is Fsv2Layout.DRAFT_2021:
            # The failure type comes first, and the failure value has no fixed length.
            _require_length(number, value, (1, 2, 3, 4, 5))
            fields = b"\0" + value[:1] + value[1:].rjust(4, b"\0")
        _require_length(number, fields, (octets(kind.layout),))
        action = unpack(kind, kind.layout, fields)
    return [action or a.Unknown(a.Carrier.SUB_TLV, number, value)]


def _require_length(number: int, value: bytes, lengths: tuple[int, ...]) -> None:
    if len(value) not in lengths:
        raise TreatAsWithdraw(f"action {number:#04x} cannot be {len(value)} octets long")


def _decode_redirect(fields: struct.Struct, value: bytes) -> Action | None:
    """Absent fields are zero (flowspec-v2-03, 4.2.5), so those present say what is meant."""
    asn, packed, number = fields.unpack_from(value)
    flags = value[fields.size] if len(value) > fields.size else 0
    address = IPv4Address(packed) if len(packed) == 4 else IPv6Address(packed)
    if int(address) and not number:
        return redirect_to(address, flags)
    if int(address):
        form = TargetForm.IPV4 if address.version == 4 else TargetForm.IPV6
    else:
        form = TargetForm.AS4 if asn > 0xFFFF else TargetForm.AS2
    if form is not TargetForm.AS2 and number > 0xFFFF:
        return None
    target = RouteTarget(form, int(address) or asn, number)
    return a.MirrorVrf(target) if flags & 1 else a.RedirectVrf(target)
