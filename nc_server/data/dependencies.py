"""Works out, from the schema alone, which data an expression can read.

An expression is run over schema nodes instead of data. Each path remembers its *anchor*: the
highest ancestor that it climbed to. Whatever it reads lies under the instance of that anchor
which holds the context node, so a change elsewhere cannot alter the result.
"""

from typing import NamedTuple

from nc_server.data.xpath_axes import names
from nc_server.schema import Kind, SchemaNode
from nc_server.schema.nodes import Case, When
from nc_server.schema.paths import InstanceIdentifier
from nc_server.schema.types import Leafref, Type
from nc_server.schema.xpath import (
    SIGNATURES,
    Call,
    Literal,
    Location,
    LocationStep,
    Operation,
    Term,
    arguments_of,
)


class Place(NamedTuple):
    """A schema node, reached from an anchor."""

    anchor: SchemaNode
    node: SchemaNode


class Read(NamedTuple):
    """A check reads whether a node exists or, ``by_value``, its value or its entries too.

    With ``removal_only``, new instances cannot make the check fail.
    """

    anchor: SchemaNode
    node: SchemaNode
    by_value: bool
    removal_only: bool = False


class Reads:
    """Collects the reads of one check, which runs on the instances of ``holder``."""

    def __init__(self, root: SchemaNode, holder: SchemaNode) -> None:
        self.root = root
        self.holder = holder
        self.found: set[Read] = set()
        self._guarded: set[Place] = set()
        self._texts: set[Place] = set()
        self._removal_only = False

    def child(self, node: SchemaNode, by_value: bool = False) -> Place:
        """Note that a child of the holder is read."""
        place = Place(self.holder, node)
        self._note(place, by_value)
        return place

    def truth(self, term: Term, context: Place) -> None:
        """Note the reads of an expression that is converted to a boolean."""
        self._term(term, {context}, context)

    def guards(
        self,
        parent: Place,
        node: SchemaNode | None,
        cases: tuple[Case, ...],
        whens: tuple[When, ...],
    ) -> None:
        """Note what decides whether a child, or a choice, applies."""
        removal_only, self._removal_only = self._removal_only, False
        for case in cases:
            for member in case.choice.members:
                self.found.add(Read(parent.anchor, parent.node.children[member], False))
        for when in whens:
            own = parent if when.on_parent or node is None else Place(parent.anchor, node)
            self.truth(when.expression.term, own)
        self._removal_only = removal_only

    def reference(self, reference: Type, place: Place) -> None:
        """Note what decides whether the target of a reference exists."""
        plain = isinstance(reference, Leafref) and "[" not in reference.path.text
        self._removal_only = plain
        self._values(self._targets(reference, place))
        self._removal_only = False

    def _targets(self, reference: Type, place: Place) -> set[Place]:
        if isinstance(reference, Leafref):
            return self._term(reference.path.term, {place}, place)
        if isinstance(reference, InstanceIdentifier):
            return self._below({Place(self.root, self.root)})
        return set()

    def _note(self, place: Place, by_value: bool) -> None:
        anchor, node = place
        if by_value and node.children:
            self._below({place})
        # Setting a leaf that has a default takes the default away.
        self.found.add(Read(anchor, node, by_value, self._removal_only and node.default is None))
        implicit = node.is_structural or node.default is not None
        if implicit and node.parent and node is not anchor and place not in self._guarded:
            self._guarded.add(place)
            self.guards(Place(anchor, node.parent), node, node.cases, node.whens)

    def _values(self, places: set[Place]) -> None:
        for place in places:
            self._note(place, True)

    def _below(self, places: set[Place]) -> set[Place]:
        """Note a read of everything under some places, and return all of it."""
        below = {Place(anchor, inner) for anchor, node in places for inner in node.walk()}
        for place in below:
            self._note(place, not place.node.children)
        return below

    def _term(self, term: Term, context: set[Place], current: Place) -> set[Place]:
        """Return the nodes that a term can select."""
        if isinstance(term, Literal):
            return set()
        if isinstance(term, Location):
            return self._location(term, context, current)
        if isinstance(term, Call):
            return self._call(term, context, current)
        return self._operation(term, context, current)

    def _operation(self, term: Operation, context: set[Place], current: Place) -> set[Place]:
        places = {p for operand in term.operands for p in self._term(operand, context, current)}
        if term.operators[0] == "|":
            return places
        if term.operators[0] not in ("and", "or"):
            self._values(places)
        return set()

    def _call(self, term: Call, context: set[Place], current: Place) -> set[Place]:
        if term.name == "current":
            return {current}
        places = {p for given in arguments_of(term) for p in self._term(given, context, current)}
        if term.name == "count":
            self.counted(places)
        elif term.name == "deref":
            self._values(places)
            members = [(member, p) for p in places for member in p.node.type.alternatives()]
            places = {target for member, p in members for target in self._targets(member, p)}
            self._values(places)
            return places
        elif SIGNATURES[term.name].parameters != "b":
            self._values(places)
        return set()

    def counted(self, places: set[Place]) -> None:
        """Note that the number or the order of some nodes is read."""
        many = (place for place in places if place.node.kind in (Kind.LIST, Kind.LEAF_LIST))
        self.found |= {Read(anchor, node, True) for anchor, node in many}

    def _location(self, term: Location, context: set[Place], current: Place) -> set[Place]:
        places = {Place(self.root, self.root)} if term.absolute else context
        if term.start is not None:
            places = self._term(term.start, context, current)
        self._predicates(term.predicates, places, current)
        for step in term.steps:
            places = self._step(step, places)
            self._predicates(step.predicates, places, current)
        return places

    def _predicates(self, predicates: tuple[Term, ...], places: set[Place], current: Place) -> None:
        for predicate in predicates:
            self.counted(places)
            self._term(predicate, places, current)

    def _step(self, step: LocationStep, places: set[Place]) -> set[Place]:
        if step.axis == "self":
            return places
        if step.axis == "parent":
            # The parent of a text node is its leaf.
            return _parents(places) | (places & self._texts)
        if step.axis == "child" and step.test == "name":
            children = {
                Place(anchor, child)
                for anchor, node in places
                for child in node.children.values()
                if names(step, child) and child.config
            }
            for child in children:
                self._note(child, False)
            return children
        if step.axis.endswith("-sibling"):
            places = _parents(places)
        elif step.axis not in ("child", "descendant", "descendant-or-self"):
            places = {Place(self.root, self.root)}
        found = self._below(places)
        if step.test == "name":
            return {place for place in found if names(step, place.node)}
        self._texts |= {place for place in found if not place.node.children}
        return found


def _parents(places: set[Place]) -> set[Place]:
    return {
        Place(min(anchor, parent, key=lambda node: node.depth), parent)
        for anchor, node in places
        if (parent := node.data_parent)
    }
