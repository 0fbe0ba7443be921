"""Matches for tests: written briefly, or generated from the component table."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from bgp_bridge.flow.components import (
    COMPONENTS,
    FRAME_KINDS,
    IP_KINDS,
    SESSION,
    TUNNELS,
    Form,
    Kind,
)
from bgp_bridge.flow.match import Match, tunnel_match
from bgp_bridge.flow.sets import intervals
from bgp_bridge.flow.values import (
    AND,
    Base,
    Group,
    Nrp,
    Pattern,
    Payload,
    Prefix,
    Sid,
    Term,
    cookie_size,
)
from bgp_bridge.northbound.match import match_from_data

# Shrinking a generated rule takes minutes, so a failure is reported as it was found.
seeded = settings(
    derandomize=True,
    max_examples=120,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

_LEAVES = ("-prefix", "-mac", "path-attribute")


def fields(**nodes):
    """YANG data from keywords; the entries of a leaf-list are separated by spaces."""
    named = {name.replace("_", "-"): value for name, value in nodes.items()}
    return {
        name: tuple(value.split())
        if isinstance(value, str) and not name.endswith(_LEAVES)
        else value
        for name, value in named.items()
    }


def match_of(kind, **nodes):
    """A match that is not checked: `match_of("ipv4", protocol="tcp udp")`."""
    return match_from_data({kind: fields(**nodes)}, lenient=True)


def _numbers(bits):
    maximum = (1 << bits) - 1
    return st.integers(0, min(maximum, 8)) | st.integers(0, maximum) | st.just(maximum)


def _lists(terms):
    def join(items):
        return tuple(
            Term(op | (AND if joined and index else 0), value)
            for index, (joined, (op, value)) in enumerate(items)
        )

    return st.lists(st.tuples(st.booleans(), terms), min_size=1, max_size=4).map(join)


def _sized(ops, bits_of):
    return _lists(ops.flatmap(lambda op: st.tuples(st.just(op), _numbers(bits_of(op)))))


@st.composite
def _prefixes(draw, bits):
    length = draw(st.integers(0, bits))
    offset = draw(st.just(0) | st.integers(0, length - 1)) if bits == 128 and length else 0
    address = int.from_bytes(draw(st.binary(min_size=bits // 8, max_size=bits // 8)))
    return Prefix(address & Prefix(0, length, offset).mask(bits), length, offset)


@st.composite
def _sids(draw):
    sid = Sid(draw(st.tuples(st.integers(0, 64), st.integers(0, 32), st.integers(0, 32))), ())
    return sid._replace(terms=draw(_sized(st.integers(0, 0x2F), lambda op: sid.span(op)[1])))


def _masked(least):
    octets = st.integers(least, 4).map(lambda size: st.binary(min_size=size, max_size=size))
    return octets.flatmap(lambda sized: st.tuples(sized, sized))


_PLACES = st.tuples(st.sampled_from(Base), _numbers(16))
_PATTERNS = st.builds(lambda place, octets: Pattern(*place, *octets), _PLACES, _masked(1))
_OTHER_VALUES = {
    Form.LABELS: _sized(st.sampled_from([0, 0x08, 0x10, 0x20, 0x28, 0x30]), lambda _: 20),
    Form.COOKIE: _sized(
        st.integers(0, 0x37).map(lambda op: op & 0x37), lambda op: 8 * cookie_size(op)
    ),
    Form.SID: _sids(),
    Form.NRP: st.builds(Nrp, _numbers(32), st.booleans()),
    Form.PAYLOAD: st.lists(_PATTERNS, min_size=1, max_size=3, unique_by=lambda p: p[:2]).map(
        lambda patterns: Payload(tuple(patterns))
    ),
    Form.GROUP: st.builds(
        lambda place, kind, direction, group, sub: Group(*place, kind, direction, *group, *sub),
        *(_PLACES, _numbers(8), _numbers(8), _masked(0), _masked(0)),
    ),
    Form.FLAG: st.booleans(),
    Form.OCTETS: st.binary(max_size=4),
}


def values_of(component):
    """Any value that the component can have within its field."""
    if component.form is Form.PREFIX:
        return _prefixes(component.bits)
    if component.form in (Form.NUMERIC, Form.BITS):
        ops = st.integers(0, 7 if component.form is Form.NUMERIC else 3)
        return _lists(st.tuples(ops, _numbers(component.bits).map(lambda v: v & component.kept)))
    return _OTHER_VALUES[component.form]


def _components(kind, extended=False, least=0):
    items = [
        st.tuples(st.just(component), values_of(component))
        for component in COMPONENTS[kind]
        if extended or not component.extended
    ]
    if not items:
        return st.just(())
    chosen = st.lists(st.one_of(items), min_size=least, max_size=4, unique_by=lambda item: item[0])
    return chosen.map(lambda found: tuple(sorted(found, key=lambda item: item[0].number)))


def _frames(kind, least=0):
    inner = st.none() | st.one_of(map(_frames, IP_KINDS)) if kind is Kind.L2 else st.none()
    return st.builds(Match, st.just(kind), _components(kind, least=least), inner, st.none())


def _tunnels(kind):
    def is_data_session(header):
        # Session 0 would turn a rule for L2TPv3 data into one for control messages.
        session = dict(header).get(SESSION)
        return not session or intervals(SESSION, session) != ((0, 0),)

    return st.builds(
        tunnel_match,
        st.just(kind),
        _components(kind).filter(is_data_session),
        st.one_of(map(_frames, FRAME_KINDS)),
        st.one_of(st.none(), *map(_frames, TUNNELS[kind].inner)),
    )


def _plain(kind, extended):
    return _components(kind, extended, least=1).map(lambda components: Match(kind, components))


BASIC_IP_MATCHES = st.one_of(_plain(kind, False) for kind in IP_KINDS)
MATCHES = st.one_of(
    BASIC_IP_MATCHES,
    *(_plain(kind, True) for kind in (*IP_KINDS, Kind.MPLS, Kind.SFC)),
    _frames(Kind.L2, least=1),
    st.sampled_from(list(TUNNELS)).flatmap({kind: _tunnels(kind) for kind in TUNNELS}.get),
)
