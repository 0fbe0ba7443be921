"""What the compilers read from the statements of pyang."""

from typing import Any, TypeAlias

from pyang import syntax

from nc_server.errors import SchemaError
from nc_server.schema.modules import Modules
from nc_server.schema.xpath import Expression, XPathError, parse_xpath

Statement: TypeAlias = Any
"""A ``pyang.statements.Statement``; pyang has no type annotations."""


def argument(statement: Statement, keyword: str) -> str | None:
    """Return the argument of a substatement, if it is there."""
    found = statement.search_one(keyword)
    return None if found is None else str(found.arg)


def complaint(statement: Statement) -> tuple[str | None, str | None]:
    """Return the ``error-message``, on one line, and the ``error-app-tag`` of a constraint."""
    message = argument(statement, "error-message")
    return message and " ".join(message.split()), argument(statement, "error-app-tag")


def refusal(statement: Statement, reason: str) -> SchemaError:
    """Return the error for a statement that cannot be compiled."""
    return SchemaError(f"{statement.pos.ref}:{statement.pos.line}: {reason}")


def qualified(statement: Statement) -> str:
    """Return ``module:name`` for an identity or a typedef."""
    return f"{statement.i_orig_module.i_modulename}:{statement.arg}"


def prefixes_of(statement: Statement) -> dict[str | None, str]:
    """Return the modules that prefixes stand for where a statement was written."""
    source = statement.i_orig_module
    prefixes = {prefix: name for prefix, (name, _) in source.i_prefixes.items()}
    return {**prefixes, source.i_prefix: source.i_modulename, None: source.i_modulename}


def expression_of(statement: Statement, module: str) -> Expression:
    """Parse the argument of a statement, with unprefixed names in the given module."""
    try:
        return parse_xpath(statement.arg, prefixes_of(statement), module)
    except XPathError as error:
        raise refusal(statement, f"bad XPath: {error}") from None


def is_enabled(statement: Statement, modules: Modules) -> bool:
    """Tell whether every ``if-feature`` of a statement holds."""

    def holds(term: Any, prefixes: dict[str | None, str]) -> bool:
        if isinstance(term, str):
            prefix, _, name = term.rpartition(":")
            return name in modules[prefixes[prefix or None]].features
        operator, left, right = term
        if operator == "not":
            return not holds(left, prefixes)
        combine = all if operator == "and" else any
        return combine(holds(operand, prefixes) for operand in (left, right))

    return all(
        holds(syntax.parse_if_feature_expr(condition.arg), prefixes_of(condition))
        for condition in statement.search("if-feature")
    )
