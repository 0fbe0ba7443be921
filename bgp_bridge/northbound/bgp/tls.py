"""The `tls` containers of flowconf-bgp, as the speaker's values."""

import ssl

from cryptography.hazmat.primitives.serialization import Encoding

from bgp_bridge.speaker.sockets import Tcp, Transport
from bgp_bridge.speaker.tls import Credentials, Tls, context_for
from nc_server.data.tree import Node
from nc_server.errors import DataError, Path
from nc_server.pem import certificates, check_identity, unindented


def credentials_from_data(node: Node | None, path: Path) -> Credentials | None:
    """Read the speaker's `tls` container, which lies at `path`. Raises DataError.

    Dates are left to the handshake, so that a stored configuration is never refused later.
    """
    if not node:
        return None
    check_identity(node, path)
    credentials = Credentials(
        _plain(node, "certificate", path),
        unindented(node["private-key"]),
        _plain(node, "trusted-certificates", path),
    )
    try:
        context_for(credentials, True)
    except ssl.SSLError as error:
        cause = (error.reason or "unknown cause").lower().replace("_", " ")
        raise _refuse(f"OpenSSL will not use these credentials: {cause}", path) from None
    return credentials


def transport_from_data(node: Node, credentials: Credentials | None, path: Path) -> Transport:
    """Read a neighbour's `tls` container, with its group's merged in. Raises DataError."""
    if not node.get("enabled"):
        if node.get("peer-name") and "enabled" not in node:
            raise _refuse("a peer name is set but TLS is not enabled", path, "peer-name")
        return Tcp()
    if credentials is None:
        raise _refuse("TLS needs this node's certificate, under bgp/tls", path, "enabled")
    return Tls(credentials, tuple(sorted(name.lower() for name in node.get("peer-name", ()))))


def _refuse(message: str, path: Path, *leaf: str) -> DataError:
    return DataError("invalid-value", message, path=(*path, *leaf))


def _plain(node: Node, leaf: str, path: Path) -> bytes:
    """The certificates of a leaf, without the comments that some tools put between them."""
    return b"".join(each.public_bytes(Encoding.PEM) for each in certificates(node, leaf, path))
