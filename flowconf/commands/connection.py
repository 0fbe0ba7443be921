"""The options with which a command finds its node."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Annotated

from flowconf.client import Client, load_settings
from flowconf.commands.options import option_group, valued
from flowconf.terminal import progress

_Text = str | None


@dataclass(frozen=True)
class Target:
    """The node that the connection options name. Each field is one of them."""

    state_dir: Annotated[
        _Text, valued("--state-dir", "DIR", "The state folder of a node on this machine.")
    ] = None
    netconf: Annotated[_Text, valued("--netconf", "HOST:PORT", "The address of a node.")] = None
    user: Annotated[_Text, valued("--user", "NAME", "The user to log in as; by default admin.")] = (
        None
    )
    key: Annotated[
        _Text,
        valued("--key", "FILE", "The user's private key. For a password, FLOWCONF_PASSWORD."),
    ] = None
    host_key: Annotated[
        _Text, valued("--host-key", "KEY", "The node's host key: SHA256:..., or a file of one.")
    ] = None
    known_hosts: Annotated[
        _Text, valued("--known-hosts", "FILE", "By default ~/.ssh/known_hosts.")
    ] = None
    timeout: Annotated[
        _Text, valued("--timeout", "SECONDS", "How long to wait for a reply; by default 300.")
    ] = None
    node: Annotated[_Text, valued("--node", "NAME", "A node named in the settings file.")] = None
    settings: Annotated[
        _Text, valued("--settings", "FILE", "By default ~/.config/flowconf/client.toml.")
    ] = None

    @property
    def given(self) -> dict[str, str]:
        """The options that are on the command line."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    @contextmanager
    def connect(self, activity: str = "Waiting for the node") -> Iterator[Client]:
        """Log in, and show progress until the block ends."""
        settings = load_settings(**self.given)
        with progress(activity) as report, Client(settings, report) as client:
            yield client


connects = option_group("target", Target)
"""Gives a command the connection options, in place of its parameter `target`."""
