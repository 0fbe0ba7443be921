"""BIRD 2: the static `flow4` and `flow6` routes of a configuration file."""

import re
import struct
from collections.abc import Iterator
from itertools import zip_longest

from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.names import IPV4_FRAGMENTS
from bgp_bridge.flow.values import ALL, AND, EQ, FALSE, GT, LT, NOT, TRUE, Term
from flowconf.importers.collection import Collection, Remark
from flowconf.importers.draft import Draft
from flowconf.importers.syntax import COMPARISONS, Statement, Words, number, statements, unknown

_TOKEN = re.compile(
    r"""(?P<comment>\#.*|/\*(?s:.*?)(?:\*/|\Z)) | "[^"\n]*"
    | (?:[0-9]{1,3}(?:\.[0-9]{1,3}){3} | [0-9a-fA-F]{0,4}:[0-9a-fA-F:.]+)(?:/[0-9]+)?
    | \w+ | [<>!]= | && | \|\| | \.\. | \S""",
    re.VERBOSE,
)
_KINDS = {"flow4": Kind.IPV4, "flow6": Kind.IPV6}
_NUMERIC = {
    "proto": "protocol",
    "next header": "protocol",
    "port": "port",
    "dport": "destination-port",
    "sport": "source-port",
    "icmp type": "icmp-type",
    "icmp code": "icmp-code",
    "length": "packet-length",
    "dscp": "dscp",
    "label": "flow-label",
}
_PREFIXES = {"dst": "destination-prefix", "src": "source-prefix"}
_OPERATORS = COMPARISONS | {"true": TRUE, "false": FALSE}
_COMMUNITIES = ("bgp_ext_community", "bgp_community", "bgp_large_community")
_DESTINATIONS = ("via", "recursive", "drop", "reject", "blackhole", "unreachable", "prohibit")
_ADDRESS_MARKS = re.compile("[.:]")
_LARGEST_LABEL = 0xFFFF

Constants = dict[str, str]


def read_bird(text: str, into: Collection) -> None:
    """Add every flow route. Constants are put in; filters and included files are reported."""
    top = statements(text, _TOKEN, into)
    constants: Constants = {}
    for words in (statement.words for statement in top):
        if len(words) == 4 and words[0] == "define":
            constants[words[1]] = constants.get(words[3], words[3])
    _block(top, constants, into)


def _block(block: list[Statement], constants: Constants, into: Collection) -> None:
    attributes: Statement | None = None
    for statement, following in zip_longest(block, block[1:]):
        words = _lower(statement)
        if statement is attributes:
            continue
        if _is_flow_route(words):
            attributes = following if following and not following.words else None
            with into.reading(statement.line):
                if following and "".join(following.words[:1]).lower() in _DESTINATIONS:
                    raise ValueError(
                        f"a flow route has no destination; remove {following.words[0]!r}"
                    )
                _route(statement, attributes, constants, into)
        elif cause := _obstacle(words) or _hindrance(statement):
            into.problems.append(Remark(statement.line, cause))
        elif words[:1] != ["route"] or not _ADDRESS_MARKS.search("".join(words)):
            _block(statement.block or [], constants, into)


def _is_flow_route(words: list[str]) -> bool:
    return words[:1] == ["route"] and len(words) == 2 and words[1] in _KINDS


def _hindrance(protocol: Statement) -> str | None:
    """Tell why BIRD may not use the flow routes in a block."""
    if not any(_is_flow_route(_lower(inner)) for inner in protocol.block or ()):
        return None
    if _lower(protocol)[:1] == ["template"]:
        return "the flow routes of a template are not read; put them in the protocol"
    for words in map(_lower, protocol.walk()):
        if words[:1] == ["import"] and words != ["import", "all"]:
            return "this protocol's import filter may reject or change its flow routes"
    return None


def _lower(statement: Statement) -> list[str]:
    return [word.lower() for word in statement.words]


def _obstacle(words: list[str]) -> str | None:
    if words[:1] in (["dst"], ["src"]) or ("route" in words and _KINDS.keys() & words):
        return "this is not a whole flow route; is a ';' missing, or a word misspelt, before it?"
    if words[:1] == ["include"]:
        return "included files are not read; put their text in, or import them by themselves"
    if "bgp_ext_community" in words:
        return "a filter may change the actions of flow routes; state them on each route"
    if words[:1] == ["disabled"] and words[1:] not in (["no"], ["off"], ["0"]):
        return "a protocol is disabled; take it out, or its routes would be imported as active"
    return None


