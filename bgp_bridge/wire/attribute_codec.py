"""Path attributes to and from bytes, with the error handling of RFC 7606."""

import struct
from collections.abc import Callable, Hashable, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from bgp_bridge.wire.attribute_as import pack_as_path, read_aggregator, read_as_path, widened
from bgp_bridge.wire.attributes import Origin, PathAttributes, RawAttribute
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.open import AS_TRANS

OPTIONAL = 0x80
TRANSITIVE = 0x40
PARTIAL = 0x20
EXTENDED_LENGTH = 0x10
_KIND = OPTIONAL | TRANSITIVE

_LARGE = struct.Struct("!III")
_AGGREGATOR = struct.Struct("!II")


class Code(IntEnum):
    """Path attribute type codes."""

    ORIGIN = 1
    AS_PATH = 2
    NEXT_HOP = 3
    MULTI_EXIT_DISC = 4
    LOCAL_PREF = 5
    ATOMIC_AGGREGATE = 6
    AGGREGATOR = 7
    COMMUNITIES = 8
    ORIGINATOR_ID = 9
    CLUSTER_LIST = 10
    MP_REACH_NLRI = 14
    MP_UNREACH_NLRI = 15
    EXTENDED_COMMUNITIES = 16
    AS4_PATH = 17
    AS4_AGGREGATOR = 18
    TUNNEL_ENCAPSULATION = 23
    IPV6_EXTENDED_COMMUNITIES = 25
    LARGE_COMMUNITIES = 32
    COMMUNITY_CONTAINER = 34


def attribute(flags: int, code: int, value: bytes) -> bytes:
    """One attribute, with the shorter length field that fits."""
    if len(value) > 0xFFFF:
        raise Inexpressible(f"attribute {code:d} would take {len(value)} octets")
    if len(value) > 0xFF:
        return bytes([flags | EXTENDED_LENGTH, code]) + len(value).to_bytes(2) + value
    return bytes([flags, code, len(value)]) + value


def attribute_bounds(data: bytes, offset: int, limit: int) -> tuple[int, int]:
    """Where the value of the attribute at `offset` starts and ends; past `limit` if it overruns."""
    if data[offset] & EXTENDED_LENGTH:
        start = offset + 4
        return start, start + int.from_bytes(data[offset + 2 : start])
    start = offset + 3
    return start, start + data[offset + 2] if start <= limit else start


def _exactly(size: int, value: bytes) -> bytes:
    if len(value) != size:
        raise ValueError(f"has {len(value)} octets, not {size}")
    return value


def _items(size: int, value: bytes) -> tuple[bytes, ...]:
    if not value or len(value) % size:
        raise ValueError(f"has {len(value)} octets, not a multiple of {size} above zero")
    return tuple(value[i : i + size] for i in range(0, len(value), size))


def _number(value: bytes) -> int:
    return int.from_bytes(_exactly(4, value))


def _numbers(value: bytes) -> tuple[int, ...]:
    return tuple(map(int.from_bytes, _items(4, value)))


def _pack_numbers(numbers: tuple[int, ...]) -> bytes:
    return struct.pack(f"!{len(numbers)}I", *numbers)


def _origin(value: bytes) -> Origin:
    if _exactly(1, value)[0] > Origin.INCOMPLETE:
        raise ValueError(f"has the undefined value {value[0]}")
    return Origin(value[0])


def _opaque(value: bytes) -> bytes:
    if not value:
        raise ValueError("is empty")
    return value


class _Field(NamedTuple):
    """How one attribute maps to one field of PathAttributes."""

    name: str
    flags: int
    read: Callable[[bytes], Any]
    write: Callable[[Any], bytes]


