"""Passing a received NLRI on to a neighbour with other limits or dialects."""

from bgp_bridge.flow.components import FILTER_TYPE, IPV6_FRAGMENT, Component, Form, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.values import AND, Prefix, ReceivedTerms, Value, is_terms
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.components import fit_terms
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import AFI_IPV4, Family
from bgp_bridge.wire.flow_nlri import FlowNlri
from bgp_bridge.wire.layouts import REVISIONS, Filter
from bgp_bridge.wire.nlri_scan import suits_any_dialect
from bgp_bridge.wire.nlri_v1 import check_length, decode_v1, encode_v1, in_gobgp_layout, value_of
from bgp_bridge.wire.nlri_v2 import decode_v2, encode_v2
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.reader import with_short

_OPERATION = 0x4F  # An operator octet without its last-term and size bits.


def relay_nlri(
    family: Family,
    nlri: bytes,
    source: Profile,
    target: Profile,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> bytes:
    """Return a well-formed NLRI as `target` can take it, or raise Inexpressible.

    The octets stay as they are unless the target would refuse or misread them.
    """
    if suits_any_dialect(family, nlri, target):
        return nlri
    same_layout = (
        source.fsv2_layout is target.fsv2_layout
        if family.flow_version == 2
        else in_gobgp_layout(family, source) == in_gobgp_layout(family, target)
    )
    if same_layout and source.ipv6_offset is target.ipv6_offset and _takes_anything(target):
        return nlri
    if family.flow_version == 1:
        rules: tuple[FlowNlri, ...] = (decode_v1(family, nlri, source),)
    else:
        rules = decode_v2(family, nlri, source, codepoints)
    if same_layout and not any(_needs_rewriting(family, r.match, source, target) for r in rules):
        if family.flow_version == 1:
            check_length(len(value_of(family, nlri)), target)
        return nlri
    if family.flow_version == 1:
        return encode_v1(family, rules[0], target)
    if any(rule.match.kind is Kind.UNKNOWN for rule in rules):
        raise Inexpressible("a filter that we cannot read cannot be put in another dialect")
    return with_short(b"".join(encode_v2(family, rule, target, codepoints)[2:] for rule in rules))


def _takes_anything(target: Profile) -> bool:
    no_limits = target.max_nlri_length is None and target.max_terms is None
    all_operators = target.constant_operators and target.not_equal_operator
    all_bits = target.wide_values and target.prefix_padding and target.ipv6_dont_fragment
    return no_limits and all_operators and all_bits


def _needs_rewriting(family: Family, match: Match, source: Profile, target: Profile) -> bool:
    if match.kind is Kind.UNKNOWN:
        return _may_trouble(family, match, source, target)
    return any(
        _troubles(component, value, source, target)
        for part in match.parts()
        for component, value in part.components
    )


def _may_trouble(family: Family, unread: Match, source: Profile, target: Profile) -> bool:
    """Dialects and limits bear on every filter of a known type, whether we can read it or not."""
    number = unread.get(FILTER_TYPE)
    assert isinstance(number, int)
    kind = REVISIONS[source.fsv2_layout].filters.get(number)
    if kind is None:
        return False
    may_hold_offset = family.afi != AFI_IPV4 or kind is Filter.TUNNEL
    other_offsets = may_hold_offset and source.ipv6_offset is not target.ipv6_offset
    return other_offsets or not _takes_anything(target)


def _troubles(component: Component, value: Value, source: Profile, target: Profile) -> bool:
    """Tell whether a component may need other octets. Raises Inexpressible past a limit."""
    if isinstance(value, Prefix):
        if value.offset and source.ipv6_offset is not target.ipv6_offset:
            return True
        return not target.prefix_padding and (value.length - value.offset) % 8 != 0
    if not is_terms(value):
        return False
    if fit_terms(component, value, target) != value:
        return True
    if not isinstance(value, ReceivedTerms):
        return False
    if value.octets[0] & AND:
        # RFC 8955 forbids sending it, and FRR closes the session on it.
        return not _takes_anything(target)
    if component is IPV6_FRAGMENT and not target.ipv6_dont_fragment:
        return True
    if not component.is_numeric and component.form is not Form.BITS:
        return False
    return not target.wide_values and not _is_tidy(component, value)


def _is_tidy(component: Component, terms: ReceivedTerms) -> bool:
    """Tell whether a list has no reserved bit set and no value wider than the field allows."""
    position = 0
    for op, value in terms:
        sent = terms.octets[position]
        size = 1 << (sent >> 4 & 3)
        number = int.from_bytes(terms.octets[position + 1 : position + 1 + size])
        if size > component.sizes[-1] or sent & _OPERATION != op or number != value:
            return False
        position += 1 + size
    return True
