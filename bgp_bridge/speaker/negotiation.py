"""What our OPEN offers, and what two OPEN messages settle."""

from collections.abc import Iterable
from dataclasses import dataclass

from bgp_bridge.speaker.config import DEFAULT_HOLD_TIME, Identity, SessionConfig
from bgp_bridge.wire.errors import ErrorCode, SessionReset
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.messages import MAX_EXTENDED_LENGTH, MAX_LENGTH
from bgp_bridge.wire.open import (
    FamilyNumber,
    GracefulRestart,
    Open,
    OpenError,
    multiprotocol_capabilities,
)
from bgp_bridge.wire.update import IPV4_UNICAST


@dataclass(frozen=True, slots=True)
class Agreement:
    """What two OPEN messages settle."""

    remote: Open
    families: frozenset[FamilyNumber]
    hold_time: int
    max_length: int
    graceful_restart: GracefulRestart | None
    """The neighbour's capability, if both sides sent one."""


def offer(
    identity: Identity, settings: SessionConfig, carried: Iterable[Family], *, restarted: bool
) -> Open:
    """Our OPEN. It names those of the neighbour's families that this speaker carries."""
    families = [family for family in carried if family in settings.families]
    numbers = tuple((family.afi, family.safi(identity.codepoints)) for family in families)
    # Rules are on disk and filters stay in the kernel, so forwarding state is always preserved.
    restart = GracefulRestart(settings.restart_time, restarted, dict.fromkeys(numbers, True))
    speaks_fsv2 = any(family.flow_version == 2 for family in families)
    return Open(
        identity.asn,
        settings.hold_time or (0 if settings.profile.zero_hold_time else DEFAULT_HOLD_TIME),
        identity.router_id,
        numbers,
        four_octet_as=True,
        route_refresh=True,
        extended_messages=settings.extended_messages,
        graceful_restart=restart if settings.graceful_restart else None,
        other_capabilities=((identity.codepoints.fsv2_capability, b""),) if speaks_fsv2 else (),
    )


def agree(local: Open, remote: Open, peer_as: int, *, zero_hold_time: bool) -> Agreement:
    """Check the neighbour's OPEN (RFC 4271 section 6.2), or raise SessionReset."""
    if remote.asn != peer_as:
        reason = f"the neighbor is in AS {remote.asn}, not {peer_as}"
        raise SessionReset(ErrorCode.OPEN, OpenError.PEER_AS, reason=reason)
    # RFC 6286 section 2.2
    if not remote.router_id or (remote.router_id, remote.asn) == (local.router_id, local.asn):
        reason = "the neighbor's router ID is zero or the same as ours"
        raise SessionReset(ErrorCode.OPEN, OpenError.IDENTIFIER, reason=reason)
    if remote.hold_time < 3 and (remote.hold_time or not zero_hold_time):
        reason = f"the neighbor asks for a hold time of {remote.hold_time} s"
        raise SessionReset(ErrorCode.OPEN, OpenError.HOLD_TIME, reason=reason)
    families = frozenset(local.families).intersection(remote.families or [IPV4_UNICAST])
    if not families:
        wanted = multiprotocol_capabilities(local.families)
        raise SessionReset(ErrorCode.OPEN, OpenError.CAPABILITY, wanted, "no family in common")
    extended = local.extended_messages and remote.extended_messages
    return Agreement(
        remote,
        families,
        min(local.hold_time, remote.hold_time),
        MAX_EXTENDED_LENGTH if extended else MAX_LENGTH,
        remote.graceful_restart if local.graceful_restart else None,
    )
