"""What a flow specification NLRI says."""

from typing import NamedTuple

from bgp_bridge.flow.match import DependentChain, Match
from bgp_bridge.flow.precedence import precedence_key
from bgp_bridge.flow.values import Prefix


class FlowNlri(NamedTuple):
    """One rule as its NLRI carries it."""

    match: Match
    rd: bytes | None = None
    order: int | None = None
    """The user order of FSv2. None in a rule decoded from FSv1."""
    dependency: DependentChain | None = None
    identifier: int = 0
    """Only in the 2021 layout."""
    actions: tuple[bytes, ...] = ()
    """Only in the 2021 layout: the value of each action TLV."""
    extended: bool = False
    """It uses the Extended IP filter type although neither its match nor its chain needs that."""

    def precedence(self) -> bytes:
        """Return its sort key among the rules of its own user order, or among the FSv1 rules."""
        version = 1 if self.order is None else 2
        return precedence_key(self.match, version, self.rd, self.extended or bool(self.dependency))


class Destination(NamedTuple):
    """What a rule is validated by (RFC 8955 section 6)."""

    afi: int | None
    """None where the rule has no IP destination by its nature: L2, MPLS, SFC, an unknown filter."""
    rd: bytes | None
    prefix: Prefix | None
    """None also for an IPv6 prefix with an offset (RFC 8956 section 5)."""
