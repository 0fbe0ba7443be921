"""Errors as HTTP responses (RFC 8040 section 7)."""

import json
from collections.abc import Mapping

from aiohttp import web

from nc_server.data import Path, escape
from nc_server.datastore.running import OFFLINE
from nc_server.errors import DataError
from nc_server.netconf.messages import error_info_xml, path_xml
from nc_server.restconf.media import NAMESPACE, Encoding
from nc_server.schema import Schema, text_of

_STATUSES = {
    "in-use": 409,
    "lock-denied": 409,
    "resource-denied": 409,
    "data-exists": 409,
    "data-missing": 409,
    "too-big": 413,
    "access-denied": 403,
    "operation-not-supported": 501,
    "rollback-failed": 500,
    "partial-operation": 500,
}
_LONGEST_MESSAGE = 4096


class HttpError(DataError):
    """An error whose status does not follow from its tag."""

    def __init__(
        self,
        status: int,
        tag: str,
        message: str,
        path: Path = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(tag, message, path=path)
        self.status = status
        self.headers = headers


def bad_request(message: str, path: Path = ()) -> HttpError:
    """Refuse a URI, a parameter or a body that makes no sense."""
    return HttpError(400, "invalid-value", message, path)


def not_found(message: str = "there is no such data", path: Path = ()) -> HttpError:
    """Refuse a request for a resource that is not there."""
    return HttpError(404, "invalid-value", message, path)


def _status(error: DataError) -> int:
    if isinstance(error, HttpError):
        return error.status
    if error.tag == "operation-failed":
        # One that names a place is about the data, such as a `must`; any other is our own.
        return 412 if error.path or error.app_tag not in (None, OFFLINE) else 500
    return _STATUSES.get(error.tag, 400)


def _error_type(error: DataError) -> str:
    if error.tag in ("malformed-message", "too-big"):
        return "rpc"
    return "application" if error.path and not isinstance(error, HttpError) else "protocol"


def error_response(schema: Schema, error: DataError, encoding: Encoding) -> web.Response:
    """Return the response for an error."""
    message = error.message[:_LONGEST_MESSAGE] + (f" (line {error.line})" if error.line else "")
    leaves = {"error-type": _error_type(error), "error-tag": error.tag}
    if error.app_tag:
        leaves["error-app-tag"] = error.app_tag
    write = _json if encoding is Encoding.JSON else _xml
    return web.Response(
        status=_status(error),
        body=write(schema, error, leaves, message).encode(),
        content_type=encoding.value,
        headers=error.headers if isinstance(error, HttpError) else None,
    )


def _xml(schema: Schema, error: DataError, leaves: dict[str, str], message: str) -> str:
    parts = [f"<{name}>{escape(text)}</{name}>" for name, text in leaves.items()]
    if error.path:
        parts.append(path_xml(schema, "error-path", error.path))
    parts.append(f"<error-message>{escape(message)}</error-message>")
    parts.append(error_info_xml(schema, error))
    return f'<errors xmlns="{NAMESPACE}"><error>{"".join(parts)}</error></errors>'


def _json(schema: Schema, error: DataError, leaves: dict[str, str], message: str) -> str:
    entry: dict[str, object] = {**leaves}
    if error.path:
        entry["error-path"] = text_of(schema, error.path)
    entry["error-message"] = message
    if error.info:
        entry["error-info"] = _info(schema, error.info)
    return json.dumps({"ietf-restconf:errors": {"error": [entry]}})


def _info(
    schema: Schema, info: Mapping[str, str | list[Path] | Mapping[str, str]]
) -> dict[str, object]:
    members: dict[str, object] = {}
    for key, value in info.items():
        uri, _, name = key.rpartition("}")
        if module := schema.modules.by_namespace.get(uri[1:]):
            name = f"{module.name}:{name}"
        if isinstance(value, list):
            members[name] = [text_of(schema, path) for path in value]
        else:
            members[name] = value if isinstance(value, str) else _info(schema, value)
    return members
