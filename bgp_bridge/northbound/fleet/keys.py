"""The SSH keys with which a node logs in to its edges. No message quotes a key."""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING

import asyncssh

from bgp_bridge.fleet.reader import Unreachable
from nc_server.datastore.folder import replacing

if TYPE_CHECKING:
    from bgp_bridge.northbound.fleet.config import Login

_OWN_KEY = "fleet_key"
_LONGEST_KEY = 64 * 1024


def parse_private_key(text: str) -> asyncssh.SSHKey:
    """Read the text of a key file, however it was indented. Raises ValueError."""
    try:
        return asyncssh.import_private_key("\n".join(map(str.strip, text.splitlines())) + "\n")
    except ValueError:
        raise ValueError("this is not a private SSH key without a passphrase") from None


async def login_key(login: "Login", state_dir: Path) -> asyncssh.SSHKey:
    """Return the key for a node, and make this node's own if that is first needed."""
    path = state_dir / (login.key_file or _OWN_KEY)
    try:
        if login.private_key is not None:
            return parse_private_key(login.private_key)
        if login.key_file is None:
            _make(path)
        return await asyncio.to_thread(_read, path)
    except (OSError, ValueError) as error:
        # Those who may read a rule's status get the reason, so it does not name the file.
        raise Unreachable(f"cannot use its key: {getattr(error, 'strerror', error)}") from None


def own_public_key(state_dir: Path) -> str | None:
    """Return the public half of this node's own key, if it has one."""
    try:
        return _read(state_dir / _OWN_KEY).export_public_key().decode().strip()
    except (OSError, ValueError):
        return None


def _make(path: Path) -> None:
    if not path.exists():
        with replacing(path) as draft:
            asyncssh.generate_private_key("ssh-ed25519").write_private_key(draft)


def _read(path: Path) -> asyncssh.SSHKey:
    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    with path.open(errors="replace") as file:
        return parse_private_key(file.read(_LONGEST_KEY))
