"""Whole flow specification routes: a rule to and from its NLRI and path attributes.

Nothing is ever left out of a route to make it fit. With no action, a route accepts in FSv1 and
drops in FSv2, so one that would lose an action is withheld instead.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import canonical, kind_of
from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.chain import Step, every_action, states_action
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.flow.rule import Rule
from bgp_bridge.wire.action_communities import (
    decode_communities,
    decode_route_targets,
    encode_communities,
    encode_route_target,
    may_be_malformed,
    with_communities,
)
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.container import (
    WIDE_COMMUNITY,
    container_to_step,
    decode_step,
    encode_step,
    join_containers,
    split_containers,
    step_to_container,
)
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.nlri import FlowNlri, decode_nlri, encode_nlri
from bgp_bridge.wire.profile import STANDARD, Fsv2Layout, Profile

_IP_FSV1 = frozenset(
    {Family.IPV4_FLOWSPEC, Family.IPV6_FLOWSPEC, Family.IPV4_VPN_FLOWSPEC, Family.IPV6_VPN_FLOWSPEC}
)
_NO_ATTRIBUTES = PathAttributes()
_CACHED = 4096  # Rules by the thousand share a few sets of actions.


class Carried(NamedTuple):
    """What the path attributes of a flow specification route say."""

    actions: tuple[Action, ...]
    chain: tuple[Step, ...]
    route_targets: tuple[RouteTarget, ...]


def encode_rule(
    rule: Rule,
    family: Family,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
    *,
    external: bool = False,
) -> tuple[bytes, PathAttributes]:
    """The route that says exactly this rule to a neighbour. Raises Inexpressible.

    `external` says that the neighbour is in another AS.
    """
    attributes = encode_rule_attributes(rule, family, profile, codepoints, external=external)
    return encode_rule_nlri(rule, family, profile, codepoints), attributes


def encode_rule_attributes(
    rule: Rule,
    family: Family,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
    *,
    external: bool = False,
) -> PathAttributes:
    """A rule's path attributes alone, which its match has no bearing on. Raises Inexpressible."""
    return _encode_attributes(
        rule.actions, rule.chain, rule.route_targets, family, profile, codepoints, external
    )


