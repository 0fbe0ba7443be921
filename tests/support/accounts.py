"""XML for users and access rules, and keys to go with them."""

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.support.node import BASE, leaves

SYSTEM = "urn:ietf:params:xml:ns:yang:ietf-system"
NACM = "urn:ietf:params:xml:ns:yang:ietf-netconf-acm"

# The hashes are those of `openssl passwd -5 -salt saltstring`, and of -6.
PASSWORD = "Hello world!"
SHA256_HASH = "$5$saltstring$5B8vYYiY.CVt1RlTTf8KbXBH3hsxY/GNooZaBBGWEc5"
SHA512_HASH = (
    "$6$saltstring$svn8UoSVapNtMuq1ukKS4tPQd8iKwSMHWjl/O817G3uBnIFNjnQJuesI68u4OTLiBFdcbYEdFCoEOfaS"
    "35inz1"
)


def users(*entries):
    content = "".join(entries)
    return (
        f'<system xmlns="{SYSTEM}" xmlns:nc="{BASE}">'
        f"<authentication>{content}</authentication></system>"
    )


def user(name, password=None, key=None, operation=None):
    """A `<user>`. `key` is the first two fields of a .pub file."""
    content = leaves(name=name, password=password)
    if key:
        public = leaves(name="key", algorithm=key[0], key_data=key[1])
        content += f"<authorized-key>{public}</authorized-key>"
    attribute = f' nc:operation="{operation}"' if operation else ""
    return f"<user{attribute}>{content}</user>"


def write_key(path, private=None):
    """Write a private key to a file, and return the algorithm and the data of its public half."""
    private = private or Ed25519PrivateKey.generate()
    encoding = serialization.Encoding
    form, plain = serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
    path.write_bytes(private.private_bytes(encoding.PEM, form, plain))
    path.chmod(0o600)
    public = private.public_key().public_bytes(encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    return tuple(public.decode().split())


def permit(operations="*", **what):
    """The content of a rule: `permit("read", path="/t:box")`."""
    return leaves(**what, access_operations=operations, action="permit")


def deny(operations="*", **what):
    return leaves(**what, access_operations=operations, action="deny")


def nacm(*rules, members=("ann",), group="staff", **switches):
    """A whole `<nacm>`: the group "staff", and one rule-list. Paths may use t: and sys:."""
    entries = "".join(f"<rule><name>r{n}</name>{rule}</rule>" for n, rule in enumerate(rules))
    return (
        f'<nacm xmlns="{NACM}" xmlns:t="urn:toy" xmlns:sys="{SYSTEM}" xmlns:nc="{BASE}"'
        f' nc:operation="replace">{leaves(**switches)}'
        f"<groups><group>{leaves(name='staff', user_name=members)}</group></groups>"
        f"<rule-list>{leaves(name='list', group=group)}{entries}</rule-list></nacm>"
    )
