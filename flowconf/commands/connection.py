"""The options with which a command finds its node."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

import typer

from flowconf.client import Client, load_settings
from flowconf.terminal import progress

_OPTIONS = {
    "state_dir": ("DIR", "The state folder of a node on this machine; nothing else is needed."),
    "netconf": ("HOST:PORT", "The address of a node."),
    "user": ("NAME", "The user to log in as; by default admin."),
    "key": ("FILE", "The user's private key. A password is read from FLOWCONF_PASSWORD."),
    "host_key": ("KEY", "The node's host key: SHA256:..., or a public key file."),
    "known_hosts": ("FILE", "Where to look the host key up; by default ~/.ssh/known_hosts."),
    "timeout": ("SECONDS", "How long to wait for a reply; by default 300."),
    "node": ("NAME", "A node named in the settings file."),
    "settings": ("FILE", "Connection settings; by default ~/.config/flowconf/client.toml."),
}
_PARAMETERS = [
    inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[
            str | None, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
        ],
    )
    for name, (metavar, text) in _OPTIONS.items()
]


@dataclass(frozen=True)
class Target:
    """The node that the connection options name. `given` has those on the command line."""

    given: dict[str, str]

    @contextmanager
    def connect(self, activity: str = "Waiting for the node") -> Iterator[Client]:
        """Log in, and show progress until the block ends."""
        settings = load_settings(**self.given)
        with progress(activity) as report, Client(settings, report) as client:
            yield client


def connects(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the connection options, in place of its parameter `target`."""

    @functools.wraps(command)
    def wrapper(**arguments: object) -> None:
        given = {name: arguments.pop(name) for name in _OPTIONS}
        target = Target({name: str(value) for name, value in given.items() if value is not None})
        command(target=target, **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "target"]
    vars(wrapper)["__signature__"] = inspect.Signature([*own, *_PARAMETERS])
    wrapper.__annotations__ = {p.name: p.annotation for p in (*own, *_PARAMETERS)}
    return wrapper
