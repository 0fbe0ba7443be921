"""Reads the path of a data resource (RFC 8040 section 3.5.3)."""

from dataclasses import dataclass
from urllib.parse import unquote

from nc_server.data import Key, Path
from nc_server.restconf.errors import bad_request, not_found
from nc_server.schema import BadValue, Kind, Schema, SchemaNode
from nc_server.schema.types import suggestion

MANY = (Kind.LIST, Kind.LEAF_LIST)


@dataclass(frozen=True, slots=True)
class Resource:
    """The datastore, a data node, all entries of a list, or an operation."""

    node: SchemaNode
    path: Path

    @property
    def is_collection(self) -> bool:
        """Whether this is a list or a leaf-list as a whole."""
        return self.node.kind in MANY and isinstance(self.path[-1], str)

    @property
    def key(self) -> Key:
        """The key of a list entry, the value of a leaf-list entry, or None."""
        return None if not self.path or isinstance(self.path[-1], str) else self.path[-1][1]

    @property
    def parent(self) -> "Resource":
        """The resource that holds this one."""
        return Resource(self.node.parent or self.node, self.path[:-1])

    @property
    def anchor(self) -> "Resource":
        """What must exist for this to exist: a non-presence container is always there."""
        return self.parent.anchor if self.node.is_structural else self

    def child(self, node: SchemaNode, key: Key = None) -> "Resource":
        """Return a resource within this one."""
        return Resource(node, (*self.path, node.member if key is None else (node.member, key)))


def parse_resource(schema: Schema, text: str) -> Resource:
    """Read a path below ``{+restconf}/data`` that is still percent-encoded."""
    resource = Resource(schema.root, ())
    for segment in text.strip("/").split("/") if text.strip("/") else ():
        if resource.is_collection:
            raise bad_request(f"{resource.node.name!r} needs its keys", resource.path)
        name, equals, keys = segment.partition("=")
        name = _decoded(name)
        node = resource.node.child(name)
        if node is None or node.kind in (Kind.RPC, Kind.NOTIFICATION):
            hint = suggestion(name, resource.node.children)
            raise not_found(f"there is no node {name!r}{hint}", resource.path)
        resource = resource.child(node, _key(schema, node, keys) if equals else None)
    return resource


def _decoded(text: str) -> str:
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        raise bad_request("the path is not in UTF-8") from None


def _key(schema: Schema, node: SchemaNode, text: str) -> Key:
    leaves = [node] if node.kind is Kind.LEAF_LIST else [node.children[k] for k in node.keys]
    texts = text.split(",")
    if len(texts) != len(leaves):
        wanted = ",".join(leaf.name for leaf in leaves) or "no key"
        raise bad_request(f"{node.name!r} takes {wanted}; a comma within a value is written %2C")
    values = []
    for leaf, each in zip(leaves, map(_decoded, texts), strict=True):
        try:
            values.append(leaf.type.parse(each, schema.modules.name_resolver(leaf.module.name)))
        except BadValue as error:
            raise bad_request(f"{leaf.name}: {each[:80]!r} {error.reason}") from None
    return values[0] if len(values) == 1 else tuple(values)
