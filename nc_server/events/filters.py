"""The filter of a subscription: given in the request, or by name under ``/filters``."""

from collections.abc import Callable
from dataclasses import dataclass, field

from nc_server.data import Element, Markup, Node, Path, Query, XPathFilter, get_at
from nc_server.datastore.service import Service
from nc_server.errors import DataError
from nc_server.events.reach import Reach, subtree_reach, xpath_reach
from nc_server.events.refusals import SN, YP, bad_filter
from nc_server.schema import Schema
from nc_server.schema.xpath import parse_xpath

FILTERS = f"{SN}:filters"


@dataclass(frozen=True, slots=True)
class FilterNames:
    """The members that give a filter in the terms of one kind of subscription."""

    subtree: str
    xpath: str
    reference: str
    configured: str

    @property
    def members(self) -> tuple[str, str, str]:
        """The members of which the terms hold at most one."""
        return self.subtree, self.xpath, self.reference


STREAM_FILTER = FilterNames(
    "stream-subtree-filter", "stream-xpath-filter", "stream-filter-name", "stream-filter"
)
SELECTION_FILTER = FilterNames(
    f"{YP}:datastore-subtree-filter",
    f"{YP}:datastore-xpath-filter",
    f"{YP}:selection-filter-ref",
    f"{YP}:selection-filter",
)


@dataclass(frozen=True, slots=True)
class Filter:
    """A compiled filter. `source` is a subtree, or XPath with module names for prefixes."""

    source: Markup | str | None = None
    query: Query = field(default_factory=Query, compare=False)

    @property
    def condition(self) -> Element | XPathFilter | None:
        """The filter as a test for events."""
        return self.query.xpath or self.query.subtree

    def reach(self, schema: Schema) -> Reach:
        """Tell what the filter may select of a datastore."""
        if isinstance(self.source, Markup):
            return subtree_reach(schema.root, self.source.element)
        if self.source is None:
            return Reach(frozenset([schema.root]))
        prefixes: dict[str | None, str] = {name: name for name in schema.modules}
        return xpath_reach(schema.root, parse_xpath(self.source, prefixes).term)


def filter_source(
    running: Node, names: FilterNames, terms: Node, may_read: Callable[[Path], bool]
) -> Markup | str | None:
    """Return the filter that the terms give, or a readable one that they name. Raises DataError."""
    source: Markup | str | None = terms.get(names.subtree, terms.get(names.xpath))
    if names.reference in terms:
        name = terms[names.reference]
        path = (FILTERS, (names.configured, name))
        entry = get_at(running, path)
        subtree, xpath = (member.rpartition(":")[2] for member in (names.subtree, names.xpath))
        if entry is None or not all(may_read((*path, member)) for member in (subtree, xpath)):
            raise bad_filter(f"there is no filter {name!r} under /{FILTERS}")
        source = entry.get(subtree, entry.get(xpath))
    return source


def compile_filter(service: Service, source: Markup | str | None) -> Filter:
    """Compile a filter under the server's limits. Raises DataError."""
    if not isinstance(source, str):
        return Filter(source, Query(subtree=None if source is None else source.element))
    try:
        xpath = XPathFilter(service.schema, source, limit=service.running.limits.max_xpath_steps)
    except DataError as error:
        raise bad_filter(error.message) from None
    return Filter(source, Query(xpath=xpath))
