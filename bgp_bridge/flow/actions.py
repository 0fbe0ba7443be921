"""What a rule can do to a packet: one small immutable value for each kind of action.

Fields are declared in the order by which actions of one kind are sorted
(draft-hares-idr-fsv2-more-ip-actions-01, section 6.3), and their names are those of the YANG
leaves. Numbers and layouts are in `action_table`.
"""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from ipaddress import IPv4Address, IPv6Address

from bgp_bridge.flow.route_target import RouteTarget


class OnFailure(IntEnum):
    """What becomes of a rule's other actions when one cannot be done."""

    STOP = 0
    CONTINUE = 1
    CONDITIONAL_STOP = 2
    ROLL_BACK = 3


class Direction(IntEnum):
    """The way that a packet crosses an interface. The values are bits."""

    OUTBOUND = 1
    INBOUND = 2
    BOTH = 3


class IndirectionType(IntEnum):
    """What an indirection ID stands for."""

    LOCAL = 0
    NODE_SID_INDEX = 1
    NODE_SID_LABEL = 2
    BINDING_SID_INDEX = 3
    BINDING_SID_LABEL = 4
    TUNNEL_ID = 5


class LabelOperation(IntEnum):
    """A change to the MPLS label stack."""

    PUSH = 0
    POP = 1
    SWAP = 2


class GroupType(IntEnum):
    """What a group ID stands for."""

    INDIRECTION_ID = 1
    INTERFACE_GROUP = 2
    CATS = 3
    SAV = 4
    APN = 5


class VlanOperation(IntFlag):
    """A change to the VLAN tags. The wire has a bit for each, so a neighbour can set several."""

    POP = 0x10
    PUSH = 0x08
    SWAP = 0x04
    REWRITE_INNER = 0x02
    REWRITE_OUTER = 0x01


NO_VLAN_OPERATION = VlanOperation(0)


class Carrier(IntEnum):
    """The kind of element in which an unknown action arrived."""

    COMMUNITY = 0
    IPV6_COMMUNITY = 1
    SUB_TLV = 2
    CONTAINER = 3


@dataclass(frozen=True, slots=True)
class Action:
    """The base of all actions."""


@dataclass(frozen=True, slots=True)
class ChainOperation(Action):
    """Set how failures of the actions after this one are handled."""

    on_failure: OnFailure
    implementation_order: bool = False
    failure_value: int = 0


@dataclass(frozen=True, slots=True)
class InterfaceSet(Action):
    """Apply the rule only on a group of interfaces. Several add up."""

    asn: int
    group: int
    direction: Direction
    transitive: bool = True


@dataclass(frozen=True, slots=True)
class Accept(Action):
    """Forward the packet as if no rule had matched."""


@dataclass(frozen=True, slots=True)
class Discard(Action):
    """Drop the packet."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ByteRate(Action):
    """Drop what exceeds `rate` bytes a second. The AS number only says who asked."""

    asn: int = 0
    rate: float


@dataclass(frozen=True, slots=True, kw_only=True)
class PacketRate(Action):
    """Drop what exceeds `rate` packets a second. The AS number only says who asked."""

    asn: int = 0
    rate: float


@dataclass(frozen=True, slots=True)
class Sample(Action):
    """Sample and log the traffic."""


@dataclass(frozen=True, slots=True)
class Continue(Action):
    """Go on to later rules. This is the bit that RFC 8955 calls terminal."""


@dataclass(frozen=True, slots=True)
class Copy(Action):
    """Copy the packet to a place that the router's own configuration names."""


@dataclass(frozen=True, slots=True)
class RedirectVrf(Action):
    """Route the packet in the VRF that imports `target`."""

    target: RouteTarget


@dataclass(frozen=True, slots=True)
class MirrorVrf(Action):
    """Route a copy of the packet in the VRF that imports `target`."""

    target: RouteTarget


@dataclass(frozen=True, slots=True)
class RedirectIp(Action):
    """Forward the packet towards `address`."""

    address: IPv4Address | IPv6Address


@dataclass(frozen=True, slots=True)
class MirrorIp(Action):
    """Forward a copy of the packet towards `address`."""

    address: IPv4Address | IPv6Address


@dataclass(frozen=True, slots=True)
class MarkDscp(Action):
    """Rewrite the DSCP field."""

    dscp: int


@dataclass(frozen=True, slots=True)
class L2Information(Action):
    """Associate the traffic with the parameters of an L2 service."""

    encapsulation: int
    control_flags: int = 0
    mtu: int = 0


@dataclass(frozen=True, slots=True)
class ETree(Action):
    """Associate the traffic with E-Tree information, whose format no draft defines."""

    value: bytes


@dataclass(frozen=True, slots=True)
class SfcClassifier(Action):
    """Put the packet on a service function path (RFC 9015, section 7.4)."""

    path: int
    index: int = 0
    function_type: int = 0


@dataclass(frozen=True, slots=True)
class RedirectIndirection(Action):
    """Send the packet, or a copy of it, along the path that an indirection ID stands for."""

    type: IndirectionType
    id: int
    sequence: int = 0
    copy: bool = False


@dataclass(frozen=True, slots=True)
class MplsLabel(Action):
    """Push, pop or swap one MPLS label. `order` ranks several such actions."""

    order: int
    operation: LabelOperation
    label: int = 0
    exp: int = 0
    bottom_of_stack: bool = False
    ttl: int = 0


@dataclass(frozen=True, slots=True)
class NrpId(Action):
    """Encapsulate the packet with the ID of a network resource partition."""

    id: int
    global_scope: bool = False


@dataclass(frozen=True, slots=True)
class GroupId(Action):
    """Set the packet's group ID."""

    type: GroupType
    id: int


@dataclass(frozen=True, slots=True)
class Vlan(Action):
    """Change the VLAN tags in up to two steps."""

    first_operation: VlanOperation = NO_VLAN_OPERATION
    second_operation: VlanOperation = NO_VLAN_OPERATION
    first_vlan_id: int = 0
    second_vlan_id: int = 0
    first_pcp: int = 0
    first_dei: bool = False
    second_pcp: int = 0
    second_dei: bool = False


@dataclass(frozen=True, slots=True)
class Tpid(Action):
    """Replace the protocol identifier of the inner tag, the outer tag or both."""

    inner: int | None = None
    outer: int | None = None


@dataclass(frozen=True, slots=True)
class Unknown(Action):
    """An action that we cannot read. It is shown and passed on, and never applied."""

    carrier: Carrier
    type: int
    value: bytes
