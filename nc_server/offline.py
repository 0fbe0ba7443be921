"""A server's schema and checks, without a server. This module does not import SSH."""

import pathlib
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TypeVar

from nc_server.access.extension import AccessExtension
from nc_server.backend import Backend, Change
from nc_server.data.tree import EMPTY, Node
from nc_server.datastore.running import check_change
from nc_server.events.extension import EventsExtension
from nc_server.extension import Extension
from nc_server.restconf.extension import RestconfExtension
from nc_server.schema import Schema, load_schema

Plan = TypeVar("Plan")

_MODULES = (
    "flowconf-redundancy",
    "flowconf-server",
    "ietf-datastores",
    "ietf-netconf",
    "ietf-netconf-monitoring",
    "ietf-netconf-nmda",
    "ietf-netconf-with-defaults",
    "ietf-origin",
    "ietf-yang-library",
)
_FEATURES: dict[str, Sequence[str]] = {
    "ietf-netconf": (
        "writable-running",
        "candidate",
        "confirmed-commit",
        "rollback-on-error",
        "validate",
        "xpath",
    ),
    "ietf-netconf-nmda": ("origin", "with-defaults"),
}


def default_extensions() -> list[Extension]:
    """Make the extensions that a server has unless it is given others."""
    return [AccessExtension(), EventsExtension(), RestconfExtension()]


def server_schema(
    modules: Iterable[str],
    *,
    search: Iterable[pathlib.Path] = (),
    extensions: Sequence[Extension] | None = None,
) -> Schema:
    """Load an application's modules together with the server's own."""
    names, features = {*_MODULES, *modules}, dict(_FEATURES)
    for extension in default_extensions() if extensions is None else extensions:
        names.update(extension.modules)
        features.update(extension.features)
    return load_schema(sorted(names), features, search)


def check(schema: Schema, backend: Backend[Plan], tree: Node) -> Plan:
    """Make every check of committing a tree to an empty store. Raises DataError.

    The backend must not have applied anything. Returns its plan.
    """
    extensions = default_extensions()
    for extension in extensions:
        tree = extension.rewrite(schema, EMPTY, tree)
    change = Change(EMPTY, tree)
    check_change(schema, [partial(extension.check, schema) for extension in extensions], change)
    return backend.prepare(change)
