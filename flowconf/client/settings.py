"""Connection settings, from arguments, the environment and a file, in that order of rank."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from flowconf import locations
from flowconf.errors import ConnectionFailed, SettingsError, nearest
from flowconf.locations import Address

_NAMES = ("state-dir", "netconf", "user", "key", "password", "host-key", "known-hosts", "timeout")
_TARGETS = ("state-dir", "netconf")
_FILES = ("state-dir", "key", "host-key", "known-hosts")
_LONGEST_TIMEOUT = 86400

_Layer = dict[str, str]


@dataclass(frozen=True, slots=True)
class Settings:
    """How to reach a node, trust it and log in. `load_settings` fills one in."""

    address: Address
    user: str = "admin"
    key: Path | None = None
    """A private key. With neither this nor a password, the SSH agent and ~/.ssh are tried."""
    password: str | None = field(default=None, repr=False)
    """The user's password, or the passphrase of the key."""
    host_key: str | None = None
    """The one key to trust: `SHA256:...`, a public key in OpenSSH's form, or a file of one."""
    known_hosts: Path = Path("~/.ssh/known_hosts")
    """Where the node's key is looked up if `host_key` is not set."""
    timeout: float = 300
    """Seconds to wait for each reply."""


def load_settings(**given: str | os.PathLike[str] | float | None) -> Settings:
    """Merge `given` (state_dir, netconf, user, key, ...) with the environment and the file.

    The argument `settings` names the file, and `node` one of its `[nodes.NAME]` tables.
    """
    arguments = {k.replace("_", "-"): str(v) for k, v in given.items() if v is not None}
    node, settings = arguments.pop("node", None), arguments.pop("settings", None)
    _check_names(arguments, "connection settings")
    environment = {name: value for name in _NAMES if (value := _variable(name))}
    common, nodes = _read_file(settings or _variable("settings"))
    layers = [arguments, _named(node, nodes), environment, _named(_variable("node"), nodes), common]
    merged: _Layer = {}
    for layer in reversed(layers):
        if not layer.keys().isdisjoint(_TARGETS):
            # A node named here must not be reached with the address or host key of another.
            if not merged.keys().isdisjoint(_TARGETS):
                merged.pop("host-key", None)
            merged = {name: value for name, value in merged.items() if name not in _TARGETS}
            if "state-dir" in layer:
                merged = {name: value for name, value in merged.items() if name == "timeout"}
        merged |= layer
    # A password is no setting of one node, and the environment is the usual way to pass it.
    if "password" in environment:
        merged.setdefault("password", environment["password"])
    return _settings(merged)


def _variable(name: str) -> str | None:
    return os.environ.get(f"FLOWCONF_{name.upper().replace('-', '_')}") or None


def _settings(values: _Layer) -> Settings:
    if "state-dir" in values or "netconf" not in values:
        folder = Path(values.get("state-dir") or locations.default_state_dir()).expanduser()
        values = _from_state_dir(folder, values) | values
    result = Settings(
        Address.parse(values["netconf"]),
        user=values.get("user", "admin"),
        key=Path(values["key"]).expanduser() if "key" in values else None,
        password=values.get("password"),
        host_key=values.get("host-key"),
    )
    if "known-hosts" in values:
        result = replace(result, known_hosts=Path(values["known-hosts"]))
    if "timeout" in values:
        result = replace(result, timeout=_seconds(values["timeout"]))
    return result


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) <= _LONGEST_TIMEOUT:
            return float(text)
    except ValueError:
        pass
    raise SettingsError(f"timeout: {text!r} is not a number of seconds, up to {_LONGEST_TIMEOUT}")


def _from_state_dir(folder: Path, values: _Layer) -> _Layer:
    found = {"host-key": str(folder / locations.HOST_KEY_FILE)}
    if values.get("user", "admin") == "admin":
        found["key"] = str(folder / locations.ADMIN_KEY_FILE)
    if "netconf" not in values:
        try:
            found["netconf"] = (folder / locations.ADDRESS_FILE).read_text().strip()
        except FileNotFoundError:
            raise ConnectionFailed(
                f"no node is serving from {folder}; start one with 'flowconf serve', "
                "or name another with --state-dir or --netconf"
            ) from None
        except OSError as error:
            raise ConnectionFailed(f"cannot read {error.filename}: {error.strerror}") from None
    return found


def _named(node: str | None, nodes: Mapping[str, _Layer]) -> _Layer:
    if node is not None and node not in nodes:
        raise SettingsError(f"the settings file has no [nodes.{node}]{nearest(node, nodes)}")
    return {} if node is None else nodes[node]


def _read_file(named: str | None) -> tuple[_Layer, dict[str, _Layer]]:
    file = Path(named or locations.default_settings_file()).expanduser()
    if not named and not os.access(file, os.F_OK):
        return {}, {}
    try:
        content = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeError:
        raise SettingsError(f"{file}: TOML must be saved as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{file}: {error}") from None
    nodes = content.pop("nodes", {})
    if not isinstance(nodes, dict) or not all(isinstance(node, dict) for node in nodes.values()):
        raise SettingsError(f"{file}: write each node as a table, [nodes.NAME]")
    return _layer(content, file), {name: _layer(table, file) for name, table in nodes.items()}


def _layer(table: Mapping[str, object], file: Path) -> _Layer:
    layer = {name.replace("_", "-"): str(value) for name, value in table.items()}
    _check_names(layer, str(file))
    for name in layer.keys() & _FILES:
        if name != "host-key" or not is_inline_key(layer[name]):
            layer[name] = str(file.parent / Path(layer[name]).expanduser())
    return layer


def is_inline_key(text: str) -> bool:
    """Tell a fingerprint or a public key from the name of a file."""
    return text.startswith("SHA256:") or (text.startswith(("ssh-", "ecdsa-")) and " AAAA" in text)


def _check_names(layer: _Layer, source: str) -> None:
    for name in layer:
        if name not in _NAMES:
            raise SettingsError(f"{source}: there is no setting {name!r}{nearest(name, _NAMES)}")
