"""The schema that a node serves, loaded without a node."""

from functools import cache

from bgp_bridge.northbound import MODULES
from flowconf.errors import Refused
from nc_server.errors import DataError
from nc_server.offline import server_schema
from nc_server.schema import Schema, text_of

BGP = "flowconf-bgp:bgp"
FLOWSPEC = "flowconf-flowspec:flowspec"
MESSAGES = "flowconf-messages:messages"
SERVER = "flowconf-server:server"


@cache
def schema() -> Schema:
    """Return the schema of a node."""
    return server_schema(MODULES)


@cache
def offline_schema() -> Schema:
    """Return the schema of a node, and of what `flowconf decode` prints."""
    return server_schema((*MODULES, "flowconf-messages"))


def refusal(error: DataError, model: Schema) -> Refused:
    """Return a refusal by the model as the error of this package."""
    path = text_of(model, error.path) if error.path else None
    return Refused(error.message, tag=error.tag, path=path, line=error.line)
