"""Reads what a subscription selects of a datastore, as its subscriber may see it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nc_server.data import Node, Query, Readable, retrieve
from nc_server.datastore.access import Client
from nc_server.errors import DataError
from nc_server.events.filters import Filter
from nc_server.events.hiding import Mask
from nc_server.events.refusals import YP, Refusal

if TYPE_CHECKING:
    from nc_server.events.hub import Hub

DATASTORE = f"{YP}:datastore"

_OPERATIONAL = "ietf-datastores:operational"
_SUBSCRIBABLE = (_OPERATIONAL, "ietf-datastores:running", "ietf-datastores:intended")


class Selection:
    """A datastore, a reader and a filter. Its methods run paced, and return lazy trees."""

    def __init__(self, hub: Hub, client: Client, terms: Node, chosen: Filter, mask: Mask) -> None:
        if terms[DATASTORE] not in _SUBSCRIBABLE:
            message = "only running, intended and operational can be subscribed to"
            raise Refusal("datastore-not-subscribable", message)
        self.schema = hub.service.schema
        self.operational = terms[DATASTORE] == _OPERATIONAL
        self.filter = chosen
        self._service = hub.service
        self._client = client
        self._mask = mask

    def readable(self) -> Readable | None:
        """Return the reader's rights, which compare equal only if they have not changed."""
        return self._service.access.readable(self._client)

    def view(self, running: Node) -> Node:
        """Return the whole datastore. Filters are applied to this, and so cannot probe secrets."""
        # Defaults that are in use belong to the operational datastore (RFC 8342 section 5.3).
        query = Query(defaults="report-all") if self.operational else Query(config=True)
        whole = self._service.view(self._client, running, query)
        return self._mask.over(self.schema.root, whole)

    def select(self, view: Node) -> Node:
        """Return what the filter selects of a view, or of a part of one."""
        try:
            return retrieve(self.schema, view, self.filter.query)
        except DataError as error:
            costly = error.tag == "resource-denied"
            identity = "insufficient-resources" if costly else "filter-unsupported"
            raise Refusal(identity, error.message, {"filter-failure-hint": error.message}) from None
