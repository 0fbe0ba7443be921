"""Data values as JSON text that reads back without a schema, and so without checking types.

What JSON lacks becomes an object with one member whose name starts with ``$``, which no YANG
name does.
"""

import base64
import json
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from nc_server.data.tree import Entries, Key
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
    "$hidden": lambda _: HIDDEN,
}

encode: Callable[[object], str] = json.JSONEncoder(
    ensure_ascii=False, check_circular=False, separators=(",", ":"), default=_tagged
).encode
"""Return a value as one line of text, with no tab in it."""


def decode(texts: Sequence[str]) -> list[Any]:
    """Read many values at once. Equal subtrees among them become one object."""
    shared: dict[tuple[object, ...], Any] = {}

    def revive(node: dict[str, Any]) -> Any:
        signature: list[object] = [*node]
        for member, value in node.items():
            kind = type(value)
            if member in _UNTAG:
                return _UNTAG[member](value)
            if kind is list:
                # The types tell apart 1, True and Decimal(1), which are equal.
                node[member] = value = shared.setdefault(
                    (list, *value, *map(type, value)), tuple(value)
                )
            signature.append(value if kind is str or kind is int else (id(value),))
        return shared.setdefault((len(node), *signature), node)

    values: list[Any] = json.loads(f"[{','.join(texts)}]", object_hook=revive)
    return values
