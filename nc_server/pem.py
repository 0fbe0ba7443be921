"""Certificates and keys that the configuration holds as PEM text."""

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from nc_server.data.tree import Node
from nc_server.errors import DataError, Path


def unindented(text: str) -> bytes:
    """Undo the indentation that a PEM text gets inside an XML or YAML document."""
    return "".join(f"{line.strip()}\n" for line in text.strip().splitlines()).encode()


def certificates(holder: Node, leaf: str, path: Path = ()) -> list[x509.Certificate]:
    """Read the certificates in a leaf of `holder`, which lies at `path`. Raises DataError."""
    message = "this is not a certificate in PEM format"
    if "PRIVATE KEY" in holder[leaf]:
        message = "this leaf is not kept secret, and must hold no private key"
    else:
        try:
            return x509.load_pem_x509_certificates(unindented(holder[leaf]))
        except (ValueError, x509.InvalidVersion):
            pass
    raise DataError("invalid-value", message, path=(*path, leaf))


def check_identity(holder: Node, path: Path) -> None:
    """Check that `private-key` is the key of the first `certificate`. Raises DataError."""
    certificate = certificates(holder, "certificate", path)[0]
    place = (*path, "private-key")
    try:
        key = serialization.load_pem_private_key(unindented(holder["private-key"]), None)
        belongs = key.public_key() == certificate.public_key()
    except (ValueError, TypeError, UnsupportedAlgorithm):
        message = "this is not an unencrypted private key in PEM format"
        raise DataError("invalid-value", message, path=place) from None
    if not belongs:
        raise DataError("invalid-value", "this is not the certificate's key", path=place)
