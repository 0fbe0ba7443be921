"""Reads and validates YANG files with pyang."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pyang import context, error, repository

from nc_server.errors import SchemaError
from nc_server.schema.compiler import compile_schema
from nc_server.schema.modules import Module, Modules
from nc_server.schema.nodes import Schema
from nc_server.schema.statements import Statement, argument, is_enabled


def compile_files(
    names: Sequence[str], features: Mapping[str, Sequence[str]], folders: Sequence[Path]
) -> Schema:
    """Compile the named modules, and what they import, from these folders."""
    search = os.pathsep.join(map(str, folders))
    session = context.Context(repository.FileRepository(search, False, no_path_recurse=True))
    for name in names:
        if session.search_module(error.Position(name), name) is None:
            _raise_errors(session.errors)
            raise SchemaError(f"the module {name} cannot be read")
    session.validate()
    _raise_errors(session.errors)
    statements = sorted(session.modules.values(), key=lambda statement: str(statement.arg))
    modules = _describe(statements, names, features)
    _check_features(statements, modules, features)
    return compile_schema(statements, modules)


def _raise_errors(errors: list[tuple[object, str, object]]) -> None:
    lines = [
        f"{position}: {error.err_to_str(tag, arguments)}"
        for position, tag, arguments in errors
        if error.is_error(error.err_level(tag))
    ]
    if lines:
        raise SchemaError("\n".join(lines))


def _describe(
    statements: list[Statement], names: Sequence[str], features: Mapping[str, Sequence[str]]
) -> Modules:
    modules: dict[str, Module] = {}
    for statement in (s for s in statements if s.keyword == "module"):
        name = statement.arg
        if name in modules:
            raise SchemaError(f"two revisions of {name} are imported")
        if statement.search("deviation") and name not in names:
            raise SchemaError(f"{name} has deviations, so it must be implemented, not imported")
        prefix = statement.i_prefix
        if any(module.prefix == prefix for module in modules.values()):
            prefix += str(len(modules))
        modules[name] = replace(
            _source(statement),
            namespace=statement.search_one("namespace").arg,
            prefix=prefix,
            implemented=name in names,
            features=tuple(features.get(name, ())),
            deviations=tuple(s.i_modulename for s in statements if name in _deviated(s)),
            submodules=tuple(
                _source(s) for s in statements if s.i_modulename == name and s is not statement
            ),
        )
    return Modules(modules.values())


def _source(statement: Statement) -> Module:
    return Module(
        statement.arg,
        revision=max((revision.arg for revision in statement.search("revision")), default=None),
        yang_version=argument(statement, "yang-version") or "1",
        file=Path(statement.pos.ref),
    )


def _deviated(statement: Statement) -> set[str]:
    return {s.i_target_node.i_module.i_modulename for s in statement.search("deviation")}


def _check_features(
    statements: list[Statement], modules: Modules, features: Mapping[str, Sequence[str]]
) -> None:
    defined = {(s.i_modulename, f.arg): f for s in statements for f in s.search("feature")}
    for module, names in features.items():
        for name in names if module in modules else ():
            if (module, name) not in defined:
                raise SchemaError(f"{module} has no feature {name}")
            if not is_enabled(defined[module, name], modules):
                raise SchemaError(f"the feature {name} of {module} needs another that is off")
