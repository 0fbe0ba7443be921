"""Builds the XML of requests.

It is built as text: moving an lxml element into another drops namespace declarations that only
a value uses, such as the prefix of an identity.
"""

from lxml import etree

from flowconf import model
from flowconf.client.values import Json
from flowconf.documents import Document
from flowconf.errors import Refused
from nc_server.data import escape, to_xml, tree_from_json
from nc_server.data.reading import NETCONF_NAMESPACE
from nc_server.errors import DataError, Path
from nc_server.schema import SchemaNode
from nc_server.schema.types import ILLEGAL_CHARACTERS

NETCONF = NETCONF_NAMESPACE
_OPERATION = f"{{{NETCONF}}}operation"


def element(name: str, *content: str, namespace: str = NETCONF, attributes: str = "") -> str:
    """Return an element around XML."""
    return f'<{name} xmlns="{namespace}"{attributes}>{"".join(content)}</{name}>'


def leaf(name: str, value: object, namespace: str = NETCONF) -> str:
    """Return an element around text, or nothing for None."""
    if value is None:
        return ""
    if ILLEGAL_CHARACTERS.search(str(value)):
        raise Refused(f"{value!r} holds a character that XML cannot carry")
    return element(name, escape(str(value)), namespace=namespace)


def comment(text: str | None) -> str:
    """Return the comment of an `<edit-config>` or a `<commit>`."""
    return leaf("comment", text, "urn:flowconf:server")


def edit_config(target: str, config: str, reason: str | None = None) -> str:
    """Return an `<edit-config>` for a `<config>` element."""
    return element("edit-config", element("target", element(target)), config, comment(reason))


def at(path: Path, *content: str, operation: str | None = None) -> str:
    """Return the nested elements that name a node, with `content` and `operation` on the last."""
    inner = "".join(content)
    for length in range(len(path), 0, -1):
        node, step = model.schema().find(path[:length]), path[length - 1]
        namespace = node.module.namespace
        keys = {} if isinstance(step, str) else node.key_leaves(step[1])
        leaves = (
            leaf(name, node.children[name].type.text(key), namespace)
            for name, key in keys.items()
            if key is not None
        )
        directive = f' nc:operation="{operation}"' if operation and length == len(path) else ""
        inner = element(node.name, *leaves, inner, namespace=namespace, attributes=directive)
    return inner


def from_json(data: Json, parent: SchemaNode, path: Path = ()) -> str:
    """Return RFC 7951 data as the children of `parent`, which lies at `path`."""
    schema = model.schema()
    try:
        return to_xml(schema, tree_from_json(schema, data, parent), parent)
    except DataError as error:
        if path:
            raise model.refusal(error.under(*path), schema) from None
        place = "/".join(step if isinstance(step, str) else step[0] for step in error.path)
        raise Refused(error.message, tag=error.tag, path=place or None) from None


def config_of(document: Document, replace: bool) -> str:
    """Return the `<config>` that applies a file; see `Client.apply` for what it replaces."""
    config = document.element()
    config.tag = f"{{{NETCONF}}}config"
    config.attrib.clear()
    wholes = list(config) if replace else _whole_parts(config)
    for whole in wholes:
        if not whole.xpath("boolean((ancestor::* | descendant-or-self::*)/@*)"):
            whole.set(_OPERATION, "replace")
        elif replace:
            message = "a file with operation attributes cannot also replace"
            raise Refused(message, file=document.name, line=whole.sourceline)
    return etree.tostring(config, encoding="unicode", with_tail=False)


def _whole_parts(config: etree._Element) -> list[etree._Element]:
    """Find what must not be merged: two ports merged into one rule would match more traffic."""
    parts = config.findall("{*}flowspec/{*}action-chain[{*}step]")
    for rule in config.iterfind("{*}flowspec/{*}rule"):
        match, actions = rule.find("{*}match"), rule.find("{*}actions")
        if match is not None and (actions is not None or rule.find("{*}action-chain") is not None):
            parts.append(rule)
        else:
            parts += (part for part in (match, actions) if part is not None)
    return parts
