"""The values and interfaces through which the rest of flowconf uses the speaker."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import STANDARD, Profile

DEFAULT_LOCAL_PREF = 100


@dataclass(frozen=True, slots=True)
class Audience:
    """What an originator may know of the neighbour that it announces to."""

    address: str
    group: str | None = None
    families: frozenset[Family] = frozenset()
    profile: Profile = STANDARD
    codepoints: CodePoints = DEFAULT_CODEPOINTS
    external: bool = False
    peer_name: str | None = None
    """The name that its TLS certificate proved."""


class Announcement(NamedTuple):
    """One of this node's own routes.

    The speaker adds the AS_PATH and the default LOCAL_PREF. Outside the flow specification
    families, it also puts the session's local address in an empty next hop.
    """

    family: Family
    nlri: bytes
    attributes: PathAttributes


class Originator(Protocol):
    """A table of own routes. The speaker pulls them, because they differ by neighbour.

    Change the table and call `Speaker.refresh` with no pause between the two.
    """

    def keys(self) -> Iterable[Hashable]:
        """The key of every entry. The speaker copies them at once."""

    def announcements(self, key: Hashable, audience: Audience) -> Sequence[Announcement]:
        """The routes of one entry; none if it is gone or withheld.

        They are announced in this order, and withdrawn in the reverse.
        """


class DeliveryState(StrEnum):
    """Where an own route stands with one neighbour."""

    ADVERTISED = "advertised"  # Written to the socket.
    PENDING = "pending"
    WITHHELD = "withheld"
    DOWN = "down"


class Delivery(NamedTuple):
    """A delivery state, with the reason if the route is withheld."""

    state: DeliveryState
    reason: str | None = None


class VerdictState(StrEnum):
    """Whether a received route may be used."""

    VALID = "valid"
    INVALID = "invalid"  # It failed validation.
    REFUSED = "refused"  # Import policy does not allow it.


class Verdict(NamedTuple):
    """The judgement of a received route, with the reason unless it is valid."""

    state: VerdictState
    reason: str | None = None


VALID = Verdict(VerdictState.VALID)


@dataclass(eq=False, slots=True)
class Source:
    """One session with a neighbour, as the origin of received routes."""

    address: str
    router_id: int
    peer_as: int
    external: bool
    profile: Profile = STANDARD
    codepoints: CodePoints = DEFAULT_CODEPOINTS
    group: str | None = None
    client: bool = False
    """Whether it is a route reflector client."""
    ended: bool = False
    peer_name: str | None = None
    """The name that its TLS certificate proved."""


class Path:
    """A route from one neighbour. Routes that arrived alike share one; never change it."""

    __slots__ = ("attributes", "nlri", "received", "source", "valid", "verdict")

    def __init__(
        self,
        source: Source,
        attributes: PathAttributes,
        verdict: Verdict = VALID,
        nlri: bytes | None = None,
        received: PathAttributes | None = None,
    ) -> None:
        self.source = source
        self.attributes = attributes
        """As received, but for the local preference and communities that import policy sets."""
        self.received = received or attributes
        self.verdict = verdict
        self.valid = verdict.state is VerdictState.VALID
        self.nlri = nlri
        """The NLRI as received if that is not its key in the RIB, as with a labelled route."""

    def judged(self, verdict: Verdict) -> "Path":
        """The same path with another verdict."""
        return Path(self.source, self.attributes, verdict, self.nlri, self.received)

    @property
    def stale(self) -> bool:
        """Whether its session is over and it is kept for a graceful restart."""
        return self.source.ended

    def __repr__(self) -> str:
        return f"Path({self.source.address}, {self.verdict}, {self.attributes})"


class Listener:
    """Hears of the speaker's events, in batches. Override those of interest, and be quick."""

    def routes_changed(self, family: Family, nlris: Collection[bytes]) -> None:
        """A path to each of these NLRI came, went or changed."""

    def delivered(self, address: str, originator: Originator, keys: Collection[Hashable]) -> None:
        """The delivery of these entries to a neighbour is settled, and may have changed."""

    def session_changed(self, address: str) -> None:
        """A neighbour came up, went down, was added or removed, or has a new audience."""

    def state_changed(self, address: str) -> None:
        """A neighbour's session state changed in any way, if only from connect to active."""

    def end_of_rib(self, address: str, family: Family) -> None:
        """A neighbour has sent its whole table, and its stale routes are gone."""


class RouteCheck(Protocol):
    """An import and export policy that a feature adds. Call `Speaker.recheck` when it changes."""

    def families(self) -> Collection[Family]:
        """The families that it judges at present."""

    def amend(self, family: Family, attributes: PathAttributes, source: Source) -> PathAttributes:
        """The attributes of received routes, as they are to be used and passed on."""

    def refuse(self, family: Family, nlri: bytes, path: Path) -> str | None:
        """Why a received route must be refused, or None."""

    def withhold(self, family: Family, nlri: bytes, path: Path, audience: Audience) -> str | None:
        """Why this neighbour must not get a path, or None. It then gets the next best."""