_FIELDS: dict[int, _Field] = {
    Code.ORIGIN: _Field("origin", TRANSITIVE, _origin, lambda origin: bytes([origin])),
    Code.AS_PATH: _Field("as_path", TRANSITIVE, read_as_path, pack_as_path),
    Code.NEXT_HOP: _Field("next_hop", TRANSITIVE, lambda value: _exactly(4, value), bytes),
    Code.MULTI_EXIT_DISC: _Field("med", OPTIONAL, _number, lambda med: med.to_bytes(4)),
    Code.LOCAL_PREF: _Field("local_pref", TRANSITIVE, _number, lambda pref: pref.to_bytes(4)),
    Code.ATOMIC_AGGREGATE: _Field(
        "atomic_aggregate", TRANSITIVE, lambda value: not _exactly(0, value), lambda _: b""
    ),
    Code.AGGREGATOR: _Field("aggregator", _KIND, read_aggregator, _pack_numbers),
    Code.COMMUNITIES: _Field("communities", _KIND, _numbers, _pack_numbers),
    Code.ORIGINATOR_ID: _Field("originator_id", OPTIONAL, _number, lambda rid: rid.to_bytes(4)),
    Code.CLUSTER_LIST: _Field("cluster_list", OPTIONAL, _numbers, _pack_numbers),
    Code.EXTENDED_COMMUNITIES: _Field(
        "ext_communities", _KIND, lambda value: _items(8, value), b"".join
    ),
    Code.TUNNEL_ENCAPSULATION: _Field("tunnel_encapsulation", _KIND, _opaque, bytes),
    Code.IPV6_EXTENDED_COMMUNITIES: _Field(
        "ipv6_ext_communities", _KIND, lambda value: _items(20, value), b"".join
    ),
    Code.LARGE_COMMUNITIES: _Field(
        "large_communities",
        _KIND,
        lambda value: tuple(map(_LARGE.unpack, _items(12, value))),
        lambda communities: b"".join(_LARGE.pack(*community) for community in communities),
    ),
    Code.COMMUNITY_CONTAINER: _Field("container", _KIND, _opaque, bytes),
}
_TWO_OCTET_FIELDS = _FIELDS | {
    Code.AS_PATH: _FIELDS[Code.AS_PATH]._replace(read=lambda value: read_as_path(value, 2)),
    Code.AGGREGATOR: _FIELDS[Code.AGGREGATOR]._replace(
        read=lambda value: read_aggregator(value, 2)
    ),
}
_INTERNAL_ONLY = frozenset({Code.LOCAL_PREF, Code.ORIGINATOR_ID, Code.CLUSTER_LIST})
_DISCARDED_IF_MALFORMED = frozenset({Code.ATOMIC_AGGREGATE, Code.AGGREGATOR})
_MANDATORY = (Code.ORIGIN, Code.AS_PATH)
# Each code, its place in PathAttributes, and the value with which it is not sent.
_PLACES = [
    (
        int(code),
        PathAttributes._fields.index(name),
        None if code in _MANDATORY else PathAttributes._field_defaults[name],
    )
    for code, (name, *_) in _FIELDS.items()
]


class DecodedAttributes(NamedTuple):
    """The attributes of an UPDATE, and what was wrong with those that were left out."""

    attributes: PathAttributes
    discarded: tuple[str, ...]


def decode_attributes(
    data: bytes,
    *,
    four_octet_as: bool = True,
    external: bool = False,
    next_hop: bytes | None = b"",
    complete: bool = True,
) -> DecodedAttributes:
    """Read a list of attributes, or raise TreatAsWithdraw.

    `next_hop` is the one from MP_REACH_NLRI; None asks for the NEXT_HOP attribute instead.
    `complete` is false for a withdrawal, which needs no ORIGIN or AS_PATH.
    """
    found, discarded = _first_of_each(data)
    required = (*_MANDATORY, Code.NEXT_HOP) if next_hop is None else _MANDATORY
    for missing in required if complete else ():
        if missing not in found:
            raise TreatAsWithdraw(f"the {missing.name} attribute is missing")
    values: dict[str, Any] = {}
    if next_hop is not None:
        found.pop(Code.NEXT_HOP, None)  # RFC 4760 section 3
        values["next_hop"] = next_hop
    as4_path, as4_aggregator = found.pop(Code.AS4_PATH, None), found.pop(Code.AS4_AGGREGATOR, None)
    fields = _FIELDS if four_octet_as else _TWO_OCTET_FIELDS
    for code, (flags, value) in found.items():
        if external and code in _INTERNAL_ONLY:
            continue
        try:
            _read(values, fields.get(code), code, flags, value)
        except ValueError as error:
            name = Code(code).name if code in fields else f"type {code}"
            if code not in _DISCARDED_IF_MALFORMED:
                raise TreatAsWithdraw(f"the {name} attribute {error}") from None
            discarded.append(f"the {name} attribute {error}")
    attributes = PathAttributes(**values)
    if not four_octet_as:
        attributes = widened(attributes, as4_path, as4_aggregator)
    return DecodedAttributes(attributes, tuple(discarded))


