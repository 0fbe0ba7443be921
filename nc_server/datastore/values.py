"""Data values as JSON text that reads back without a schema, and so without checking types.

What JSON lacks becomes an object with one member whose name starts with ``$``, which no YANG
name does.
"""

import base64
import json
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import orjson

from nc_server.data import Entries, Key, Markup, parse_xml
from nc_server.datastore.secrets import HIDDEN


def _tagged(value: object) -> object:
    if isinstance(value, Entries):
        return {"$ordered" if value.ordered else "$entries": list(value.items())}
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Decimal):
        return {"$decimal": str(value)}
    if isinstance(value, bytes):
        return {"$binary": base64.b64encode(value).decode()}
    if isinstance(value, frozenset):
        return {"$bits": sorted(value)}
    if isinstance(value, Markup):
        return {"$xml": value.outer_xml()}
    if value is HIDDEN:
        return {"$hidden": None}
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def as_key(value: object) -> Key:
    """Return the list key that a decoded value stands for."""
    return tuple(value) if isinstance(value, list) else value


_UNTAG: dict[str, Callable[[Any], object]] = {
    "$ordered": lambda items: Entries(((as_key(k), v) for k, v in items), ordered=True),
    "$entries": lambda items: Entries((as_key(k), v) for k, v in items),
    "$decimal": Decimal,
    "$binary": base64.b64decode,
    "$bits": frozenset,
    "$xml": lambda text: Markup(parse_xml(text.encode())),
    "$hidden": lambda _: HIDDEN,
}


def encode(value: object) -> str:
    """Return a value as one line of text, with no tab in it."""
    return orjson.dumps(value, _tagged).decode()


def decode(texts: Sequence[str]) -> list[Any]:
    """Read many values at once. Small equal subtrees and leaf-lists become one object."""
    share = dict[object, Any]().setdefault

    def revive(node: dict[str, Any]) -> Any:
        for member, value in node.items():
            if type(value) is list and member not in _UNTAG:
                # Only text is shared by value, because 1, True and Decimal(1) are equal.
                items = tuple(value)
                one_text = len(items) == 1 and type(items[0]) is str
                node[member] = value = share(items, items) if one_text else items
        if len(node) != 1:
            return node
        if member in _UNTAG:
            return _UNTAG[member](value)
        kind = type(value)
        return share((member, kind, value if kind is str or kind is int else id(value)), node)

    values: list[Any] = json.loads(f"[{','.join(texts)}]", object_hook=revive)
    return values
