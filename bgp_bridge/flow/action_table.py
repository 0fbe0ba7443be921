"""The one description of each kind of action: its names, numbers, layout and effect.

The codecs, the YANG mapping, the conflict checks and the packet matcher all read this table. The
numbers are those of draft-hares-idr-fsv2-more-ip-actions-01, section 9.1.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from enum import Enum, IntEnum, auto
from ipaddress import IPv6Address
from typing import NamedTuple

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.route_target import TargetForm


class Effect(Enum):
    """What a kind of action does, as far as other actions and policy need to know."""

    SCOPE = auto()  # Says where the rule applies, or how its other actions run.
    CONTINUE = auto()
    PASS = auto()  # Lets the packet through, perhaps noting it.
    DISCARD = auto()
    LIMIT = auto()
    REDIRECT = auto()
    SERVICE_PATH = auto()
    COPY = auto()
    REWRITE = auto()
    UNKNOWN = auto()


class Field(NamedTuple):
    """A run of bits in a layout. One with no name is reserved."""

    name: str
    bits: int
    presence: bool = False  # A flag that says whether the optional field `name` is in use.


Layout = tuple[Field, ...]


@dataclass(frozen=True, slots=True, eq=False)
class ActionKind:
    """One row of the table."""

    name: str
    """How policy and profiles name it. Also its YANG node, unless `node` is given."""
    value: type[Action]
    effect: Effect
    type: int
    """Its sub-TLV type, which is also its rank among actions of the same order."""
    layout: Layout = ()
    """Its sub-TLV value. Without one, the codecs write it as a form of another action."""
    community: int | str | None = None
    """Its extended community type, or the field of `CodePoints` that holds it."""
    community_layout: Layout = ()
    """Its community value, where that differs from `layout`."""
    flag: int = 0
    """Its bit in the traffic-action."""
    keys: tuple[str, ...] = ()
    """The fields that key its YANG list. Only a kind that has some may repeat."""
    node: str = ""
    fsv1: bool = True
    """FSv1 defines it."""
    ethernet: bool = False
    """In FSv1 it is defined for L2 and tunnel rules only."""


def _layout(text: str) -> Layout:
    """Read `name:bits` words. `-` is reserved, and `name?` is a presence flag."""
    words = (word.split(":") for word in text.split())
    return tuple(Field(name.strip("-?"), int(bits), name.endswith("?")) for name, bits in words)


TRAFFIC_ACTION = 0x07
REDIRECT_IPV4 = 0x08
REDIRECT_IPV6 = 0x0D

_RATE = _layout("asn:32 rate:32")
_SHORT_RATE = _layout("asn:16 rate:32")

# fmt: off
KINDS: tuple[ActionKind, ...] = (
    ActionKind("chain-operation", a.ChainOperation, Effect.SCOPE, 0x01,
               _layout("-:7 implementation_order:1 on_failure:8 failure_value:32"),
               "chain_operation_community", fsv1=False),
    # The community has the two direction bits the other way round.
    ActionKind("interface-set", a.InterfaceSet, Effect.SCOPE, 0x02,
               _layout("asn:32 -:2 group:14 -:14 direction:2"),
               0x0702, _layout("asn:32 direction:2 group:14"),
               keys=("asn", "group", "direction")),
    ActionKind("discard", a.Discard, Effect.DISCARD, 0x06),
    ActionKind("rate-limit-bytes", a.ByteRate, Effect.LIMIT, 0x06,
               _RATE, 0x8006, _SHORT_RATE, node="rate-limit"),
    ActionKind("accept", a.Accept, Effect.PASS, TRAFFIC_ACTION),
    ActionKind("continue", a.Continue, Effect.CONTINUE, TRAFFIC_ACTION, flag=0x01),
    ActionKind("sample", a.Sample, Effect.PASS, TRAFFIC_ACTION, flag=0x02),
    ActionKind("copy", a.Copy, Effect.COPY, TRAFFIC_ACTION, flag=0x04, fsv1=False),
    ActionKind("redirect-vrf", a.RedirectVrf, Effect.REDIRECT, REDIRECT_IPV4),
    ActionKind("mirror-vrf", a.MirrorVrf, Effect.COPY, REDIRECT_IPV4, fsv1=False),
    ActionKind("redirect-ip", a.RedirectIp, Effect.REDIRECT, REDIRECT_IPV4),
    ActionKind("mirror-ip", a.MirrorIp, Effect.COPY, REDIRECT_IPV4),
    ActionKind("mark-dscp", a.MarkDscp, Effect.REWRITE, 0x09,
               _layout("-:2 dscp:6"), 0x8009, _layout("-:42 dscp:6")),
    ActionKind("l2-information", a.L2Information, Effect.REWRITE, 0x0A,
               _layout("encapsulation:16 control_flags:16 mtu:16"), fsv1=False),
    ActionKind("e-tree", a.ETree, Effect.REWRITE, 0x0B, fsv1=False),
    ActionKind("rate-limit-packets", a.PacketRate, Effect.LIMIT, 0x0C,
               _RATE, 0x800C, _SHORT_RATE, node="rate-limit"),
    ActionKind("sfc-classifier", a.SfcClassifier, Effect.SERVICE_PATH, 0x0E,
               _layout("path:24 index:8 function_type:16"), 0x800D,
               keys=("path", "index", "function_type")),
    ActionKind("redirect-indirection", a.RedirectIndirection, Effect.REDIRECT, 0x0F,
               _layout("-:4 sequence:3 copy:1 type:8 id:32"), 0x0900, keys=("type", "id")),
    ActionKind("mpls-label", a.MplsLabel, Effect.REWRITE, 0x10,
               _layout("operation:8 order:8 label:20 exp:3 bottom_of_stack:1 ttl:8"),
               "mpls_label_community", keys=("order",), fsv1=False),
    ActionKind("nrp-id", a.NrpId, Effect.REWRITE, 0x11,
               _layout("global_scope:1 -:15 id:32"), "nrp_id_community", fsv1=False),
    ActionKind("group-id", a.GroupId, Effect.REWRITE, 0x12,
               _layout("type:8 -:8 id:32"), "group_id_community", fsv1=False),
    ActionKind("vlan", a.Vlan, Effect.REWRITE, 0x16,
               _layout("first_operation:5 -:3 second_operation:5 -:3"
                       " first_vlan_id:12 first_pcp:3 first_dei:1"
                       " second_vlan_id:12 second_pcp:3 second_dei:1"),
               "vlan_community", ethernet=True),
    ActionKind("tpid", a.Tpid, Effect.REWRITE, 0x17,
               _layout("inner?:1 outer?:1 -:14 inner:16 outer:16"),
               "tpid_community", ethernet=True),
    ActionKind("unknown", a.Unknown, Effect.UNKNOWN, 0x10000, keys=("carrier", "type", "value")),
)
# fmt: on

KIND_NAMED: Mapping[str, ActionKind] = {kind.name: kind for kind in KINDS}
_KIND_OF = {kind.value: kind for kind in KINDS}
_FIELD_NAMES = {kind.value: [field.name for field in fields(kind.value)] for kind in KINDS}
_RANK = {kind.value: rank for rank, kind in enumerate(KINDS)}


def kind_of(action: Action) -> ActionKind:
    """The row of the table that describes an action."""
    return _KIND_OF[type(action)]


def node_of(action: Action) -> str:
    """The name of the YANG node that holds an action."""
    kind = kind_of(action)
    return kind.node or kind.name


def effect_of(action: Action) -> Effect:
    """What an action does."""
    if isinstance(action, a.RedirectIndirection) and action.copy:
        return Effect.COPY
    return kind_of(action).effect


def type_of(action: Action) -> int:
    """An action's sub-TLV type. An unknown community, which has none, ranks after them all."""
    match action:
        case a.RedirectIp(IPv6Address()) | a.MirrorIp(IPv6Address()):
            return REDIRECT_IPV6
        case a.RedirectVrf(target) | a.MirrorVrf(target) if target.form is TargetForm.IPV6:
            return REDIRECT_IPV6
        case a.Unknown(a.Carrier.SUB_TLV, number):
            return number
    return kind_of(action).type


