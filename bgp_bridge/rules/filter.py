"""One entry of the filter table: a rule that the node holds, and where it came from."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from bgp_bridge.flow.precedence import precedence_key
from bgp_bridge.flow.rule import Rule
from bgp_bridge.rules.own import OwnRule, traffic_of
from bgp_bridge.speaker.routes import Path
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import decode_route

Route = tuple[Family, bytes]

LAST_ORDER = 2**32 - 1
LOCAL = "local"


class Filter(NamedTuple):
    """A rule in one family. Filters sort in match order, and never tie."""

    order: int
    rank: bytes
    """Its place among the filters of the same order."""
    id: str
    family: Family
    nlri: bytes
    rule: Rule
    """As its best source states it."""
    traffic: Hashable
    owner: OwnRule | None
    """The configured rule behind it, which outranks every received path."""
    paths: Sequence[Path]
    """The received paths, best first."""

    @property
    def valid(self) -> bool:
        """Whether its best source may be used."""
        return self.owner is not None or self.paths[0].valid

    @property
    def origin(self) -> Hashable:
        """Who originated its best source."""
        return LOCAL if self.owner else origin_of(self.paths[0])

    def origins(self) -> Iterator[Hashable]:
        """Who originated each of its valid sources."""
        if self.owner:
            yield LOCAL
        yield from (origin_of(path) for path in self.paths if path.valid)


def originator_id(path: Path) -> int:
    """The BGP identifier of the speaker that brought a route to this AS, as far as BGP tells."""
    return path.attributes.originator_id or path.source.router_id


def origin_of(path: Path) -> Hashable:
    """Equal for the routes of one originator, whichever reflector passed them on."""
    return originator_id(path), path.attributes.as_path


def filter_id(family: Family, nlri: bytes, part: int = 1) -> str:
    """The key of a filter. `part` counts the rules of an NLRI that holds several."""
    return f"{family}:{nlri.hex()}" if part == 1 else f"{family}:{nlri.hex()}:{part}"


def route_of(own: OwnRule) -> Route:
    """The one route under which a configured rule is listed."""
    return own.forms[0].family, own.forms[0].nlri


def build_filters(
    route: Route, owner: OwnRule | None, paths: Sequence[Path], fsv1_order: int
) -> tuple[Filter, ...]:
    """The filters of one route, from its sources; none if it has none."""
    family, nlri = route
    if owner:
        rules: tuple[Rule, ...] = (owner.rule,)
    elif paths:
        source = paths[0].source
        rules = decode_route(family, nlri, paths[0].attributes, source.profile, source.codepoints)
    else:
        return ()
    return tuple(
        Filter(
            fsv1_order if rule.order is None else rule.order,
            _rank(rule),
            filter_id(family, nlri, part),
            family,
            nlri,
            rule,
            owner.traffic if owner else traffic_of(rule),
            owner,
            paths,
        )
        for part, rule in enumerate(rules, 1)
    )


def _rank(rule: Rule) -> bytes:
    """FSv2 goes before FSv1 (draft-hares-idr-fsv2-ip-basic-00 section 4.3)."""
    if rule.order is None:
        return b"\1" + precedence_key(rule.match, 1, rule.rd)
    return b"\0" + precedence_key(rule.match, 2, rule.rd, rule.extended or bool(rule.dependency))