def _route(
    route: Statement, attributes: Statement | None, constants: Constants, into: Collection
) -> None:
    draft = Draft(route.line, _KINDS[route.words[1].lower()])
    known = len(into.problems)
    for source, read in ((route, _component), (attributes, _attribute)):
        for statement in (source and source.block) or ():
            with into.reading(statement.line):
                if statement.block is not None:
                    raise ValueError("a block cannot be imported here")
                words = Words(constants.get(word, word).lower() for word in statement.words)
                read(draft, words)
                words.end()
    if len(into.problems) == known:
        into.announce(draft)


def _component(draft: Draft, words: Words) -> None:
    keyword = words.take()
    if keyword in ("next", "icmp", "tcp"):
        keyword += f" {words.take()}"
    if keyword in _PREFIXES:
        prefix, offset = words.take(), number(words.take()) if words.skip("offset") else 0
        if offset % 8:
            raise ValueError(
                "BIRD sends other bits than these unless the offset is a multiple of 8"
            )
        draft.prefix(_PREFIXES[keyword], prefix, offset)
    elif keyword in _NUMERIC:
        terms = tuple(_numeric(words))
        if keyword == "label" and any(term.value > _LARGEST_LABEL for term in terms):
            raise ValueError("BIRD sends only the low 16 bits of a label; write what is meant")
        draft.value(_NUMERIC[keyword], terms)
    elif keyword in ("tcp flags", "fragment"):
        draft.value(keyword.replace(" ", "-"), tuple(_bits(words, keyword == "fragment")))
    else:
        raise unknown(keyword, (*_PREFIXES, *_NUMERIC, "tcp flags", "fragment"))


def _numeric(words: Words) -> Iterator[Term]:
    joint = "||"
    while joint:
        joined = AND if joint == "&&" else 0
        sign = words.skip(*filter(None, _OPERATORS))
        value = number(words.take())
        if not sign and words.skip(".."):
            yield Term(GT | EQ | joined, value)
            yield Term(LT | EQ | AND, number(words.take()))
        else:
            yield Term(_OPERATORS[sign] | joined, value)
        joint = words.skip("&&", "||", ",")


def _bits(words: Words, named: bool) -> Iterator[Term]:
    """Here a comma is "and". `value/mask` asks for some bits set and the others clear."""
    joint = "||"
    while joint:
        joined, negated = 0 if joint == "||" else AND, bool(words.skip("!"))
        if named:
            mask = number(words.take(), IPV4_FRAGMENTS)
            value, negated = 0 if negated else mask, False
        else:
            value = number(words.take())
            words.expect("/")
            mask = number(words.take())
        if value & ~mask or not mask or (negated and value not in (0, mask)):
            raise ValueError(f"{'!' * negated}{value:#x}/{mask:#x} is not a test that BIRD takes")
        if value:
            yield Term(joined | ALL | (NOT if negated else 0), value)
        if value != mask:
            yield Term((AND if value else joined) | (0 if negated else NOT), mask & ~value)
        joint = words.skip("&&", "||", ",")


def _attribute(draft: Draft, words: Words) -> None:
    name = words.take()
    if name == "bgp_local_pref":
        words.expect("=")
        draft.leaves["local-preference"] = number(words.take())
        return
    if name not in _COMMUNITIES:
        raise unknown(name, (*_COMMUNITIES, "bgp_local_pref"))
    words.expect(*((".", "add", "(") if words.peek() == "." else ("=", "add", "(", name, ",")), "(")
    parts = [words.take()]
    while words.skip(","):
        parts.append(words.take())
    words.expect(")", ")")
    if name != "bgp_ext_community":
        draft.community(":".join(str(number(part)) for part in parts))
    else:
        _extended_community(draft, parts)


def _extended_community(draft: Draft, parts: list[str]) -> None:
    match parts:
        case ["rt", administrator, assigned]:
            administrator = administrator if "." in administrator else str(number(administrator))
            draft.route_target(f"{administrator}:{number(assigned)}")
        case ["generic", high, low] if max(number(high), number(low)) < 1 << 32:
            draft.extended_community(struct.pack("!II", number(high), number(low)))
        case _:
            raise ValueError("only (generic, HIGH, LOW) and (rt, AS, NUMBER) can be imported")
