"""ExaBGP: the flow routes of a configuration file, and the lines that a process writes to it."""

import re
from collections.abc import Callable, Iterator
from functools import partial

from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.values import AND, FALSE, TRUE, Term
from flowconf.importers.collection import Collection, Neighbors, Remark
from flowconf.importers.draft import Draft
from flowconf.importers.names import EXABGP
from flowconf.importers.syntax import (
    BIT_TESTS,
    COMPARISONS,
    Statement,
    Words,
    lines_of,
    number,
    statements,
    unknown,
)

_TOKEN = re.compile(r"""(?P<comment>#.*)|"[^"\n]*"|'[^'\n]*'|[{};,\[\]]|[^\s{};,\[\]#]+""")
_API_LINE = re.compile(r"(?:neighbor\s[^{;]*?\s)?(?:announce|withdraw)\s+(?:flow|ipv[46] )")
_NUMERIC_TEST = re.compile(r"(true|false|[<>!]=|[<>=]?)(.*)", re.IGNORECASE)
_BIT_TEST = re.compile(r"(!=|[!=]?)(.*)")
_OPERATORS = COMPARISONS | {"true": TRUE, "false": FALSE}
_IPV6_ONLY = {"next-header": "protocol", "traffic-class": "dscp", "flow-label": "flow-label"}
_LISTS = (
    *("protocol", "port", "destination-port", "source-port", "icmp-type", "icmp-code"),
    *("tcp-flags", "packet-length", "dscp", "fragment"),
)
_COMMUNITIES = {"nopeer": "65535:65284", "no-peer": "65535:65284", "blackhole": "65535:666"}
_DIRECTIONS = {"input": "inbound", "output": "outbound", "input-output": "both"}
_HIGHEST_RATE = 10**12
_REDIRECT_TO_NEXT_HOP = bytes.fromhex("0800000000000000")


def read_exabgp(text: str, into: Collection) -> None:
    """Add the rules of a configuration, or those that API lines leave announced."""
    if any(_API_LINE.match(line) for _, line in lines_of(text)):
        for line, content in lines_of(text):
            with into.reading(line):
                _api_line(statements(content, _TOKEN, into, line), into)
    else:
        _configuration(statements(text, _TOKEN, into), into)


def _api_line(found: list[Statement], into: Collection) -> None:
    if not found:
        return
    words, neighbors = Words(found[0].words), set()
    while words.skip("neighbor"):
        neighbors.add(words.take())
        words.skip(",")
    verb = words.skip("announce", "withdraw")
    version = words.skip("ipv4", "ipv6")
    if not (verb and words.skip("flow", "flow-vpn")) or len(found) > 1:
        raise ValueError("this is not one announcement or withdrawal of a flow route")
    words.skip("route")
    scope = None if "*" in neighbors else frozenset(neighbors) or None
    if draft := _route(found[0], words, Kind(version) if version else None, into):
        if verb == "announce":
            into.announce(draft, scope, replace=True)
        else:
            into.withdraw(draft, scope)


def _configuration(top: list[Statement], into: Collection) -> None:
    templates = {
        inner.words[-1]: inner.block or []
        for statement in top
        if statement.words == ["template"]
        for inner in statement.block or ()
        if inner.words
    }
    neighbors = [statement for statement in top if statement.words[:1] == ["neighbor"]]
    into.everyone = frozenset(neighbor.words[-1] for neighbor in neighbors)
    _sections([statement for statement in top if statement not in neighbors], None, into)
    for neighbor in neighbors:
        scope = frozenset(neighbor.words[-1:])
        for statement in neighbor.block or ():
            if "inherit" in statement.words:
                with into.reading(statement.line):
                    for block in _inherited(statement, templates):
                        _sections(block, scope, into)
        _sections(neighbor.block or [], scope, into)
    blocks = (top, *templates.values(), *(neighbor.block or [] for neighbor in neighbors))
    _report_strays(top, {id(route) for block in blocks for route, _ in _flow_routes(block)}, into)


