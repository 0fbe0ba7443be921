"""Private SSH keys, in files and in the configuration. No message quotes a key."""

from pathlib import Path

import asyncssh

from nc_server.datastore.folder import replacing
from nc_server.pem import unindented

_LONGEST_KEY = 64 * 1024


def parse_private_key(text: str) -> asyncssh.SSHKey:
    """Read the text of a key file, however it was indented. Raises ValueError."""
    try:
        return asyncssh.import_private_key(unindented(text))
    except ValueError:
        raise ValueError("this is not a private SSH key without a passphrase") from None


def read_private_key(path: Path) -> asyncssh.SSHKey:
    """Read a key file. Raises OSError or ValueError."""
    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    with path.open(errors="replace") as file:
        return parse_private_key(file.read(_LONGEST_KEY))


def make_missing_key(path: Path) -> None:
    """Make a key that only its owner can read, unless the file is there. Raises OSError."""
    if not path.exists():
        with replacing(path) as draft:
            asyncssh.generate_private_key("ssh-ed25519").write_private_key(draft)


def cause_of(error: OSError | ValueError) -> str:
    """Say why a key cannot be used, without naming its file."""
    return str(getattr(error, "strerror", error))
