"""The dashboard, the metrics and the health check. None is imported until HTTPS is configured."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from nc_server.restconf.extension import Application, RestconfExtension

if TYPE_CHECKING:
    from bgp_bridge.northbound.backend import Bridge
    from nc_server.extension import Extension
    from nc_server.netconf.endpoint import Endpoint


def add_pages(extensions: Iterable[Extension], bridge: Bridge) -> None:
    """Have the HTTPS listener among these extensions serve the pages too."""

    def make(endpoint: Endpoint) -> Application:
        from flowconf.web.routes import application

        return application(endpoint, bridge.flowspec.filters)

    RestconfExtension.among(extensions).applications.append(make)
