"""The XML of the Messages layer (RFC 6241 sections 4 and 8.1)."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from xml.sax.saxutils import quoteattr

from lxml import etree

from nc_server.data import Element, escape
from nc_server.data.reading import NETCONF_NAMESPACE
from nc_server.datastore.settings import Limits
from nc_server.errors import DataError, Path
from nc_server.schema import Kind, Schema, xpath_of

BASE = NETCONF_NAMESPACE
BASE_1_0 = "urn:ietf:params:netconf:base:1.0"
BASE_1_1 = "urn:ietf:params:netconf:base:1.1"

_XML = "http://www.w3.org/XML/1998/namespace"
_HEAD_SIZE = 16384
_LONGEST_TEXT = 4096


class ProtocolError(DataError):
    """A refusal whose ``error-type`` is "protocol", whatever its tag."""


def local_name(element: Element) -> str:
    """Return an element's name without its namespace."""
    return str(element.tag).rpartition("}")[2]


def namespace_of(element: Element) -> str:
    """Return an element's namespace, or an empty string."""
    return str(element.tag).rpartition("}")[0][1:]


def is_base(element: Element, name: str) -> bool:
    """Tell whether an element has this name, in the NETCONF namespace or in none."""
    return element.tag in (name, f"{{{BASE}}}{name}")


def count_nodes(piece: bytes) -> int:
    """Estimate the elements and attributes in a piece of XML, without parsing it."""
    return piece.count(b"<") - piece.count(b"</") + piece.count(b"=")


class Incoming:
    """Collects one message. Past a limit it has a `refusal`, and keeps only the start."""

    def __init__(self, limits: Limits) -> None:
        self.refusal: DataError | None = None
        self.head = b""
        self._limits = limits
        self._pieces: list[bytes] = []
        self._size = 0
        self._nodes = 0

    def add(self, piece: bytes) -> None:
        """Take the next bytes."""
        if not self._size:
            # A line break after the last delimiter would stand before the XML declaration.
            piece = piece.lstrip()
        if len(self.head) < _HEAD_SIZE:
            self.head += piece[:_HEAD_SIZE]
        self._pieces.append(piece)
        self._size += len(piece)
        self._nodes += count_nodes(piece)
        try:
            self._limits.check_message(self._size, self._nodes)
        except DataError as error:
            self.refusal = error.with_traceback(None)
            self._pieces.clear()

    def take(self) -> bytes:
        """Hand over the whole message."""
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def opening_element(head: bytes) -> Element | None:
    """Find the root of a message that is cut short or malformed, so that a reply can echo it."""
    parser = etree.XMLPullParser(events=("start",), resolve_entities=False, no_network=True)
    with suppress(etree.XMLSyntaxError):
        parser.feed(head)
    return next((element for _, element in parser.read_events()), None)


def server_hello(capabilities: Iterable[str], session_id: int) -> str:
    """Return the server's hello."""
    listed = "".join(f"<capability>{escape(uri)}</capability>" for uri in capabilities)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><hello xmlns="{BASE}">'
        f"<capabilities>{listed}</capabilities><session-id>{session_id}</session-id></hello>"
    )


def wants_chunks(hello: Element) -> bool:
    """Read a client's hello, and tell whether the session is base:1.1. Raises DataError."""
    if not is_base(hello, "hello"):
        raise DataError("malformed-message", "the first message is not a hello")
    if any(is_base(child, "session-id") for child in hello):
        raise DataError("malformed-message", "a client's hello must not have a session-id")
    capabilities = {
        (element.text or "").strip().partition("?")[0]
        for element in hello.iter()
        if is_base(element, "capability")
    }
    # Old clients name the XML namespace where they mean the capability.
    if capabilities.isdisjoint((BASE_1_0, BASE_1_1, BASE)):
        raise DataError("malformed-message", "the hello names no version of NETCONF that we have")
    return BASE_1_1 in capabilities


def operation_of(rpc: Element) -> Element:
    """Check the envelope of a request and return its operation."""
    if not is_base(rpc, "rpc"):
        name = local_name(rpc)
        message = f"expected rpc in the namespace {BASE}, not {rpc.tag!s}"
        raise DataError("unknown-element", message, info={"bad-element": name})
    # The client of the netconf package puts the attribute in the NETCONF namespace.
    if "message-id" not in rpc.attrib and f"{{{BASE}}}message-id" not in rpc.attrib:
        info = {"bad-attribute": "message-id", "bad-element": "rpc"}
        raise DataError("missing-attribute", "the rpc has no message-id", info=info)
    if len(rpc) == 0:
        raise DataError("missing-element", "the rpc has no operation", info={"bad-element": "rpc"})
    if len(rpc) > 1:
        info = {"bad-element": local_name(rpc[1])}
        raise DataError("unknown-element", "an rpc holds only one operation", info=info)
    return rpc[0]