def _inherited(
    statement: Statement, templates: dict[str, list[Statement]]
) -> Iterator[list[Statement]]:
    words = Words(statement.words)
    words.expect("inherit")
    for name in words.values():
        if name not in templates:
            raise ValueError(f"there is no template {name!r}")
        if any("inherit" in inner.words for inner in templates[name]):
            raise ValueError(f"the template {name!r} inherits too; name all the templates here")
        yield templates[name]
    words.end()


def _report_strays(block: list[Statement], read: set[int], into: Collection) -> None:
    """Report what looks like a flow route but is not where one is read.

    MUP and multicast VPN routes have a `source` too.
    """
    for statement in block:
        if id(statement) in read or statement.words[:1] in (["mup"], ["mcast-vpn"]):
            continue
        if _ROUTE_WORDS.isdisjoint(statement.words):
            _report_strays(statement.block or [], read, into)
        else:
            cause = "this flow route is not in a neighbour's 'flow' or 'announce' section"
            into.problems.append(Remark(statement.line, f"{cause}; is a ';' missing before it?"))


def _sections(block: list[Statement], neighbors: Neighbors, into: Collection) -> None:
    for statement, kind in _flow_routes(block):
        with into.reading(statement.line):
            words = Words(statement.words)
            if not words.skip(*(("flow", "flow-vpn") if kind else ("route",))):
                raise unknown(words.peek(), ["route"])
            if draft := _route(statement, words, kind, into):
                into.announce(draft, neighbors)


def _flow_routes(block: list[Statement]) -> Iterator[tuple[Statement, Kind | None]]:
    for section in block:
        if section.words == ["flow"]:
            yield from ((route, None) for route in section.block or ())
        for family in section.block or () if section.words == ["announce"] else ():
            for route in family.block or () if family.words in (["ipv4"], ["ipv6"]) else ():
                if route.words[:1] in (["flow"], ["flow-vpn"]):
                    yield route, Kind(family.words[0])


def _route(route: Statement, words: Words, kind: Kind | None, into: Collection) -> Draft | None:
    """Read a route from the rest of its words, or from its block. None if it has problems."""
    draft = Draft(route.line, kind)
    parts = [(route.line, words)]
    if route.block is not None:
        draft.name = words.take().strip("\"'") if words else None
        words.end()
        inner = [s for s in route.walk() if s.words not in (["match"], ["then"], ["scope"])]
        parts = [(statement.line, Words(statement.words)) for statement in inner[1:]]
    known, used = len(into.problems), set()
    for line, part in parts:
        with into.reading(line):
            while part:
                used.add(keyword := part.take())
                if keyword not in _KEYWORDS:
                    raise unknown(keyword, _KEYWORDS)
                _KEYWORDS[keyword](draft, part)
    if len(into.problems) > known:
        return None
    if draft.kind is not Kind.IPV6 and (stray := sorted(used & _IPV6_ONLY.keys())):
        raise ValueError(f"{stray[0]} is for IPv6, but ExaBGP sends this as an IPv4 rule")
    return draft


def _prefix(name: str, draft: Draft, words: Words) -> None:
    address, *rest = words.take().split("/", 2)
    draft.prefix(name, "/".join((address, *rest[:1])), number(rest[1]) if rest[1:] else 0)


def _tests(name: str, draft: Draft, words: Words) -> None:
    draft.tests(
        name,
        (
            _term(name, test, AND if position else 0)
            for entry in words.values()
            for position, test in enumerate(entry.split("&"))
        ),
    )


def _term(name: str, test: str, joined: int) -> Term:
    is_bits = name in ("tcp-flags", "fragment")
    found = (_BIT_TEST if is_bits else _NUMERIC_TEST).fullmatch(test)
    assert found
    words = found[2].split("+") if is_bits else [found[2]]
    value = sum(number(word, EXABGP.get(name)) for word in words)
    return Term((BIT_TESTS if is_bits else _OPERATORS)[found[1].lower()] | joined, value)


def _rate_limit(draft: Draft, words: Words) -> None:
    rate, unit = number(words.take()), words.skip("bytes", "packets") or "bytes"
    if unit == "bytes" and rate > _HIGHEST_RATE:
        raise ValueError(f"ExaBGP sends {_HIGHEST_RATE} in place of {rate}; write the rate meant")
    draft.limit(unit, rate)


