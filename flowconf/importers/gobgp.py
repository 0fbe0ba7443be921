"""GoBGP: the `gobgp global rib` commands of a shell script."""

import re
import shlex
from collections.abc import Iterator

from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.prefixes import parse_prefix
from bgp_bridge.flow.values import AND, Term
from flowconf.importers.collection import Collection
from flowconf.importers.draft import Draft
from flowconf.importers.exabgp import traffic_action
from flowconf.importers.names import GOBGP
from flowconf.importers.syntax import BIT_TESTS, COMPARISONS, Words, lines_of, number, unknown

_FAMILIES = {
    **dict.fromkeys(("ipv4-flowspec", "ipv4-flow", "flow4"), Kind.IPV4),
    **dict.fromkeys(("ipv6-flowspec", "ipv6-flow", "flow6"), Kind.IPV6),
    **dict.fromkeys(("ipv4-l3vpn-flowspec", "ipv4vpn-flowspec", "flowvpn4"), Kind.IPV4),
    **dict.fromkeys(("ipv6-l3vpn-flowspec", "ipv6vpn-flowspec", "flowvpn6"), Kind.IPV6),
    "l2vpn-flowspec": Kind.L2,
}
_SAME_NAME = (
    *("protocol", "port", "destination-port", "source-port", "icmp-type", "icmp-code"),
    *("tcp-flags", "packet-length", "dscp", "fragment", "ether-type", "snap", "llc-control"),
    *("destination-mac", "source-mac"),
)
_COMPONENTS = {name: name for name in _SAME_NAME} | {
    "destination": "destination-prefix",
    "source": "source-prefix",
    "label": "flow-label",
    "llc-dsap": "dsap",
    "llc-ssap": "ssap",
    "vid": "vlan-id",
    "cos": "vlan-pcp",
    "inner-vid": "inner-vlan-id",
    "inner-cos": "inner-vlan-pcp",
}
_LONG_OPTIONS = {"--address-family": "-a", "--port": "-p", "--host": "-u"}
_ATTRIBUTES = ("community", "large-community", "local-pref", "rt")
_ACTIONS = ("accept", "discard", "rate-limit", "redirect", "mark", "action")
_TEST = re.compile(r"\s*(&?)\s*([<>!=]{0,2})\s*([\w+-]+)\s*")
_SENT_OTHERWISE = {
    "true": "GoBGP sends it as false",
    "false": "GoBGP sends it as true",
    "not-a-fragment": "GoBGP sends it as a test of no bit, which matches nothing",
}
_SHELL_SYNTAX = re.compile(
    r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.|(?P<comment>(?<!\S)#)|(?P<operator>[<>&|])"""
)
_RATE = re.compile(r"[0-9]{1,20}(\.[0-9]+)?")


def read_gobgp(text: str, into: Collection) -> None:
    """Add the rules that the commands leave in the RIB."""
    first: dict[str, str] | None = None
    for line, content in lines_of(text):
        with into.reading(line):
            if words := _shell_words(content):
                options, plain = _options(words)
                family = options.pop("-a", "")
                first = options if first is None else first
                if options != first:
                    raise ValueError("this is for another daemon; import each one's by themselves")
                _command(line, family, plain, into)


def _shell_words(line: str) -> list[str]:
    line = line.removeprefix("$ ")
    for found in _SHELL_SYNTAX.finditer(line):
        if found["operator"]:
            raise ValueError(f"the shell would take {found[0]!r} for itself; put tests in quotes")
        if found["comment"]:
            line = line[: found.start()]
            break
    words = shlex.split(line)
    if any("$" in word or "`" in word or ";" in word for word in words):
        raise ValueError("the shell would change this command; write it out, one to a line")
    return words[1:] if words[:1] == ["sudo"] else words


def _options(given: list[str]) -> tuple[dict[str, str], list[str]]:
    """Return the options of a command, by their short names, and its other words."""
    options, plain, words = {}, [], Words(given)
    while words:
        option, equals, value = (word := words.take()).partition("=")
        if (short := _LONG_OPTIONS.get(option, option)) in _LONG_OPTIONS.values():
            options[short] = value if equals else words.take()
        else:
            plain.append(word)
    return options, plain


def _command(line: int, family: str, plain: list[str], into: Collection) -> None:
    words = Words(plain)
    if words.take().rpartition("/")[2] != "gobgp" or plain[1:3] != ["global", "rib"]:
        raise ValueError("this is not a 'gobgp global rib' command")
    words.expect("global", "rib")
    if family not in _FAMILIES:
        raise ValueError(f"{family or 'ipv4'!r} is not a family of flow rules")
    if not (verb := words.skip("add", "del")):
        raise unknown(words.take(), ("add", "del"))
    draft = Draft(line, _FAMILIES[family])
    if "vpn" in family:
        words.expect("rd")
        draft.distinguisher(_administered(words.take()))
    _match(draft, words)
    while words:
        _then(draft, words)
    if verb == "add":
        into.announce(draft, replace=True)
    else:
        into.withdraw(draft)


def _match(draft: Draft, words: Words) -> None:
    words.expect("match")
    while words and not words.skip("then"):
        if (keyword := words.take()) not in _COMPONENTS:
            raise unknown(keyword, _COMPONENTS)
        name, values = _COMPONENTS[keyword], [words.take()]
        while words and words.peek() != "then" and words.peek() not in _COMPONENTS:
            values.append(words.take())
        if name.endswith("-prefix"):
            address, *rest = "/".join(values).split("/", 2)
            if len(values) > 1 and "/" not in values[0]:
                rest.insert(0, "128")
            draft.prefix(name, "/".join((address, *rest[:1])), number(rest[1]) if rest[1:] else 0)
        elif name.endswith("-mac"):
            draft.value(name, parse_prefix(" ".join(values), 48))
        else:
            draft.value(name, tuple(_terms(name, " ".join(values))))


def _terms(name: str, text: str) -> Iterator[Term]:
    is_bits = name in ("tcp-flags", "fragment")
    operators = BIT_TESTS if is_bits else COMPARISONS
    position = 0
    while not position or position < len(text):
        found = _TEST.match(text, position)
        if not found or found[2] not in operators:
            raise ValueError(f"{text[position:]!r} is not a test of {name}")
        if found[3] in _SENT_OTHERWISE:
            raise ValueError(f"{found[3]}: {_SENT_OTHERWISE[found[3]]}; write what is meant")
        words = list(found[3]) if name == "tcp-flags" else found[3].split("+" if is_bits else " ")
        if is_bits and (stray := [word for word in words if word.lower() not in GOBGP[name]]):
            raise ValueError(f"{stray[0]!r} is no flag of {name}")
        value = sum({number(word, GOBGP.get(name)) for word in words})
        yield Term(operators[found[2]] | (AND if found[1] and position else 0), value)
        position = found.end()


def _then(draft: Draft, words: Words) -> None:
    match words.take():
        case "accept" | "discard" as verdict:
            draft.act(verdict)
        case "rate-limit":
            if not _RATE.fullmatch(rate := words.take()):
                raise ValueError(f"{rate!r} is not a number of bytes a second")
            draft.limit("bytes", float(rate), number(words.take()) if words.skip("as") else 0)
        case "redirect":
            draft.act("redirect-vrf", _administered(words.take()))
        case "mark":
            draft.act("mark-dscp", number(words.take()))
        case "action":
            traffic_action(draft, words.take())
        case "rt":
            draft.route_target(_administered(words.take()))
            while ":" in words.peek():
                draft.route_target(_administered(words.take()))
        case "community" | "large-community":
            for community in words.take().split(","):
                draft.community(community.strip())
        case "local-pref":
            draft.leaves["local-preference"] = number(words.take())
        case other:
            raise unknown(other, (*_ACTIONS, *_ATTRIBUTES))


def _administered(text: str) -> str:
    """Return a route target or distinguisher in our spelling."""
    administrator, _, assigned = text.rpartition(":")
    if administrator.isdecimal() and (asn := number(administrator)) > 0xFFFF:
        dotted = "{}.{}".format(*divmod(asn, 1 << 16))
        raise ValueError(
            f"GoBGP sends {text} as 65535:{assigned}; write that, or {dotted}:{assigned}"
        )
    return f"[{administrator}]:{assigned}" if ":" in administrator else text
