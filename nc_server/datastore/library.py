"""The YANG library (RFC 8525), with the older ``modules-state`` (RFC 7895)."""

import hashlib
from collections.abc import Iterator

from nc_server.backend import StateProvider
from nc_server.data.tree import Node
from nc_server.datastore.reader import Datastore
from nc_server.schema import Module, Schema

_NAME = "complete"


def sources(schema: Schema) -> Iterator[tuple[Module, Module]]:
    """Yield each module and submodule, with the module that it belongs to."""
    for _, module in sorted(schema.modules.items()):
        for source in (module, *module.submodules):
            yield source, module


def content_id(schema: Schema) -> str:
    """Return a name for the schema that changes whenever a module or a feature does."""
    digest = hashlib.sha256()
    for source, module in sources(schema):
        digest.update(repr((module.implemented, sorted(module.features))).encode())
        digest.update(source.file.read_bytes())
    return digest.hexdigest()[:16]


def library_providers(schema: Schema, identifier: str) -> dict[str, StateProvider]:
    """Return the providers of both trees of the library."""
    modules = [module for _, module in sorted(schema.modules.items())]
    module_set = {
        "name": _NAME,
        "module": {m.name: _module(m) for m in modules if m.implemented},
        "import-only-module": {_key(m): _imported(m) for m in modules if not m.implemented},
    }
    datastores = [f"ietf-datastores:{datastore.value}" for datastore in Datastore]
    library = {
        "module-set": {_NAME: module_set},
        "schema": {_NAME: {"name": _NAME, "module-set": (_NAME,)}},
        "datastore": {name: {"name": name, "schema": _NAME} for name in datastores},
        "content-id": identifier,
    }
    state = {"module-set-id": identifier, "module": {_key(m): _legacy(schema, m) for m in modules}}
    return {
        "/ietf-yang-library:yang-library": lambda: library,
        "/ietf-yang-library:modules-state": lambda: state,
    }


def _key(module: Module) -> tuple[str, str]:
    return module.name, module.revision or ""


def _named(module: Module) -> Node:
    """Name a module in a list that has the revision in its key."""
    return {"name": module.name, "revision": module.revision or ""}


def _filled(members: Node) -> Node:
    return {member: value for member, value in members.items() if value}


def _module(module: Module) -> Node:
    return _filled(
        {
            **_named(module),
            "namespace": module.namespace,
            "submodule": {sub.name: _filled(_named(sub)) for sub in module.submodules},
            "feature": module.features,
            "deviation": module.deviations,
        }
    )


def _imported(module: Module) -> Node:
    members = _module(module)
    return {**_named(module), **{m: members[m] for m in ("namespace", "submodule") if m in members}}


def _legacy(schema: Schema, module: Module) -> Node:
    deviations = [schema.modules[name] for name in module.deviations]
    details = {
        "namespace": module.namespace,
        "feature": module.features,
        "deviation": {_key(other): _named(other) for other in deviations},
        "conformance-type": "implement" if module.implemented else "import",
        "submodule": {_key(sub): _named(sub) for sub in module.submodules},
    }
    return {**_named(module), **_filled(details)}
