"""The SSH keys with which a node logs in to its edges."""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING

import asyncssh

from bgp_bridge.fleet.reader import Unreachable
from nc_server.netconf.keys import cause_of, make_missing_key, parse_private_key, read_private_key

if TYPE_CHECKING:
    from bgp_bridge.northbound.fleet.config import Login

_OWN_KEY = "fleet_key"


async def login_key(login: "Login", state_dir: Path) -> asyncssh.SSHKey:
    """Return the key for a node, and make this node's own if that is first needed."""
    path = state_dir / (login.key_file or _OWN_KEY)
    try:
        if login.private_key is not None:
            return parse_private_key(login.private_key)
        if login.key_file is None:
            make_missing_key(path)
        return await asyncio.to_thread(read_private_key, path)
    except (OSError, ValueError) as error:
        # Those who may read a rule's status get the reason, so it does not name the file.
        raise Unreachable(f"cannot use its key: {cause_of(error)}") from None


def own_public_key(state_dir: Path) -> str | None:
    """Return the public half of this node's own key, if it has one."""
    try:
        return read_private_key(state_dir / _OWN_KEY).export_public_key().decode().strip()
    except (OSError, ValueError):
        return None
