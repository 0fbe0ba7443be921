"""The speaker's configuration, as immutable values. The defaults here are the documented ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from ipaddress import IPv4Network, IPv6Network

from bgp_bridge.speaker.policy import ExportPolicy, ImportPolicy
from bgp_bridge.speaker.sockets import Protection, Tcp, Transport
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import STANDARD, Profile

BGP_PORT = 179
DEFAULT_HOLD_TIME = 90
DEFAULT_FAMILIES = frozenset(
    {Family.IPV4_FLOWSPEC, Family.IPV6_FLOWSPEC, Family.IPV4_FSV2, Family.IPV6_FSV2}
)

Endpoint = tuple[str, int]


@dataclass(frozen=True, slots=True)
class Identity:
    """Who this speaker is. A change restarts every session."""

    asn: int
    router_id: int
    cluster_id: int
    codepoints: CodePoints = DEFAULT_CODEPOINTS


@dataclass(frozen=True, slots=True)
class SessionConfig:
    """The settings that are fixed for the life of a session. A change restarts it."""

    peer_as: int
    port: int = BGP_PORT
    local_address: str | None = None
    families: frozenset[Family] = DEFAULT_FAMILIES
    profile: Profile = STANDARD
    hold_time: int = DEFAULT_HOLD_TIME
    extended_messages: bool = True
    graceful_restart: bool = True
    restart_time: int = 120
    enforce_first_as: bool = True
    protection: Protection = field(default_factory=Protection)
    transport: Transport = field(default_factory=Tcp)


@dataclass(frozen=True, slots=True)
class ValidationConfig:
    """Which conditions a neighbour's flow rules must meet (RFC 8955 section 6, RFC 9117)."""

    enabled: bool = True
    require_destination: bool = True
    trust_local_origin: bool = True
    trusted_as: frozenset[int] = frozenset()
    check_originator: bool = True
    check_more_specifics: bool = True
    check_leftmost_as: bool = True
    check_roa: bool = True
    accept_non_ip: bool = False


class LimitAction(StrEnum):
    """What becomes of a neighbour that sends too many routes."""

    RESET = "reset"
    DISCARD = "discard"


@dataclass(frozen=True, slots=True)
class RouteLimit:
    """The most routes held from one neighbour, over all families."""

    maximum: int | None = None
    action: LimitAction = LimitAction.RESET
    hold_down: int = 300


@dataclass(frozen=True, slots=True)
class NeighborConfig:
    """One neighbour, with its group's settings merged in. All but `session` change live."""

    session: SessionConfig
    group: str | None = None
    enabled: bool = True
    shutdown_message: str = ""
    passive: bool = False
    client: bool = False
    connect_retry: int = 30
    stale_time: int = 360
    import_policy: ImportPolicy = field(default_factory=ImportPolicy)
    export_policy: ExportPolicy = field(default_factory=ExportPolicy)
    validation: ValidationConfig = field(default_factory=ValidationConfig)
    limit: RouteLimit = field(default_factory=RouteLimit)


@dataclass(frozen=True, slots=True)
class NeighborRange:
    """Whoever connects from `prefix` becomes a neighbour with these settings."""

    prefix: IPv4Network | IPv6Network
    template: NeighborConfig
    max_neighbors: int = 1024


@dataclass(frozen=True, slots=True)
class SpeakerConfig:
    """Everything under the `bgp` container. Addresses are in canonical text form."""

    identity: Identity
    listen: tuple[Endpoint, ...] = ()
    neighbors: Mapping[str, NeighborConfig] = field(default_factory=dict)
    ranges: tuple[NeighborRange, ...] = ()
    deferral_time: int = 60
    rpki_caches: tuple[Endpoint, ...] = ()
