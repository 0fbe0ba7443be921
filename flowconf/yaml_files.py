"""Reads YAML that has the shape of RFC 7951 JSON, by writing it as XML, line for line.

YAML's own types are never used, because they misread networks: `65001:10` is a number in base 60
to it, and `010` is 8. Each scalar stays text, and the schema says what it is.
"""

import re
from collections.abc import Iterator
from xml.sax.saxutils import escape

import yaml

from nc_server.data.json_reader import needs_entries
from nc_server.data.reading import unknown_element
from nc_server.errors import DataError
from nc_server.schema import Kind, Schema, SchemaNode

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_DEEPEST = 64
_MOST_NODES = 10_000_000
"""Aliases of aliases can stand for billions."""
_MOST_CHARACTERS = 128 << 20
_WRAPPERS = ("config", "data", "ietf-restconf:data")
_NULLS = ("", "~", "null")
_BOOLEANS = {
    **dict.fromkeys(("true", "yes", "on"), "true"),
    **dict.fromkeys(("false", "no", "off"), "false"),
}
_QUOTE_IT = "put quotes around a value that starts with >, !, & or |, such as '>=1024'"
_HINTS = (
    ("^```", "take out the lines of backticks"),
    (r"^ *\t", "indent with spaces, not tabs"),
    ("\xa0", "replace the no-break space with a plain one"),
    (r"[-:,\[] *[>!&|]", _QUOTE_IT),
)


def yaml_to_xml(schema: Schema, text: str) -> str:
    """Return a `<config>` whose elements are on the lines of their nodes. Raises DataError."""
    writer = _Writer()
    try:
        _check_events(text)
        for document in yaml.compose_all(text, _LOADER):
            members = _members(document, "the file")
            if len(members) == 1 and members[0][0].value in _WRAPPERS:
                document = members[0][1]
            writer.children(schema.root, document)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except yaml.YAMLError as error:
        message = f"the file is not XML, JSON or YAML: {str(error).splitlines()[0]}"
        raise DataError("malformed-message", message) from None
    return f"<config>{''.join(writer.pieces)}</config>"


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> DataError:
    """Add the likely cause to libyaml's words. The line is not quoted: it may hold a secret."""
    number = error.problem_mark.line if error.problem_mark else 0
    nearby = "\n".join(text.split("\n")[max(number - 1, 0) : number + 1])
    hint = next((f"; {hint}" for sign, hint in _HINTS if re.search(sign, nearby, re.M)), "")
    message = f"the YAML is not well-formed: {error.problem}{hint}"
    return DataError("malformed-message", message, line=number + 1)


def _check_events(text: str) -> None:
    """Refuse tags, nesting that would overflow the stack of libyaml, and too much by aliases."""
    depth, size = 0, _Size()
    for event in yaml.parse(text, _LOADER):
        size.add(event)
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        tag = getattr(event, "tag", None)
        if depth > _DEEPEST or (tag and not tag.startswith("tag:yaml.org")):
            message = f"{tag!r} is a tag in YAML; {_QUOTE_IT}" if tag else "nested too deep"
            line = event.start_mark.line + 1 if event.start_mark else None
            raise DataError("malformed-message", message, line=line)


class _Size:
    """Counts what a file stands for with its aliases written out, and does not write them out."""

    def __init__(self) -> None:
        self._nodes = self._characters = 0
        self._open: list[tuple[str | None, int, int]] = []
        self._anchors: dict[str | None, tuple[int, int]] = {}

    def add(self, event: yaml.Event) -> None:
        nodes = characters = 0
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _, _ in self._open):
                raise _refusal(f"the alias *{event.anchor} is inside what it stands for", event)
            nodes, characters = self._anchors.get(event.anchor, (0, 0))
        elif isinstance(event, yaml.ScalarEvent):
            nodes, characters = self._anchors[event.anchor] = 1, len(event.value)
        elif isinstance(event, yaml.CollectionStartEvent):
            self._open.append((event.anchor, self._nodes, self._characters))
            nodes = 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, earlier_nodes, earlier_text = self._open.pop()
            self._anchors[anchor] = self._nodes - earlier_nodes, self._characters - earlier_text
        self._nodes += nodes
        self._characters += characters
        if self._nodes > _MOST_NODES:
            raise _refusal(f"the file stands for more than {_MOST_NODES:,} names and values", event)
        if self._characters > _MOST_CHARACTERS:
            raise _refusal(f"the file stands for more than {_MOST_CHARACTERS >> 20} MiB", event)


