"""What a route looks like on its way to a neighbour (RFC 4271 section 5, RFC 4456 section 8)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from bgp_bridge.caching import sized_cache
from bgp_bridge.speaker.config import Identity
from bgp_bridge.speaker.families import FamilyHandler
from bgp_bridge.speaker.policy import ExportPolicy, RouteFilter, Routes, with_communities
from bgp_bridge.speaker.rib import Rib
from bgp_bridge.speaker.routes import DEFAULT_LOCAL_PREF, Announcement, Path, Source
from bgp_bridge.wire.attribute_codec import (
    Code,
    attribute_bounds,
    encode_attributes,
    encode_ext_communities,
)
from bgp_bridge.wire.attributes import (
    NO_ADVERTISE,
    NO_EXPORT,
    NO_EXPORT_SUBCONFED,
    PathAttributes,
    prepend,
)
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.sizes import attributes_size
from bgp_bridge.wire.update import room_for_nlri

_IPV4_UNICAST = Family.IPV4_UNICAST  # Reading an Enum member is slow.
_NON_TRANSITIVE = 0x40
_REMEMBERED_ROUTES = 250_000
_EXT_COMMUNITIES = PathAttributes._fields.index("ext_communities")


class Export(NamedTuple):
    """A route, ready to be packed."""

    family: Family
    key: bytes
    nlri: bytes
    next_hop: bytes
    attributes: bytes


class Withheld(NamedTuple):
    """Why a route is not sent."""

    reason: str
    by_policy: bool = False
    """False if the neighbour cannot take it, which an operator will want to know."""


_Relayed = tuple[Path, Export | None, str | None]
"""A path, and its route or else why the neighbour cannot take it."""


@dataclass(frozen=True, slots=True)
class Terms:
    """All that decides the bytes of a route. Neighbours on equal terms share an Exporter."""

    identity: Identity
    external: bool
    four_octet_as: bool
    max_length: int
    profile: Profile
    policy: ExportPolicy

    @property
    def codepoints(self) -> CodePoints:
        """The code points in use."""
        return self.identity.codepoints


class Exporter:
    """Applies export policy and encodes, once for all the neighbours that share it."""

    def __init__(self, terms: Terms, handlers: Mapping[Family, FamilyHandler], rib: Rib) -> None:
        self._rib = rib
        self._terms = terms
        self._handlers = handlers
        self._filters = terms.policy.filter != RouteFilter()
        self._sends_none = terms.policy.routes is Routes.NONE
        self._encoded = sized_cache(4096, lambda _, each, _source: attributes_size(each))(
            self._encode
        )
        self._surroundings = lru_cache(maxsize=256)(self._encode_surroundings)
        self._relayed: defaultdict[Family, dict[bytes, _Relayed]] = defaultdict(dict)
        self.translates = False
        """Whether the NLRI of any received route has been changed to another dialect."""

    def own(self, announcement: Announcement, local_address: str) -> Export | Withheld:
        """One of this node's own routes."""
        family, nlri, attributes = announcement
        if self._sends_none:
            return Withheld("export policy: no route is sent to this neighbor", by_policy=True)
        if not attributes.next_hop and not family.flow_version:
            try:
                next_hop = self._handlers[family].next_hop_for(local_address)
            except Inexpressible as error:
                return Withheld(error.reason)
            attributes = attributes._replace(next_hop=next_hop)
        return self._export(family, nlri, attributes, None)

    def relayed(
        self, family: Family, keys: Sequence[bytes], paths: Sequence[Path | None]
    ) -> tuple[list[Export | None], list[tuple[bytes, str]]]:
        """Each key's path as a route, and the reason for each that the neighbour cannot take."""
        remembered = self._relayed[family]
        if len(remembered) >= _REMEMBERED_ROUTES:
            remembered.clear()
        exports: list[Export | None] = []
        inexpressible = []
        for key, path in zip(keys, paths, strict=True):
            known = remembered.get(key)
            if path is None:
                # It may be barred to this neighbour alone, and still be of use to the others.
                if known and known[0] not in self._rib.paths(family, key):
                    del remembered[key]
                exports.append(None)
                continue
            if known is None or known[0] is not path:
                known = remembered[key] = self._relay_once(family, key, path)
            exports.append(known[1])
            if known[2]:
                inexpressible.append((key, known[2]))
        return exports, inexpressible

    def forget(self, family: Family, keys: Iterable[bytes]) -> None:
        """These routes were withdrawn."""
        for key in keys:
            self._relayed[family].pop(key, None)

    def _relay_once(self, family: Family, key: bytes, path: Path) -> _Relayed:
        result = self._relay(family, path.nlri or key, path)
        if isinstance(result, Withheld):
            return path, None, None if result.by_policy else result.reason
        self.translates |= result.key != key
        return path, result, None

    def _relay(self, family: Family, nlri: bytes, path: Path) -> Export | Withheld:
        terms, handler = self._terms, self._handlers[family]
        communities = path.attributes.communities
        if NO_ADVERTISE in communities or (
            terms.external and (NO_EXPORT in communities or NO_EXPORT_SUBCONFED in communities)
        ):
            return Withheld("a well-known community forbids it", by_policy=True)
        try:
            nlri, attributes = handler.relay(nlri, path, terms.profile, external=terms.external)
        except Inexpressible as error:
            return Withheld(error.reason)
        if terms.external:
            attributes = _without_non_transitive(attributes)
        return self._export(family, nlri, attributes, path.source)

    def _export(
        self, family: Family, nlri: bytes, attributes: PathAttributes, source: Source | None
    ) -> Export | Withheld:
        terms, handler = self._terms, self._handlers[family]
        if self._filters and (reason := self._objection(family, nlri, attributes)):
            return Withheld(f"export policy: {reason}", by_policy=True)
        try:
            encoded, room = self._encoded(family is _IPV4_UNICAST, attributes, source)
        except Inexpressible as error:
            return Withheld(error.reason)
        if len(nlri) > room:
            return Withheld(
                f"its UPDATE would take {terms.max_length - room + len(nlri)} octets, "
                f"and this session allows {terms.max_length}"
            )
        return Export(family, handler.key(nlri), nlri, attributes.next_hop, encoded)

    def _objection(self, family: Family, nlri: bytes, attributes: PathAttributes) -> str | None:
        terms, handler = self._terms, self._handlers[family]
        conditions, is_rule = terms.policy.filter, bool(family.flow_version)
        reason = conditions.community_objection(attributes)
        if conditions.allowed_actions and not reason:
            reason = conditions.action_objection(handler.actions(nlri, attributes, terms))
        if conditions.has_prefixes and not reason:
            reason = conditions.prefix_objection(handler.destinations(nlri, terms), is_rule=is_rule)
        return reason

    def _encode(
        self, with_next_hop: bool, attributes: PathAttributes, source: Source | None
    ) -> tuple[bytes, int]:
        communities = attributes.ext_communities
        if source or attributes.partial or not communities:
            encoded = self._encode_whole(with_next_hop, attributes, source)
        else:
            # Own rules differ in their actions, and seldom in anything else.
            others = (*attributes[:_EXT_COMMUNITIES], (), *attributes[_EXT_COMMUNITIES + 1 :])
            before, after = self._surroundings(with_next_hop, others)
            encoded = before + encode_ext_communities(communities) + after
        return encoded, room_for_nlri(self._terms.max_length, attributes.next_hop, encoded)

    def _encode_surroundings(
        self, with_next_hop: bool, others: tuple[Any, ...]
    ) -> tuple[bytes, bytes]:
        """The attributes of an own route before its extended communities, and those after."""
        encoded, end = self._encode_whole(with_next_hop, PathAttributes(*others), None), 0
        while end < len(encoded) and encoded[end + 1] < Code.EXTENDED_COMMUNITIES:
            _, end = attribute_bounds(encoded, end, len(encoded))
        return encoded[:end], encoded[end:]

    def _encode_whole(
        self, with_next_hop: bool, attributes: PathAttributes, source: Source | None
    ) -> bytes:
        terms, identity = self._terms, self._terms.identity
        attributes = with_communities(attributes, terms.policy.add_communities)
        if terms.external:
            attributes = attributes._replace(
                as_path=prepend(attributes.as_path, identity.asn),
                med=None if source else attributes.med,
                local_pref=None,
                originator_id=None,
                cluster_list=(),
            )
        else:
            if attributes.local_pref is None:
                attributes = attributes._replace(local_pref=DEFAULT_LOCAL_PREF)
            if source and not source.external:
                attributes = attributes._replace(
                    originator_id=attributes.originator_id or source.router_id,
                    cluster_list=(identity.cluster_id, *attributes.cluster_list),
                )
        return encode_attributes(
            attributes, four_octet_as=terms.four_octet_as, with_next_hop=with_next_hop
        )


def _without_non_transitive(attributes: PathAttributes) -> PathAttributes:
    """RFC 4360 section 6 and RFC 5701 section 2."""
    short, long = attributes.ext_communities, attributes.ipv6_ext_communities
    if not any(community[0] & _NON_TRANSITIVE for community in (*short, *long)):
        return attributes
    return attributes._replace(
        ext_communities=tuple(c for c in short if not c[0] & _NON_TRANSITIVE),
        ipv6_ext_communities=tuple(c for c in long if not c[0] & _NON_TRANSITIVE),
    )
