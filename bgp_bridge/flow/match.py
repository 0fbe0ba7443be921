"""What a rule matches, and the other values that its NLRI carries."""

from collections.abc import Iterator
from typing import NamedTuple

from bgp_bridge.flow.components import IP_KINDS, TUNNELS, Component, Kind
from bgp_bridge.flow.values import Prefix, Terms, Value, is_terms

Components = tuple[tuple[Component, Value], ...]


class Match(NamedTuple):
    """Tests on one header, and on the headers around it. A packet must pass all of them.

    An L2 match may have an IP match as `inner`. A tunnel match has an `outer` (L2 or IP) and may
    have an `inner`; its own components test the tunnel header.
    """

    kind: Kind
    components: Components = ()
    """Each component at most once, in the order of the table."""
    inner: "Match | None" = None
    outer: "Match | None" = None

    def get(self, component: Component) -> Value | None:
        """Return the value of a component of this header."""
        for present, value in self.components:
            if present is component:
                return value
        return None

    def terms(self, component: Component) -> Terms | None:
        """Return the operator list of a component of this header."""
        value = self.get(component)
        return value if is_terms(value) else None

    def replacing(self, component: Component, value: Value | None) -> "Match":
        """Return this match with a component set, or with None removed."""
        kept = [item for item in self.components if item[0] is not component]
        if value is not None:
            kept.append((component, value))
        return self._replace(components=tuple(sorted(kept, key=lambda item: item[0].number)))

    def parts(self) -> Iterator["Match"]:
        """Yield the match of each header, from the outside in."""
        if self.outer:
            yield from self.outer.parts()
        yield self
        if self.inner:
            yield from self.inner.parts()

    @property
    def is_empty(self) -> bool:
        """Whether it names neither a component nor a type of tunnel, as every NLRI must."""
        return not (self.components or self.outer or (self.inner and self.inner.components))

    @property
    def is_extended(self) -> bool:
        """Whether it has a component that only the Extended IP filter type carries."""
        return bool(self.components) and self.components[-1][0].extended

    @property
    def ip(self) -> "Match | None":
        """The match on the outermost IP header, if there is one."""
        if self.kind in IP_KINDS:
            return self
        part = self.outer or self.inner
        return part.ip if part else None

    @property
    def destination(self) -> Prefix | None:
        """The destination prefix of the outermost IP header, if there is one."""
        ip = self.ip
        if ip and ip.components:
            component, value = ip.components[0]
            if component.number == 1 and component.is_prefix:
                assert isinstance(value, Prefix)
                return value
        return None

    @property
    def only_destination(self) -> bool:
        """Whether it is an IP match whose one prefix is a destination without an offset."""
        prefix = self.destination if self.kind in IP_KINDS else None
        if prefix is None or prefix.offset:
            return False
        return len(self.components) == 1 or not self.components[1][0].is_prefix


def tunnel_match(kind: Kind, header: Components, outer: Match, inner: Match | None) -> Match:
    """Build a tunnel match, leaving out an inner part that says nothing."""
    if TUNNELS[kind].always_ethernet and inner == Match(Kind.L2):
        inner = None
    return Match(kind, header, inner, outer)


class DependentChain(NamedTuple):
    """A rule's place in a group that takes effect only when complete.

    See draft-hares-idr-fsv2-more-ip-filters-02 section 2.
    """

    id: int
    """1 to 2**24 - 1."""
    size: int
    """How many rules the group has."""
    item: int
    """Which of them this is, from 1."""