def _redirect(draft: Draft, words: Words) -> None:
    target, *more = words.values()
    if more:
        raise ValueError("a redirect has one target")
    if target.count(":") == 1:
        draft.act("redirect-vrf", target)
    else:
        draft.act("redirect-ip", target)


def _traffic_action(draft: Draft, words: Words) -> None:
    traffic_action(draft, words.take())


def traffic_action(draft: Draft, word: str) -> None:
    """Add `sample`, `terminal` or both, as ExaBGP and GoBGP write them."""
    known = {"sample": ["sample"], "terminal": ["continue"]}
    known["sample-terminal"] = known["terminal-sample"] = ["sample", "continue"]
    if word not in known:
        raise unknown(word, known)
    for action in known[word]:
        draft.act(action)


def _communities(draft: Draft, words: Words) -> None:
    for word in words.values():
        name = word.lower().replace("_", "-")
        if re.fullmatch("0x[0-9a-f]+|[0-9]+", name):
            name = "{}:{}".format(*divmod(number(name), 1 << 16))
        draft.community(_COMMUNITIES.get(name, name))


def _extended_communities(draft: Draft, words: Words) -> None:
    for word in words.values():
        kind, _, value = word.partition(":") if word.count(":") == 2 else ("target", "", word)
        if word.lower().startswith("0x"):
            draft.extended_community(bytes.fromhex(word[2:]))
        elif word == "redirect-to-nexthop":
            draft.extended_community(_REDIRECT_TO_NEXT_HOP)
        elif kind == "redirect":
            draft.act("redirect-vrf", value)
        elif kind != "target":
            raise unknown(kind, ("target", "redirect"))
        elif "." not in value and number(value.partition(":")[0]) > 0xFFFF:
            raise ValueError(f"ExaBGP sends {word} with its AS as an IPv4 address; write that")
        else:
            draft.route_target(value)


def _interface_sets(draft: Draft, words: Words) -> None:
    for word in words.values():
        found = re.fullmatch(r"(non-)?transitive:(input|output|input-output):(\d+):(\d+)", word)
        if not found:
            raise ValueError(f"{word!r} is not like transitive:input:64500:1")
        entry = {"as": number(found[3]), "group": number(found[4]), "transitive": not found[1]}
        draft.act("interface-set", {0: entry | {"direction": _DIRECTIONS[found[2]]}})


def _next_hop(draft: Draft, words: Words) -> None:
    draft.next_hop = words.take()


_KEYWORDS: dict[str, Callable[[Draft, Words], None]] = {
    **{
        f"{side}{version}": partial(_prefix, f"{side}-prefix")
        for side in ("destination", "source")
        for version in ("", "-ipv4", "-ipv6")
    },
    **{name: partial(_tests, name) for name in _LISTS},
    **{keyword: partial(_tests, name) for keyword, name in _IPV6_ONLY.items()},
    "rd": lambda draft, words: draft.distinguisher(words.take()),
    "route-distinguisher": lambda draft, words: draft.distinguisher(words.take()),
    "next-hop": _next_hop,
    "accept": lambda draft, _: draft.act("accept"),
    "discard": lambda draft, _: draft.act("discard"),
    "rate-limit": _rate_limit,
    "redirect": _redirect,
    "redirect-to-nexthop": lambda draft, _: draft.extended_community(_REDIRECT_TO_NEXT_HOP),
    "redirect-to-nexthop-ietf": lambda draft, words: draft.act("redirect-ip", words.take()),
    "copy": lambda draft, words: draft.act("mirror-ip", words.take()),
    "mark": lambda draft, words: draft.act("mark-dscp", number(words.take())),
    "action": _traffic_action,
    "community": _communities,
    "large-community": _communities,
    "extended-community": _extended_communities,
    "interface-set": _interface_sets,
}
_ROUTE_WORDS = frozenset(
    ("match", *_LISTS, *(word for word in _KEYWORDS if word.startswith(("destination", "source"))))
)