def encode_rule_nlri(
    rule: Rule,
    family: Family,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> bytes:
    """A rule's NLRI alone, whether or not its attributes could be sent. Raises Inexpressible."""
    steps: tuple[bytes, ...] = ()
    if rule.chain and profile.actions_in_nlri and has_nlri_actions(family, profile):
        if not all(step.crosses_as and step.crosses_confederation for step in rule.chain):
            raise Inexpressible("inside the NLRI, a step has no flags to keep it within an AS")
        steps = tuple(encode_step(step, profile.fsv2_layout) for step in rule.chain)
    nlri = FlowNlri(
        rule.match, rule.rd, rule.order, rule.dependency, rule.identifier, steps, rule.extended
    )
    return encode_nlri(family, nlri, profile, codepoints)


@lru_cache(maxsize=_CACHED)
def _encode_attributes(
    actions: tuple[Action, ...],
    chain: tuple[Step, ...],
    route_targets: tuple[RouteTarget, ...],
    family: Family,
    profile: Profile,
    codepoints: CodePoints,
    external: bool,
) -> PathAttributes:
    if not states_action(actions, chain):
        raise Inexpressible("the rule states no action")
    if external and (reason := kept_within_as(actions, chain)):
        raise Inexpressible(reason)
    if profile.unsupported_actions:
        require_supported(every_action(actions, chain), profile)
    if family.flow_version == 1:
        actions, chain = _as_fsv1(actions, chain, route_targets, family), ()
    attributes = encode_communities(actions, family.flow_version or 0, profile, codepoints)
    if route_targets:
        attributes = with_communities(attributes, map(encode_route_target, route_targets))
    require_ipv6_communities(attributes.ipv6_ext_communities, profile)
    if not chain or (profile.actions_in_nlri and has_nlri_actions(family, profile)):
        return attributes
    number, layout = codepoints.action_container, profile.fsv2_layout
    containers = (step_to_container(step, number, layout) for step in chain)
    return attributes._replace(container=join_containers(containers))


def _as_fsv1(
    actions: tuple[Action, ...],
    chain: tuple[Step, ...],
    route_targets: tuple[RouteTarget, ...],
    family: Family,
) -> tuple[Action, ...]:
    """The unordered actions that say the same. FSv1 has no order, so only a lone step has them."""
    if chain:
        if actions or len(chain) > 1:
            raise Inexpressible("FSv1 cannot keep the order of an action chain")
        if not (chain[0].crosses_as and chain[0].crosses_confederation):
            raise Inexpressible("FSv1 cannot keep the actions of a step within an AS")
        actions = chain[0].actions
    for kind in map(kind_of, actions):
        if not kind.fsv1:
            raise Inexpressible(f"FSv1 has no {kind.name} action")
        if kind.ethernet and family in _IP_FSV1:
            raise Inexpressible(f"FSv1 has the {kind.name} action only for L2 and tunnel rules")
    if a.SfcClassifier in map(type, actions):
        if _mixes_sfc(actions):
            raise Inexpressible("in FSv1, sfc-classifier must be the only action (RFC 9015)")
        if not route_targets:
            raise Inexpressible("in FSv1, sfc-classifier needs a route target (RFC 9015)")
    return actions


def _mixes_sfc(actions: Iterable[Action]) -> bool:
    kinds = {type(action) for action in actions} - {a.Unknown}
    return a.SfcClassifier in kinds and len(kinds) > 1


def kept_within_as(actions: tuple[Action, ...], chain: tuple[Step, ...]) -> str | None:
    """Why a route with these actions must not cross an AS border, if it must not."""
    for step in chain:
        if not step.crosses_as:
            return f"step {step.order} of the action chain may not cross an AS border"
    if any(isinstance(action, a.InterfaceSet) and not action.transitive for action in actions):
        return "a non-transitive interface-set may not cross an AS border"
    return None


def require_supported(actions: Iterable[Action], profile: Profile) -> None:
    """Raise Inexpressible if a neighbour must not be sent one of these actions."""
    for kind in map(kind_of, actions):
        if kind.name in profile.unsupported_actions:
            raise Inexpressible(f"the neighbour does not support the {kind.name} action")


def require_ipv6_communities(communities: tuple[bytes, ...], profile: Profile) -> None:
    """Raise Inexpressible if a neighbour would lose these communities of attribute 25."""
    if communities and not profile.ipv6_communities:
        raise Inexpressible("the neighbour loses IPv6 extended communities, and the rule needs one")


def has_nlri_actions(family: Family, profile: Profile) -> bool:
    """Whether actions can lie inside the NLRI, so that the attributes may not tell them all."""
    return profile.fsv2_layout is Fsv2Layout.DRAFT_2021 and family.flow_version == 2


def decode_route(
    family: Family,
    nlri: bytes,
    attributes: PathAttributes = _NO_ATTRIBUTES,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> tuple[Rule, ...]:
    """The rules of a route, with just the actions that it states. Raises TreatAsWithdraw."""
    actions, chain, targets = decode_actions(family, attributes, profile, codepoints)
    return tuple(
        Rule(
            part.match,
            actions,
            _with_nlri_steps(chain, part, profile) if part.actions else chain,
            part.rd,
            targets,
            part.order,
            part.dependency,
            part.identifier,
            part.extended,
        )
        for part in decode_nlri(family, nlri, profile, codepoints)
    )


def _with_nlri_steps(chain: tuple[Step, ...], part: FlowNlri, profile: Profile) -> tuple[Step, ...]:
    return _in_order((*chain, *(decode_step(tlv, profile.fsv2_layout) for tlv in part.actions)))


def _in_order(steps: Iterable[Step]) -> tuple[Step, ...]:
    return tuple(sorted(dict.fromkeys(steps), key=lambda step: step.order))


@lru_cache(maxsize=_CACHED)
def decode_actions(
    family: Family, attributes: PathAttributes, profile: Profile, codepoints: CodePoints
) -> Carried:
    """Read the actions and route targets in a route's attributes. Raises TreatAsWithdraw."""
    actions = decode_communities(attributes, family.flow_version or 0, codepoints)
    containers = list(split_containers(attributes.container))
    steps = []
    if family.flow_version == 1:
        if _mixes_sfc(actions):
            raise TreatAsWithdraw("sfc-classifier comes with another action (RFC 9015, 7.4)")
    else:
        strangers = []
        for container in containers:
            if container.type == codepoints.action_container:
                steps.append(container_to_step(container, profile.fsv2_layout))
            elif container.type != WIDE_COMMUNITY:
                # It may hold actions under another code point; "no action" would mean discard.
                strangers.append(container.unknown_action())
        actions = canonical((*actions, *strangers))
    return Carried(actions, _in_order(steps), decode_route_targets(attributes))


def check_actions(
    family: Family,
    attributes: PathAttributes,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
    *,
    external: bool = False,
) -> None:
    """Raise TreatAsWithdraw if the actions in an UPDATE's attributes are malformed.

    So is a step that should not have left its AS, or its member AS of a confederation: without
    the step the route would do something else.
    """
    if attributes.container is None and not any(map(may_be_malformed, attributes.ext_communities)):
        return
    chain = decode_actions(family, attributes, profile, codepoints).chain
    if external and (reason := kept_within_as((), chain)):
        raise TreatAsWithdraw(reason)
    for step in chain:
        if not step.crosses_confederation and any(s.is_confederation for s in attributes.as_path):
            raise TreatAsWithdraw(
                f"step {step.order} of the action chain may not leave its member AS"
            )


def action_names(
    family: Family,
    nlri: bytes,
    attributes: PathAttributes,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> frozenset[str]:
    """The kinds of action that a route takes, for policy. Raises TreatAsWithdraw.

    A route that states none has the default of its version, `accept` or `discard`. `nlri` is read
    only where `has_nlri_actions`. `action_table.diverts` tells whether the result redirects.
    """
    version = family.flow_version
    if has_nlri_actions(family, profile):
        rules = decode_route(family, nlri, attributes, profile, codepoints)
        return frozenset().union(*(_names(rule.actions, rule.chain, version) for rule in rules))
    actions, chain, _ = decode_actions(family, attributes, profile, codepoints)
    return _names(actions, chain, version)


@lru_cache(maxsize=_CACHED)
def _names(actions: tuple[Action, ...], chain: tuple[Step, ...], version: int) -> frozenset[str]:
    names = {kind_of(action).name for action in every_action(actions, chain)}
    if not states_action(actions, chain):
        names.add("discard" if version == 2 else "accept")
    return frozenset(names)