def _first_of_each(data: bytes) -> tuple[dict[int, tuple[int, bytes]], list[str]]:
    found: dict[int, tuple[int, bytes]] = {}
    repeated = []
    offset, size = 0, len(data)
    while offset < size:
        start, end = attribute_bounds(data, offset, size)
        if end > size:
            raise TreatAsWithdraw("the last attribute overruns the attribute list")
        code = data[offset + 1]
        if code in found:
            repeated.append(f"attribute {code} is repeated")
        else:
            found[code] = data[offset], data[start:end]
        offset = end
    return found, repeated


def _read(values: dict[str, Any], field: _Field | None, code: int, flags: int, raw: bytes) -> None:
    if field is None:
        if not flags & OPTIONAL:
            raise ValueError("is marked well-known but is not")
        if flags & TRANSITIVE:
            values["unknown"] = (*values.get("unknown", ()), RawAttribute(code, raw))
        return
    if flags & _KIND != field.flags:
        raise ValueError(f"has the flags {flags:#04x}")
    values[field.name] = field.read(raw)
    if flags & PARTIAL and field.flags == _KIND:
        values["partial"] = (*values.get("partial", ()), code)


def encode_attributes(
    attributes: PathAttributes, *, four_octet_as: bool = True, with_next_hop: bool = False
) -> bytes:
    """The attributes in ascending order. The next hop is left to MP_REACH_NLRI unless asked."""
    partial = attributes.partial
    parts = {
        code: _encoded(code, attributes[index], code in partial)
        for code, index, absent in _PLACES
        if attributes[index] != absent
    }
    if not with_next_hop:
        parts.pop(Code.NEXT_HOP, None)
    for code, value in attributes.unknown:
        parts[code] = attribute(_KIND | PARTIAL, code, value)
    if not four_octet_as:
        parts.update(_narrowed(attributes))
    return b"".join(parts[code] for code in sorted(parts))


@lru_cache(maxsize=1024)
def _encoded(code: int, value: Hashable, partial: bool) -> bytes:
    field = _FIELDS[code]
    return attribute(field.flags | PARTIAL * partial, code, field.write(value))


def encode_ext_communities(communities: tuple[bytes, ...]) -> bytes:
    """That attribute alone, for a withdrawal; nothing if there are no communities."""
    value = b"".join(communities)
    return value and attribute(_KIND, Code.EXTENDED_COMMUNITIES, value)


def _narrowed(attributes: PathAttributes) -> Iterator[tuple[int, bytes]]:
    """The attributes that differ towards a two-octet speaker (RFC 6793 section 4.2.2)."""

    def narrow(number: int) -> bytes:
        return (number if number <= 0xFFFF else AS_TRANS).to_bytes(2)

    path = attributes.as_path
    value = b"".join(
        bytes([kind, len(numbers)]) + b"".join(map(narrow, numbers)) for kind, numbers in path
    )
    yield Code.AS_PATH, attribute(TRANSITIVE, Code.AS_PATH, value)
    public = tuple(segment for segment in path if not segment.is_confederation)
    if any(number > 0xFFFF for segment in public for number in segment.numbers):
        yield Code.AS4_PATH, attribute(_KIND, Code.AS4_PATH, pack_as_path(public))
    if attributes.aggregator:
        number, router_id = attributes.aggregator
        value = narrow(number) + router_id.to_bytes(4)
        yield Code.AGGREGATOR, attribute(_KIND, Code.AGGREGATOR, value)
        if number > 0xFFFF:
            value = _AGGREGATOR.pack(number, router_id)
            yield Code.AS4_AGGREGATOR, attribute(_KIND, Code.AS4_AGGREGATOR, value)
