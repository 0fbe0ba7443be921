"""The errors of the commands and the Python client. Each message is ready for a user."""

import difflib
from collections.abc import Iterable


class FlowconfError(Exception):
    """The root of all errors that this package raises."""


class SettingsError(FlowconfError):
    """An option or a connection setting is wrong."""


class ConnectionFailed(FlowconfError):
    """The node was not reached or not trusted, refused the login, or stopped answering."""


class Refused(FlowconfError):
    """Input was refused, here or by the node, and nothing changed.

    `tag` is the NETCONF error-tag, and `path` the node at fault as an RFC 7951 instance identifier.
    """

    def __init__(
        self,
        cause: str,
        *,
        tag: str = "invalid-value",
        path: str | None = None,
        file: str | None = None,
        line: int | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.tag = tag
        self.path = path
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        return ": ".join(filter(None, (place, self.path, self.cause)))


def nearest(word: str, known: Iterable[str]) -> str:
    """Return the end of a message that offers the known word meant, if one is near."""
    found = difflib.get_close_matches(word, list(known), n=1)
    return f"; did you mean {found[0]!r}?" if found else ""
