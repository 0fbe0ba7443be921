"""SSH public keys in the format of RFC 4253 section 6.6."""

from base64 import b64encode

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_ssh_public_key

_KEY_TYPES = (
    "ssh-ed25519",
    "ecdsa-sha2-nistp256",
    "ecdsa-sha2-nistp384",
    "ecdsa-sha2-nistp521",
    "ssh-rsa",
    "sk-ssh-ed25519@openssh.com",
    "sk-ecdsa-sha2-nistp256@openssh.com",
)
# RFC 8332 section 3: these sign with keys of the type ssh-rsa.
_SIGNATURES = {"rsa-sha2-256": "ssh-rsa", "rsa-sha2-512": "ssh-rsa"}
_LEAST_RSA_BITS = 2048


def key_type(algorithm: str) -> str:
    """Return the type of key that an algorithm uses. Raises ValueError."""
    name = _SIGNATURES.get(algorithm, algorithm)
    if name not in _KEY_TYPES:
        raise ValueError(f"the algorithm is not one of {', '.join(_KEY_TYPES)}")
    return name


def check_key(name: str, data: bytes) -> None:
    """Raise ValueError unless the data is a sound public key of the type with this name."""
    try:
        key = load_ssh_public_key(b"%s %s" % (name.encode(), b64encode(data)))
    except (ValueError, NotImplementedError, UnsupportedAlgorithm):
        message = f"this is not a public key of the type {name}"
        raise ValueError(f"{message}; give the second field of the .pub file") from None
    if isinstance(key, RSAPublicKey) and key.key_size < _LEAST_RSA_BITS:
        raise ValueError(f"an RSA key needs {_LEAST_RSA_BITS} bits; this one has {key.key_size}")
