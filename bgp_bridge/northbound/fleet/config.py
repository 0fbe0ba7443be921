"""The configuration of flowconf-fleet as values."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bgp_bridge.fleet.edge import Timing
from nc_server.data.tree import EMPTY, Node
from nc_server.errors import DataError, Path

FLEET = "flowconf-fleet:fleet"

_FINGERPRINT = re.compile(r"SHA256:[A-Za-z0-9+/]{43}")
_DEFAULT_TIMEOUT = 15


@dataclass(frozen=True, slots=True)
class Login:
    """How to reach a node. With neither `private_key` nor `key_file`, our own key is used."""

    address: str
    port: int
    user: str
    host_keys: frozenset[str]
    """SHA256 fingerprints."""
    private_key: str | None = field(repr=False)
    key_file: str | None


class NodeConfig(NamedTuple):
    """One enabled node."""

    login: Login
    via: tuple[str, ...]
    """The BGP neighbours that lead to it, as far as that is known."""


class FleetConfig(NamedTuple):
    """All of it. The nodes are sorted by name."""

    nodes: Mapping[str, NodeConfig] = {}
    timing: Timing = Timing()
    timeout: float = _DEFAULT_TIMEOUT


def node_path(name: str) -> Path:
    """Where a node's entry lies."""
    return FLEET, ("node", name)


def fleet_from_data(fleet: Node, before: Node, checked: bool) -> FleetConfig:
    """Read the container. If `checked`, keys that it did not have `before` are tried."""
    entries = fleet.get("node", EMPTY)
    sharing = Counter(entry["address"] for entry in entries.values())
    nodes = {}
    for name, entry in sorted(entries.items()):
        login = _login(entry)
        key_before = before.get("node", EMPTY).get(name, EMPTY).get("private-key")
        if checked and login.private_key not in (None, key_before):
            _check_private_key(entry)
        if entry.get("enabled", True):
            # An address that several nodes have does not tell which is the neighbour.
            itself = (login.address,) if sharing[login.address] == 1 else ()
            nodes[name] = NodeConfig(login, tuple(entry.get("via", itself)))
    interval = fleet.get("counter-interval", Timing().interval)
    timing = Timing(interval) if interval else Timing(counts=False)
    return FleetConfig(nodes, timing, fleet.get("timeout", _DEFAULT_TIMEOUT))


def _login(entry: Node) -> Login:
    try:
        host_keys = frozenset(map(_fingerprint, entry["host-key"]))
    except ValueError:
        cause = "a host key is 'SHA256:' and 43 characters, or the line of a .pub file"
        path = (*node_path(entry["name"]), "host-key")
        raise DataError("invalid-value", cause, path=path) from None
    return Login(
        entry["address"],
        entry.get("port", 8830),
        entry.get("user", "admin"),
        host_keys,
        entry.get("private-key"),
        entry.get("key-file"),
    )


def _fingerprint(text: str) -> str:
    if _FINGERPRINT.fullmatch(text.strip()):
        return text.strip()
    algorithm, encoded, *_ = text.split()
    key = base64.b64decode(encoded, validate=True)
    if not key.startswith(len(algorithm).to_bytes(4) + algorithm.encode()):
        raise ValueError(algorithm)
    return "SHA256:" + base64.b64encode(hashlib.sha256(key).digest()).decode().rstrip("=")


def _check_private_key(entry: Node) -> None:
    from nc_server.netconf.keys import parse_private_key  # SSH is slow to import.

    try:
        parse_private_key(entry["private-key"])
    except ValueError as error:
        path = (*node_path(entry["name"]), "private-key")
        raise DataError("invalid-value", str(error), path=path) from None
