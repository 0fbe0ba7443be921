"""The layouts of flow specification NLRI, as tables. A new draft revision is a new table here."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from bgp_bridge.flow import components as table
from bgp_bridge.flow.components import COMPONENTS, IP_KINDS, Component, Kind
from bgp_bridge.wire.family import AFI_IPV4, AFI_IPV6, AFI_L2, AFI_L2VPN, AFI_SFC
from bgp_bridge.wire.profile import Fsv2Layout

AFI_OF_KIND = {Kind.IPV4: AFI_IPV4, Kind.IPV6: AFI_IPV6, Kind.L2: AFI_L2, Kind.SFC: AFI_SFC}
KIND_OF_AFI = {afi: kind for kind, afi in AFI_OF_KIND.items()} | {AFI_L2VPN: Kind.L2}


@dataclass(frozen=True, eq=False)
class Registry:
    """How the components of one header are numbered and framed."""

    name: str
    """What a message calls the layout."""
    numbers: Mapping[Component, int]
    has_lengths: bool
    """Whether a length octet follows the type. Without one, only prefixes and lists can be sent."""
    version: int = 1
    """2 where a type may repeat and values take their FSv2 sizes."""
    components: Mapping[int, Component] = field(init=False)

    def __post_init__(self) -> None:
        inverse = {number: component for component, number in self.numbers.items()}
        object.__setattr__(self, "components", inverse)


def _numbers(kind: Kind, extended: bool = False) -> dict[Component, int]:
    return {c: c.number for c in COMPONENTS[kind] if extended or not c.extended}


FSV1_IP = {kind: Registry("FSv1", _numbers(kind), has_lengths=False) for kind in IP_KINDS}
FSV1_L2 = Registry("L2 flowspec", _numbers(Kind.L2), has_lengths=True)

TUNNEL_HEADERS = {
    kind: Registry(f"a {kind} header", _numbers(kind), has_lengths=True) for kind in table.TUNNELS
}

# GoBGP follows an early revision of the L2VPN draft, with one number space for L2 and IP.
GOBGP_L2_NUMBERS = {c: c.number + 13 for c in COMPONENTS[Kind.L2] if c.number <= 11}
GOBGP_IP_NUMBERS = {
    kind: {c: number for c, number in _numbers(kind).items() if not c.is_prefix}
    for kind in IP_KINDS
}


class Filter(Enum):
    """What a TLV of an FSv2 NLRI holds."""

    IP_BASIC = auto()
    EXTENDED_IP = auto()
    MPLS = auto()
    L2 = auto()
    SFC = auto()
    TUNNEL = auto()
    ACTIONS = auto()

    __hash__ = object.__hash__


@dataclass(frozen=True, eq=False)
class Revision:
    """One revision of the FSv2 NLRI."""

    name: str
    header: struct.Struct
    """A TLV's order, second field, type and length."""
    has_dependency: bool
    """Whether the second field is the dependent filter chain. Otherwise it is an identifier."""
    types: Mapping[Filter, int]
    with_family: frozenset[Filter]
    """The filters whose value starts with the AFI and SAFI outside VPN families too."""
    basic: Mapping[Kind, Registry]
    extended: Mapping[Kind, Registry]
    filters: Mapping[int, Filter] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "filters", {n: kind for kind, n in self.types.items()})


def _registries(
    name: str, numbers: Mapping[Kind, Mapping[Component, int]]
) -> Mapping[Kind, Registry]:
    return {kind: Registry(name, numbers[kind], has_lengths=True, version=2) for kind in numbers}


_BASIC = {kind: _numbers(kind) for kind in (*IP_KINDS, Kind.L2, Kind.MPLS, Kind.SFC)}
_NAME_2021 = "the 2021 layout of FSv2"

REVISIONS = {
    Fsv2Layout.IP_BASIC_00: Revision(
        name="FSv2",
        header=struct.Struct("!IQHH"),
        has_dependency=True,
        types={
            Filter.IP_BASIC: 1,
            Filter.EXTENDED_IP: 2,
            Filter.MPLS: 3,
            Filter.L2: 4,
            Filter.SFC: 5,
            Filter.TUNNEL: 6,
        },
        with_family=frozenset({Filter.L2, Filter.SFC}),
        basic=_registries("this FSv2 filter type", _BASIC),
        extended=_registries("FSv2", {kind: _numbers(kind, True) for kind in IP_KINDS}),
    ),
    Fsv2Layout.DRAFT_2021: Revision(
        name=_NAME_2021,
        header=struct.Struct("!IIHH"),
        has_dependency=False,
        types={Filter.IP_BASIC: 1, Filter.ACTIONS: 2, Filter.L2: 3, Filter.SFC: 4},
        with_family=frozenset({Filter.IP_BASIC, Filter.L2, Filter.SFC}),
        basic=_registries(_NAME_2021, {**_BASIC, Kind.IPV6: {**_BASIC[Kind.IPV6], table.SID: 14}}),
        extended={},
    ),
}
