"""Finds the predicates that name list entries by key, so that a list need not be searched."""

from collections.abc import Iterator

from nc_server.schema.xpath import (
    Call,
    Literal,
    Location,
    LocationStep,
    Operation,
    Term,
    arguments_of,
    type_of,
)


def is_plain_test(predicate: Term) -> bool:
    """Tell whether a predicate surely judges a node by itself, whatever its position."""
    return type_of(predicate) != "n" and not any(map(_is_positional, _parts(predicate)))


def key_conditions(predicates: tuple[Term, ...]) -> dict[str, list[Term]]:
    """Find, in the predicates that precede any use of position, what children must equal."""
    conditions: dict[str, list[Term]] = {}
    for predicate in predicates:
        if not is_plain_test(predicate):
            break
        conditions |= _equalities(predicate)
    return conditions


def _equalities(term: Term) -> dict[str, list[Term]]:
    if not isinstance(term, Operation):
        return {}
    if term.operators == ("=",):
        for child, value in (term.operands, term.operands[::-1]):
            match child:
                case Location((LocationStep("child", "name", _, str(name), ()),), False, None):
                    if not any(map(_uses_context, _parts(value))):
                        return {name: [value]}
        return {}
    inner = [_equalities(operand) for operand in term.operands]
    if term.operators[0] == "and":
        return {name: values for found in inner for name, values in found.items()}
    if term.operators[0] == "or":
        shared = set(inner[0]).intersection(*inner)
        return {name: [value for found in inner for value in found[name]] for name in shared}
    return {}


def _parts(term: Term) -> Iterator[Term]:
    """Yield a term, and those in it that have the same context."""
    yield term
    if isinstance(term, Location):
        yield from _parts(term.start) if term.start else ()
    elif not isinstance(term, Literal):
        for inner in arguments_of(term) if isinstance(term, Call) else term.operands:
            yield from _parts(inner)


def _is_positional(term: Term) -> bool:
    return isinstance(term, Call) and term.name in ("position", "last")


def _uses_context(term: Term) -> bool:
    return isinstance(term, Location) and not term.absolute and term.start is None
