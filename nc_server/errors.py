"""The errors of the server, and the paths that say where they happened."""

from collections.abc import Mapping
from typing import Any, TypeAlias

Key: TypeAlias = Any
"""The key of a list entry: the bare value of a single key leaf, else a tuple of the values."""

Step: TypeAlias = str | tuple[str, Key]
"""An RFC 7951 member name; or that name with a list key or a leaf-list value."""

Path: TypeAlias = tuple[Step, ...]
"""The place of a node, such as ``("ietf-system:system", "ntp", ("server", "a"), "iburst")``."""


class SchemaError(Exception):
    """A YANG module is missing or wrong, or uses a statement that would not be enforced."""


class DataError(Exception):
    """A refusal, with the fields of an ``<rpc-error>`` (RFC 6241 section 4.3).

    ``info`` holds the children of ``<error-info>``. A plain name is in the NETCONF namespace,
    and ``{namespace}name`` in another. A value is text; or paths, each of which makes one
    element that holds an instance identifier; or the names and texts of child elements.
    ``line`` is the line in the source document.
    """

    def __init__(
        self,
        tag: str,
        message: str,
        *,
        path: Path = (),
        app_tag: str | None = None,
        info: Mapping[str, str | list[Path] | Mapping[str, str]] | None = None,
        line: int | None = None,
    ) -> None:
        super().__init__(message)
        self.tag = tag
        self.message = message
        self.path = path
        self.app_tag = app_tag
        self.info = info or {}
        self.line = line

    def under(self, *steps: Step) -> "DataError":
        """Put steps in front of the path, and return this error for raising again."""
        self.path = (*steps, *self.path)
        return self