def _refusal(message: str, place: yaml.Node | yaml.Event) -> DataError:
    mark = place.start_mark
    return DataError("bad-element", message, line=mark.line + 1 if mark else None)


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value.lower() in _NULLS


def _members(node: yaml.Node, name: str, depth: int = 0) -> list[tuple[yaml.Node, yaml.Node]]:
    """Return the names and values of a mapping, with those that `<<` merges in."""
    if _is_null(node):
        return []
    if not isinstance(node, yaml.MappingNode) or depth > _DEEPEST:
        raise _refusal(f"{name} must hold lines of the form 'name: value'", node)
    own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _refusal("a name must be plain text", key)
        if key.value in own:
            raise _refusal(f"{key.value!r} is given more than once", key)
        own[key.value] = key, value
    for source in _items(own.pop("<<")[1]) if "<<" in own else ():
        for key, value in _members(source, "what << merges", depth + 1):
            own.setdefault(key.value, (key, value))
    return list(own.values())


def _items(node: yaml.Node) -> list[yaml.Node]:
    return list(node.value) if isinstance(node, yaml.SequenceNode) else [node]


class _Writer:
    """Collects the XML."""

    def __init__(self) -> None:
        self.pieces: list[str] = []
        self._line = 0

    def children(self, parent: SchemaNode, content: yaml.Node) -> None:
        for key, value in _members(content, repr(parent.name) if parent.name else "the file"):
            node = _child(parent, key)
            if (node.kind is Kind.LEAF_LIST or needs_entries(node)) and (
                _is_null(value) or not _items(value)
            ):
                # Left out, a component would match everything.
                raise _refusal(f"{node.name!r} has no value; give one, or take it out", key)
            if node.kind not in (Kind.LIST, Kind.LEAF_LIST):
                self._element(node, value, key)
            elif not _is_null(value):
                for item in _items(value):
                    self._element(node, item, item)

    def _element(self, node: SchemaNode, content: yaml.Node, place: yaml.Node) -> None:
        if place.start_mark.line > self._line:
            self.pieces.append("\n" * (place.start_mark.line - self._line))
            self._line = place.start_mark.line
        declaration = f' xmlns="{node.module.namespace}"' if ":" in node.member else ""
        start, end = f"<{node.name}{declaration}>", f"</{node.name}>"
        if node.kind in (Kind.LEAF, Kind.LEAF_LIST):
            for text in _texts(node, content):
                self.pieces += start, escape(text, {"\n": "&#10;", "\r": "&#13;"}), end
        else:
            self.pieces.append(start)
            self.children(node, content)
            self.pieces.append(end)


def _child(parent: SchemaNode, key: yaml.Node) -> SchemaNode:
    """Find a node by its name, which needs no module."""
    name: str = key.value
    if found := parent.children.get(name):
        return found
    for node in parent.children.values():
        if name in (node.name, f"{node.module.name}:{node.name}"):
            return node
    error = unknown_element(parent, name)
    error.line = key.start_mark.line + 1
    raise error


def _texts(node: SchemaNode, content: yaml.Node) -> Iterator[str]:
    """Yield the text of a leaf; nothing for an `empty` one that is set to false."""
    if node.type.name == "empty":
        items = _items(content)
        if len(items) == 1 and _is_null(items[0]):
            yield ""
            return
    if not isinstance(content, yaml.ScalarNode):
        raise _refusal(f"{node.name!r} takes one value, not a list or a mapping", content)
    text: str = "" if _is_null(content) else content.value
    if node.type.name in ("boolean", "empty"):
        text = _BOOLEANS.get(text.lower(), text)
    if node.type.name != "empty":
        yield text
    elif text != "false":
        yield "" if text == "true" else text
