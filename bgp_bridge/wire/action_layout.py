"""The value octets of an action, shared by its community and its sub-TLV."""

import math
import struct
from collections.abc import Callable, Iterable
from dataclasses import fields

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import KINDS, ActionKind, Layout, kind_of
from bgp_bridge.flow.actions import Action
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw

_SINGLE = struct.Struct("!f")
_FLAGGED = [kind for kind in KINDS if kind.flag]
_DROP = 0x08  # Only proposed (fsv2-ip-basic-00, table 3-6): we honour it, and send a zero rate.


def _float(bits: int) -> float:
    number: float = _SINGLE.unpack(bits.to_bytes(4))[0]
    return number


def _reader(annotation: object) -> Callable[[int], object]:
    if annotation is float:
        return _float
    return annotation if isinstance(annotation, type) else int


_READERS = {kind: {f.name: _reader(f.type) for f in fields(kind.value)} for kind in KINDS}


def octets(layout: Layout) -> int:
    """The length of a value."""
    return sum(field.bits for field in layout) // 8


def pack(action: Action, layout: Layout) -> bytes:
    """Write an action's fields. Raises Inexpressible rather than cut a number short."""
    word, width, kind = 0, 0, kind_of(action)
    readers = _READERS[kind]
    for name, bits, presence in layout:
        value = getattr(action, name) if name else None
        if presence:
            number = int(value is not None)
        elif readers.get(name) is _float:
            number = int.from_bytes(_SINGLE.pack(value))
        else:
            number = int(value or 0)
        if number >> bits:
            raise Inexpressible(f"{kind.name}: {number} does not fit in {bits} bits")
        word, width = word << bits | number, width + bits
    return word.to_bytes(width // 8)


def unpack(kind: ActionKind, layout: Layout, value: bytes) -> Action | None:
    """Read a value of the layout's length. None means that it holds something undefined."""
    word, rest = int.from_bytes(value), 8 * len(value)
    numbers: dict[str, int] = {}
    absent = set()
    for name, bits, presence in layout:
        rest -= bits
        number = word >> rest & (1 << bits) - 1
        if presence and not number:
            absent.add(name)
        elif name and not presence and name not in absent:
            numbers[name] = number
    if kind.value is a.InterfaceSet and not numbers["direction"]:
        # Left unapplied like an unknown action, it would widen the rule to every interface.
        raise TreatAsWithdraw("an interface set has no direction")
    try:
        action = kind.value(**{name: _READERS[kind][name](n) for name, n in numbers.items()})
    except ValueError:
        return None
    if isinstance(action, a.ByteRate | a.PacketRate):
        if math.isnan(action.rate):
            return None
        if action.rate <= 0:  # RFC 8955 section 7.1
            return a.Discard()
    return action


def traffic_flags(actions: Iterable[Action]) -> int:
    """The traffic-action octet that says these actions."""
    return sum({kind_of(action).flag for action in actions})


def traffic_actions(flags: int, version: int) -> list[Action]:
    """The actions in a traffic-action octet. FSv1 must ignore the bits that FSv2 added."""
    found = [k.value() for k in _FLAGGED if flags & k.flag and (k.fsv1 or version == 2)]
    if flags & _DROP and version == 2:
        found.append(a.Discard())
    return found or [a.Accept()]
