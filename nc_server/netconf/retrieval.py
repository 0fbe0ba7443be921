"""``<get>``, ``<get-config>`` (RFC 6241, 6243) and ``<get-data>`` (RFC 8526)."""

from collections.abc import Callable
from dataclasses import replace

from nc_server.data import Element, Query, XPathFilter, write_xml
from nc_server.datastore.reader import Datastore
from nc_server.datastore.service import Service
from nc_server.errors import DataError
from nc_server.netconf.messages import BASE
from nc_server.netconf.parameters import Parameters
from nc_server.netconf.session import Reply, Session

NMDA = "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"


def xpath_filter(service: Service, text: str, scope: Element) -> XPathFilter:
    """Compile a client's XPath, with the prefixes in scope of an element and the cost limit."""
    limit = service.running.limits.max_xpath_steps
    return XPathFilter(service.schema, text, scope.nsmap, limit=limit)


def filter_query(service: Service, element: Element | None) -> Query:
    """Read a ``<filter>`` (RFC 6241 sections 6 and 8.9)."""
    if element is None:
        return Query()
    kind = _attribute(element, "type")
    select = _attribute(element, "select")
    if kind == "subtree" or (kind is None and select is None):
        return Query(subtree=element)
    if kind not in ("xpath", None):
        info = {"bad-attribute": "type", "bad-element": "filter"}
        raise DataError("bad-attribute", "the type of a filter is subtree or xpath", info=info)
    if select is None:
        info = {"bad-attribute": "select", "bad-element": "filter"}
        raise DataError("missing-attribute", "an XPath filter needs select", info=info)
    return Query(xpath=xpath_filter(service, select, element))


def _attribute(element: Element, name: str) -> str | None:
    return element.get(name, element.get(f"{{{BASE}}}{name}"))


def _data(session: Session, source: Datastore, query: Query, start: str = "<data>") -> Reply:
    service = session.endpoint.service

    def reply(write: Callable[[str], None]) -> None:
        data = service.read(session.client, source, query)
        write(start)
        write_xml(service.schema, data, write)
        write("</data>")

    return reply


def _classic_query(session: Session, given: Parameters) -> Query:
    query = filter_query(session.endpoint.service, given.element("filter"))
    return replace(query, defaults=given.value("with-defaults") or "explicit")


async def get(session: Session, given: Parameters) -> Reply:
    """Return running with the state."""
    return _data(session, Datastore.OPERATIONAL, _classic_query(session, given))


async def get_config(session: Session, given: Parameters) -> Reply:
    """Return a configuration."""
    query = replace(_classic_query(session, given), config=True)
    return _data(session, given.inner("source").datastore(), query)


async def get_data(session: Session, given: Parameters) -> Reply:
    """Return any datastore."""
    given.required("datastore")
    source, defaults = given.datastore(), given.value("with-defaults") or "explicit"
    origins = given.values("origin-filter") + given.values("negated-origin-filter")
    if source is Datastore.OPERATIONAL:
        # RFC 8526 section 3.1.1.2: defaults that are in use belong to this datastore.
        defaults = "report-all" if defaults == "explicit" else defaults
    elif origins or "with-origin" in given:
        raise DataError("invalid-value", "only the operational datastore has origins")
    xpath = None
    if (scope := given.element("xpath-filter")) is not None:
        xpath = xpath_filter(session.endpoint.service, scope.text or "", scope)
    depth, config = given.value("max-depth"), given.value("config-filter")
    query = Query(
        subtree=given.element("subtree-filter"),
        xpath=xpath,
        config=config,
        defaults=defaults,
        tag_by_value=source is Datastore.OPERATIONAL,
        max_depth=depth if isinstance(depth, int) else None,
        with_origin="with-origin" in given,
        origins=frozenset(origins) or None,
        negate_origins="negated-origin-filter" in given,
    )
    if source is not Datastore.OPERATIONAL:
        if config is False:
            return lambda write: write(f'<data xmlns="{NMDA}"/>')
        query = replace(query, config=True)
    return _data(session, source, query, f'<data xmlns="{NMDA}">')
