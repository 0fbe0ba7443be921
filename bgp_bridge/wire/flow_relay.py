"""Passing a received flow specification route on to another neighbour."""

from collections.abc import Iterator
from functools import lru_cache

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import KIND_NAMED
from bgp_bridge.flow.chain import every_action
from bgp_bridge.wire.action_communities import (
    community_actions,
    encode_communities,
    is_transitive,
    with_communities,
)
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.container import (
    WIDE_COMMUNITY,
    Container,
    container_to_step,
    encode_step,
    join_containers,
    split_containers,
)
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import (
    decode_actions,
    decode_route,
    has_nlri_actions,
    kept_within_as,
    require_ipv6_communities,
    require_supported,
)
from bgp_bridge.wire.nlri import relay_nlri
from bgp_bridge.wire.profile import Profile

_RATE_TYPES = (b"\x80\x06", b"\x80\x0c")
_RATE_ACTIONS = frozenset({"discard", "rate-limit-bytes", "rate-limit-packets", "unknown"})


def relay(
    family: Family,
    nlri: bytes,
    attributes: PathAttributes,
    source: Profile,
    target: Profile,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
    *,
    external: bool = False,
) -> tuple[bytes, PathAttributes]:
    """A well-formed route as `target` can take it. Raises Inexpressible.

    The octets change only where the target speaks another dialect. `external` says that the
    target is in another AS: a route whose actions may not go there is withheld whole.
    """
    relayed = attributes
    if not _only_rates(attributes) or not _RATE_ACTIONS.isdisjoint(target.unsupported_actions):
        relayed = _relay_attributes(family, attributes, source, target, codepoints, external)
    if target.unsupported_actions and has_nlri_actions(family, source):
        for rule in decode_route(family, nlri, attributes, source, codepoints):
            require_supported(every_action((), rule.chain), target)
    return relay_nlri(family, nlri, source, target, codepoints), relayed


def _only_rates(attributes: PathAttributes) -> bool:
    """Rates have no dialects, and they differ from rule to rule, which would defeat the cache."""
    for community in attributes.ext_communities:
        if not community.startswith(_RATE_TYPES):
            return False
    return attributes.container is None and not attributes.ipv6_ext_communities


@lru_cache(maxsize=4096)
def _relay_attributes(
    family: Family,
    attributes: PathAttributes,
    source: Profile,
    target: Profile,
    codepoints: CodePoints,
    external: bool,
) -> PathAttributes:
    version = family.flow_version or 0
    actions, chain, _ = decode_actions(family, attributes, source, codepoints)
    require_supported(every_action(actions, chain), target)
    if external:
        if reason := kept_within_as(actions, chain):
            raise Inexpressible(reason)
        for community in (*attributes.ext_communities, *attributes.ipv6_ext_communities):
            if not is_transitive(community) and community_actions(
                community, b"", version, codepoints
            ):
                raise Inexpressible("a non-transitive action may not cross an AS border")
    relayed = _in_redirect_dialect(attributes, version, target, codepoints)
    require_ipv6_communities(relayed.ipv6_ext_communities, target)
    containers = list(_containers(attributes, version, source, target, codepoints, external))
    if containers != list(split_containers(attributes.container)):
        relayed = relayed._replace(container=join_containers(containers))
    return relayed


def _in_redirect_dialect(
    attributes: PathAttributes, version: int, target: Profile, codepoints: CodePoints
) -> PathAttributes:
    """Rewrite the redirects, if the target expects other community types for them."""
    redirects: dict[bytes, a.Action] = {}
    others = []
    for community in (*attributes.ext_communities, *attributes.ipv6_ext_communities):
        match community_actions(community, attributes.next_hop, version, codepoints):
            case [a.RedirectIp() | a.MirrorIp() | a.RedirectVrf() as action]:
                redirects[community] = action
            case _:
                others.append(community)
    wanted = encode_communities(dict.fromkeys(redirects.values()), version, target, codepoints)
    communities = (*wanted.ext_communities, *wanted.ipv6_ext_communities)
    if {each[:2] for each in communities} == {each[:2] for each in redirects}:
        return attributes
    bare = attributes._replace(
        next_hop=wanted.next_hop, ext_communities=(), ipv6_ext_communities=()
    )
    return with_communities(bare, (*others, *communities))


def _is_unread_chain_operation(action: a.Action) -> bool:
    """It is the one action whose octets differ between the layouts."""
    return isinstance(action, a.Unknown) and action.type == KIND_NAMED["chain-operation"].type


def _containers(
    attributes: PathAttributes,
    version: int,
    source: Profile,
    target: Profile,
    codepoints: CodePoints,
    external: bool,
) -> Iterator[Container]:
    for container in split_containers(attributes.container):
        holds_actions = version == 2 and container.type != WIDE_COMMUNITY
        if external and not container.crosses_as:
            if holds_actions:
                raise Inexpressible("a container that may hold actions may not cross an AS border")
        elif (
            holds_actions
            and container.type == codepoints.action_container
            and source.fsv2_layout is not target.fsv2_layout
        ):
            step = container_to_step(container, source.fsv2_layout)
            if any(map(_is_unread_chain_operation, step.actions)):
                raise Inexpressible("an unknown chain operation cannot be put in another layout")
            yield container._replace(contents=encode_step(step, target.fsv2_layout))
        else:
            yield container
