"""The node's certificate, and the names of clients that present one."""

import hashlib
import pathlib
import socket
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from nc_server.data import EMPTY, Node, Path
from nc_server.datastore.folder import replacing
from nc_server.errors import DataError
from nc_server.pem import certificates, check_identity, unindented

CERTIFICATE_FILE = "tls_certificate.pem"
KEY_FILE = "tls_key.pem"

_LIFETIME = timedelta(days=3650)
_DIGESTS = {"03": "sha224", "04": "sha256", "05": "sha384", "06": "sha512"}
"""By their numbers in the TLS HashAlgorithm registry. MD5 and SHA-1 can be forged."""


def check_settings(settings: Node, path: Path) -> None:
    """Check the certificates, the key and the fingerprints. Raises DataError."""
    if identity := settings.get("identity"):
        check_identity(identity, (*path, "identity"))
    if clients := settings.get("client-certificates"):
        certificates(clients, "trusted", (*path, "client-certificates"))
        for number, entry in clients.get("cert-to-name", EMPTY).items():
            algorithm, *octets = entry["fingerprint"].split(":")
            digest = _DIGESTS.get(algorithm)
            if digest is None or hashlib.new(digest).digest_size != len(octets):
                message = "a fingerprint is 04: and a SHA-256 hash (03, 05, 06: SHA-224, 384, 512)"
                place = (*path, "client-certificates", ("cert-to-name", number), "fingerprint")
                raise DataError("invalid-value", message, path=place)


def server_context(settings: Node, state_dir: pathlib.Path) -> ssl.SSLContext:
    """Make the listener's context. Uses the disk, and raises OSError."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_alpn_protocols(["http/1.1"])
    if identity := settings.get("identity"):
        # The ssl module reads keys from files only.
        with tempfile.NamedTemporaryFile(dir=state_dir, prefix=".tls.") as file:
            file.write(unindented(identity["certificate"]) + unindented(identity["private-key"]))
            file.flush()
            context.load_cert_chain(file.name)
    else:
        certificate, key = state_dir / CERTIFICATE_FILE, state_dir / KEY_FILE
        if not certificate.exists():
            _make_self_signed(settings["address"], certificate, key)
        # Without a password, OpenSSL would ask the terminal for that of an encrypted key.
        context.load_cert_chain(certificate, key, password="")
    if clients := settings.get("client-certificates"):
        context.verify_mode = ssl.CERT_OPTIONAL
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        trusted = (
            c.public_bytes(serialization.Encoding.DER) for c in certificates(clients, "trusted")
        )
        context.load_verify_locations(cadata=b"".join(trusted))
    return context


def _make_self_signed(address: str, certificate_file: pathlib.Path, key_file: pathlib.Path) -> None:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "flowconf")])
    hosts = dict.fromkeys(filter(str.isascii, ("localhost", socket.gethostname())))
    addresses = dict.fromkeys(map(ip_address, ("127.0.0.1", "::1", address)))
    names: list[x509.GeneralName] = [*map(x509.DNSName, hosts)]
    names += [x509.IPAddress(each) for each in addresses if not each.is_unspecified]
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    # The key comes first, so that a crash between the two leaves no certificate without it.
    with replacing(key_file) as draft:
        draft.write_bytes(key.private_bytes(pem, pkcs8, serialization.NoEncryption()))
    with replacing(certificate_file) as draft:
        draft.write_bytes(certificate.public_bytes(pem))


class CertificateNames:
    """Derives a user's name from a certificate that TLS has verified (RFC 7589 section 7)."""

    def __init__(self, settings: Node) -> None:
        clients = settings.get("client-certificates", EMPTY)
        self._trusted = certificates(clients, "trusted") if clients else []
        self._entries = clients.get("cert-to-name", EMPTY)

    def user_of(self, der: bytes) -> str | None:
        """Return the name that the first fitting entry gives, or None."""
        with suppress(ValueError, x509.InvalidVersion, x509.DuplicateExtension):
            certificate = x509.load_der_x509_certificate(der)
            chain = [certificate, *(ca for ca in self._trusted if _issued(ca, certificate))]
            for entry in self._entries.values():
                fits = any(_has_fingerprint(each, entry["fingerprint"]) for each in chain)
                if fits and (name := next(_names(certificate, entry), None)):
                    return name
        return None


def _issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def _has_fingerprint(certificate: x509.Certificate, fingerprint: str) -> bool:
    algorithm, _, octets = fingerprint.partition(":")
    digest = hashlib.new(_DIGESTS[algorithm], certificate.public_bytes(serialization.Encoding.DER))
    return digest.digest().hex(":") == octets


def _names(certificate: x509.Certificate, entry: Node) -> Iterator[str]:
    """Yield the names that an entry's map-type finds (RFC 7407 section 4.1)."""
    kind = entry["map-type"].partition(":")[2]
    if kind == "specified":
        yield entry["name"]
    elif kind == "common-name":
        for attribute in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME):
            yield str(attribute.value)
    for extension in certificate.extensions:
        names = extension.value if isinstance(extension.value, x509.SubjectAlternativeName) else ()
        for name in names:
            if isinstance(name, x509.RFC822Name) and kind in ("san-rfc822-name", "san-any"):
                local, at, domain = name.value.rpartition("@")
                yield f"{local}{at}{domain.lower()}"
            elif isinstance(name, x509.DNSName) and kind in ("san-dns-name", "san-any"):
                yield name.value.lower()
            elif isinstance(name, x509.IPAddress) and kind in ("san-ip-address", "san-any"):
                address = name.value
                yield str(address) if address.version == 4 else address.exploded.replace(":", "")