def reply_start(rpc: Element | None) -> str:
    """Return the start tag of a reply, with every attribute of the request."""
    namespaces: dict[str | None, str] = {}
    attributes = {}
    if rpc is not None and local_name(rpc) == "rpc":
        namespaces = {prefix: uri for prefix, uri in rpc.nsmap.items() if prefix}
        prefixes = {_XML: "xml"} | {uri: prefix for prefix, uri in namespaces.items()}
        for key, value in rpc.items():
            uri, _, name = key.rpartition("}")
            if ":" not in name:  # Else its prefix is not declared, which is being refused.
                attributes[f"{prefixes[uri[1:]]}:{name}" if uri else name] = value
        # Some clients match `<rpc-reply` by text, or take a second prefix for another namespace.
        used = {name.partition(":")[0] for name in attributes}
        namespaces = {p: uri for p, uri in namespaces.items() if uri != BASE or p in used}
    echoed = "".join(f" {name}={quoteattr(value)}" for name, value in attributes.items())
    return f"<rpc-reply{_declarations({None: BASE, **namespaces})}{echoed}>"


def error_xml(schema: Schema, error: DataError, operation: Element | None) -> str:
    """Return an ``<rpc-error>``. One that has no path points at the operation."""
    parts = [
        f"<error-type>{_error_type(error, operation)}</error-type>",
        f"<error-tag>{error.tag}</error-tag><error-severity>error</error-severity>",
    ]
    if error.app_tag:
        parts.append(f"<error-app-tag>{_text(error.app_tag)}</error-app-tag>")
    xpath, namespaces = _error_path(schema, error.path, operation)
    parts.append(f"<error-path{_declarations(namespaces)}>{escape(xpath)}</error-path>")
    parts.append(f'<error-message xml:lang="en">{_text(error.message)}</error-message>')
    return f"<rpc-error>{''.join(parts)}{error_info_xml(schema, error)}</rpc-error>"


def error_info_xml(schema: Schema, error: DataError) -> str:
    """Return the ``<error-info>`` of an error, if it has any."""
    return f"<error-info>{''.join(_info(schema, error.info))}</error-info>" if error.info else ""


def path_xml(schema: Schema, name: str, path: Path, attributes: str = "") -> str:
    """Return an element that holds an instance identifier, and declares its prefixes."""
    xpath, namespaces = xpath_of(schema, path)
    return f"<{name}{attributes}{_declarations(namespaces)}>{escape(xpath)}</{name}>"


def _error_type(error: DataError, operation: Element | None) -> str:
    if error.tag in ("data-exists", "data-missing"):
        return "application"
    if error.tag == "lock-denied" or isinstance(error, ProtocolError):
        return "protocol"
    if operation is None and error.tag not in ("missing-element", "unknown-element"):
        return "rpc"
    return "application" if error.path or error.tag == "operation-failed" else "protocol"


def _error_path(
    schema: Schema, path: Path, operation: Element | None
) -> tuple[str, Mapping[str, str]]:
    if path:
        xpath, namespaces = xpath_of(schema, path)
        top = schema.root.operations.get(path[0]) if isinstance(path[0], str) else None
        if top is not None and top.kind is Kind.RPC:
            return f"/nc:rpc{xpath}", {"nc": BASE, **namespaces}
        return xpath, namespaces
    if operation is None:
        return "/nc:rpc", {"nc": BASE}
    namespace, name = namespace_of(operation), local_name(operation)
    if namespace in ("", BASE):
        return f"/nc:rpc/nc:{name}", {"nc": BASE}
    return f"/nc:rpc/op:{name}", {"nc": BASE, "op": namespace}


def _info(
    schema: Schema, info: Mapping[str, str | list[Path] | Mapping[str, str]]
) -> Iterator[str]:
    for key, value in info.items():
        uri, _, name = key.rpartition("}")
        own = f" xmlns={quoteattr(uri[1:])}" if uri else ""
        if isinstance(value, str):
            yield f"<{name}{own}>{_text(value)}</{name}>"
        elif isinstance(value, Mapping):
            yield f"<{name}{own}>{''.join(_info(schema, value))}</{name}>"
        else:
            yield from (path_xml(schema, name, path, own) for path in value)


def _declarations(namespaces: Mapping[str | None, str] | Mapping[str, str]) -> str:
    return "".join(
        f" xmlns{f':{prefix}' if prefix else ''}={quoteattr(uri)}"
        for prefix, uri in namespaces.items()
    )


def _text(text: str) -> str:
    return escape(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}...")
