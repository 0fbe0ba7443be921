"""Writes this example's four configurations to a folder, with mutual TLS between the nodes.

    python examples/sdwan/add_tls.py FOLDER

It makes an authority that lasts for one run, and a certificate for NAME.sdwan.example for each
node. The files hold private keys, so only their owner can read them.
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

NODES = {
    "reflector": "127.0.0.1",
    "office": "127.0.0.11",
    "shop": "127.0.0.12",
    "lab": "127.0.0.13",
}
PEM = serialization.Encoding.PEM


def certify(name, key, signer):
    """The certificate of a key, in PEM form. The authority's own is signed by itself."""
    subject, issuer = (x509.Name.from_rfc4514_string(f"CN={each}") for each in (name, "authority"))
    now, is_authority = datetime.now(UTC), key is signer
    builder = x509.CertificateBuilder(
        issuer,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(hours=1),
        now + timedelta(days=365),
    ).add_extension(x509.BasicConstraints(is_authority, None), critical=True)
    if not is_authority:
        names = x509.SubjectAlternativeName([x509.DNSName(f"{name}.sdwan.example")])
        builder = builder.add_extension(names, critical=False)
    return builder.sign(signer, hashes.SHA256()).public_bytes(PEM).decode()


def credentials(name, signer, authority):
    """The container /bgp/tls of one node."""
    key = ec.generate_private_key(ec.SECP256R1())
    secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (
        f"  <tls>\n    <certificate>{certify(name, key, signer)}</certificate>\n"
        f"    <private-key>{secret.decode()}</private-key>\n"
        f"    <trusted-certificates>{authority}</trusted-certificates>\n  </tls>\n"
    )


def expecting(text, address, name):
    """Turn TLS on for the neighbour at an address, which must prove that it is `name`."""
    head = f"<neighbor>\n    <address>{address}</address>\n"
    tls = f"<tls><enabled>true</enabled><peer-name>{name}.sdwan.example</peer-name></tls>"
    return text.replace(head, f"{head}    {tls}\n")


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    signer = ec.generate_private_key(ec.SECP256R1())
    authority = certify("authority", signer, signer)
    for name in NODES:
        text = Path(__file__).with_name(f"{name}.xml").read_text()
        for peer, address in NODES.items():
            text = expecting(text, address, peer)
        file = folder / f"{name}.xml"
        file.touch(0o600)
        file.write_text(text.replace("</bgp>", f"{credentials(name, signer, authority)}</bgp>"))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