def diverts(kinds: Iterable[str]) -> bool:
    """Whether any of these kinds of action sends traffic, or a copy of it, somewhere else."""
    elsewhere = (Effect.REDIRECT, Effect.SERVICE_PATH, Effect.COPY)
    return any(KIND_NAMED[name].effect in elsewhere for name in kinds)


def sort_key(action: Action) -> tuple[object, ...]:
    """The default order of actions: by type, then by value."""
    values = (getattr(action, name) for name in _FIELD_NAMES[type(action)])
    return (type_of(action), _RANK[type(action)], *(-1 if v is None else v for v in values))


def canonical(actions: Iterable[Action]) -> tuple[Action, ...]:
    """The one form of a set of actions: sorted, without repeats or a needless `accept`.

    On the wire `accept` is only the absence of anything else, so beside another action it would
    not survive the journey, and the same rule would compare unequal at its two ends.
    """
    given = tuple(actions)
    if len(given) < 2:
        return given
    unique = set(given)
    silent = (Effect.SCOPE, Effect.UNKNOWN)
    if sum(effect_of(action) not in silent for action in unique) > 1:
        unique.discard(a.Accept())
    return tuple(sorted(unique, key=sort_key))


def spelling(member: IntEnum | a.VlanOperation) -> str:
    """How the model spells a member of an enumeration."""
    return str(member.name).lower().replace("_", "-")
