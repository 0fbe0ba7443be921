"""Where a node is: its address, its state folder, and the files there that a client reads."""

import base64
import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple

from flowconf.errors import SettingsError

DEFAULT_PORT = 8830
"""Unprivileged, unlike NETCONF's own 830."""

ADDRESS_FILE = "netconf_address"
ADMIN_KEY_FILE = "admin_key"
HOST_KEY_FILE = "host_key.pub"

_ADDRESS = re.compile(r"(?:\[([^\[\]\s]+)\]|([^\[\]:\s]*))(?::([0-9]{1,5}))?")


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int = DEFAULT_PORT

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read HOST, HOST:PORT, [IPV6]:PORT or :PORT, which means loopback."""
        found = _ADDRESS.fullmatch(text)
        if not found or not text or text.isdigit() or int(found[3] or 0) > 65535:
            raise SettingsError(
                f"{text!r} is not HOST:PORT, such as 127.0.0.1:{DEFAULT_PORT} "
                f"or [::1]:{DEFAULT_PORT}"
            )
        return cls(found[1] or found[2] or "127.0.0.1", int(found[3] or DEFAULT_PORT))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def from_here(self) -> "Address":
        """Return where a client on this machine reaches a server that listens here."""
        return self._replace(host={"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host))


def fingerprint(key: bytes) -> str:
    """Return the fingerprint of a public key, as OpenSSH shows it."""
    return "SHA256:" + base64.b64encode(hashlib.sha256(key).digest()).decode().rstrip("=")


def default_state_dir() -> Path:
    """Return the state folder that is used when none is named."""
    return _base("XDG_STATE_HOME", ".local/state") / "flowconf"


def default_settings_file() -> Path:
    """Return the file of connection settings that is read when none is named."""
    return _base("XDG_CONFIG_HOME", ".config") / "flowconf" / "client.toml"


def _base(variable: str, under_home: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / under_home)
