"""Junos: the `set routing-options flow` lines that `show configuration | display set` prints."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.values import AND, EQ, GT, LT, Term
from flowconf.importers.collection import Collection, Remark
from flowconf.importers.draft import Draft
from flowconf.importers.names import JUNOS
from flowconf.importers.syntax import Words, lines_of, number, unknown

_WORD = re.compile(r'#.*|"[^"]*"|[\[\]]|[^\s\[\]]+')
_FLOW = re.compile(
    r"(?P<elsewhere>(?:groups|logical-systems|routing-instances) .*)?"
    r"routing-options (?:rib inet(?P<ipv6>6)?\.0 )?flow(?= |$)"
)
_LIKE_FLOW = re.compile(
    r"(?:^| )(?:flow route|route \S+ (?:match|then))(?: |$)|^(?:match|then) "
    r"|routing-options (?:rib \S+ )?flow",
    re.IGNORECASE,
)
_ABOVE_FLOW = re.compile(
    r"|routing-options(?: rib(?: inet6?\.0)?)?|policy-options(?: community(?: .*)?)?"
)
_CHATTER = re.compile(r"\{[\w:-]+\}(?:\[edit\])?|\[edit\]|\S+@\S+[>#](?: show .*)?|commit(?: .*)?")
_VERBS = ("set", "delete", "activate", "deactivate", "protect", "unprotect")
_LISTS = {
    **{name: name for name in JUNOS},
    **{name: name for name in ("packet-length", "dscp", "flow-label")},
    "icmp6-type": "icmp-type",
    "icmp6-code": "icmp-code",
}
_LOCAL_SETTINGS = (
    *("term-order", "validation", "per-route-accounting", "no-per-route-accounting"),
    *("fast-lookup-filter", "no-fast-lookup-filter", "firewall-install-disable"),
)
_PLAIN_ACTIONS = {"accept": "accept", "discard": "discard", "sample": "sample"}
_PLAIN_ACTIONS["next-term"] = "continue"
_VALUED_ACTIONS = ("rate-limit", "mark", "redirect", "routing-instance", "community")
_RATE = re.compile(r"([0-9]{1,20})([kmg]?)", re.IGNORECASE)
_SCALES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}

Communities = dict[str, list[str]]


@dataclass
class _Route:
    """The lines of one route, which may lie apart, and each of which may set a value again."""

    line: int
    parts: list[tuple[int, list[str]]] = field(default_factory=list)
    active: bool = True


def read_junos(text: str, into: Collection) -> None:
    """Add the flow routes. Whole lines about other things are passed over."""
    routes: dict[tuple[Kind, str], _Route] = {}
    communities: Communities = {}
    for line, content in lines_of(text):
        words = [word.strip('"') for word in _WORD.findall(content) if word[0] != "#"]
        with into.reading(line):
            if words[:3] == ["set", "policy-options", "community"] and words[4:5] == ["members"]:
                communities.setdefault(words[3], []).extend(Words(words[5:]).values())
            elif found := _FLOW.match(" ".join(words[1:])):
                if found["elsewhere"]:
                    raise ValueError(f"flow routes under {words[1]} cannot be imported")
                kind = Kind.IPV6 if found["ipv6"] else Kind.IPV4
                _line(line, words[0], kind, words[1 + len(found[0].split()) :], routes)
            elif words and not _CHATTER.fullmatch(content):
                _require_unrelated(words)
    for (kind, name), route in routes.items():
        _add(Draft(route.line, kind, name), route, communities, into)


def _require_unrelated(words: list[str]) -> None:
    """A route is spread over lines, so one that is passed over by mistake would widen it."""
    verb, path = words[0], " ".join(word.replace(" ", "_") for word in words[1:])
    if verb not in _VERBS or _LIKE_FLOW.search(path) or not path.isprintable():
        raise ValueError(
            f"{' '.join(words[:5])!r} is not understood;"
            " give whole lines, as 'show configuration | display set' prints"
        )
    if verb in ("delete", "deactivate") and _ABOVE_FLOW.fullmatch(path):
        raise ValueError(f"{verb!r} can be imported only for a whole route")


def _line(
    line: int, verb: str, kind: Kind, words: list[str], routes: dict[tuple[Kind, str], _Route]
) -> None:
    if verb == "set" and words[:1] and words[0] in _LOCAL_SETTINGS:
        return
    if words[:1] != ["route"] or len(words) < 2:
        raise unknown(words[0] if words else verb, ["route"])
    key, rest = (kind, words[1]), words[2:]
    if verb == "set":
        routes.setdefault(key, _Route(line)).parts.append((line, rest))
    elif rest or verb not in ("delete", "activate", "deactivate"):
        raise ValueError(f"{verb!r} can be imported only for a whole route")
    elif verb == "delete":
        routes.pop(key, None)
    elif key not in routes:
        raise ValueError(f"no earlier line sets the route {words[1]!r}")
    else:
        routes[key].active = verb == "activate"


def _add(draft: Draft, route: _Route, communities: Communities, into: Collection) -> None:
    known = len(into.problems)
    prefixes: dict[str, str] = {}
    for line, part in route.parts:
        with into.reading(line):
            words, section = Words(part), ""
            while words:
                section = words.skip("match", "then") or section
                if section == "match":
                    _match(draft, words, prefixes)
                elif section == "then":
                    _then(draft, words, communities)
                else:
                    raise unknown(words.peek(), ("match", "then"))
    with into.reading(route.line):
        for side in ("destination", "source"):
            offset = prefixes.get(f"{side} offset")
            if side in prefixes:
                draft.prefix(f"{side}-prefix", prefixes[side], number(offset or "0"))
            elif offset:
                into.problems.append(Remark(route.line, f"the {side} has an offset but no prefix"))
        if not route.active:
            draft.leaves["enabled"] = False
        if len(into.problems) == known:
            into.announce(draft)


def _match(draft: Draft, words: Words, prefixes: dict[str, str]) -> None:
    keyword = words.take()
    if keyword in ("destination", "source"):
        leaf = f"{keyword} offset" if words.skip("prefix-offset") else keyword
        words.skip("prefix")
        if prefixes.setdefault(leaf, value := words.take()) != value:
            raise ValueError(f"a route has one {leaf}, and this one is set again")
        if words.skip("prefix-offset"):
            prefixes[f"{keyword} offset"] = words.take()
    elif keyword in _LISTS:
        draft.tests(_LISTS[keyword], (t for word in words.values() for t in _terms(keyword, word)))
    else:
        raise unknown(keyword, ("destination", "source", *_LISTS))


def _terms(keyword: str, word: str) -> Iterator[Term]:
    if keyword in ("tcp-flags", "fragment"):
        bit = JUNOS[keyword].get(word.lower()) or (number(word) if word[:1].isdigit() else 0)
        if bit.bit_count() != 1:
            raise ValueError(f"{keyword}: only single flags can be imported, not {word!r}")
        yield Term(0, bit)
    elif ends := re.fullmatch(r"([0-9]+)-([0-9]+)", word):
        yield Term(GT | EQ, number(ends[1]))
        yield Term(AND | LT | EQ, number(ends[2]))
    else:
        yield Term(EQ, number(word, JUNOS.get(keyword)))


def _then(draft: Draft, words: Words, communities: Communities) -> None:
    match words.take():
        case keyword if keyword in _PLAIN_ACTIONS:
            draft.act(_PLAIN_ACTIONS[keyword])
        case "rate-limit":
            if not (rate := _RATE.fullmatch(word := words.take())):
                raise ValueError(f"{word!r} is not a number of bits a second")
            draft.limit("bits", int(rate[1]) * _SCALES[rate[2].lower()])
        case "mark":
            draft.act("mark-dscp", number(words.take()))
        case "redirect":
            draft.act("redirect-ip", words.take())
        case "routing-instance":
            draft.act("redirect-vrf", _target(words.take().removeprefix("target:")))
        case "community":
            for name in words.values():
                if name not in communities:
                    raise ValueError(f"add the lines 'set policy-options community {name} members'")
                for member in communities[name]:
                    _community(draft, member)
        case other:
            raise unknown(other, (*_PLAIN_ACTIONS, *_VALUED_ACTIONS))


def _community(draft: Draft, member: str) -> None:
    kind, _, value = member.partition(":")
    if kind == "redirect":
        draft.act("redirect-vrf", _target(value))
    elif kind == "target":
        draft.route_target(_target(value))
    else:
        draft.community(value if kind == "large" else member)


def _target(text: str) -> str:
    """Junos marks a four-octet AS with an L."""
    return re.sub(r"^([0-9]+)L:", r"2:\1:", text)
