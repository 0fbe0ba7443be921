"""Configuration files in XML, JSON or YAML, and refusals that point into them."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lxml import etree

from flowconf import model
from flowconf.errors import Refused
from nc_server.data import (
    apply_edit,
    config_element,
    decode_text,
    line_of,
    read_config,
    read_edit,
    to_xml,
)
from nc_server.data.patch import Edit
from nc_server.data.tree import Node
from nc_server.errors import DataError
from nc_server.schema import Schema, parse_path

_XML = re.compile(r"\s*<")
_JSON = re.compile(r"\s*(?:[{\[]|/[/*])")
_OPERATION = re.compile(r"\boperation\s*=")


def read_file(file: str | Path) -> tuple[bytes, str]:
    """Return the content of a file, or of standard input for "-", and its name for messages."""
    if file == "-":
        return sys.stdin.buffer.read(), "<stdin>"
    try:
        return Path(file).read_bytes(), str(file)
    except OSError as error:
        raise Refused(f"cannot read it: {error.strerror}", file=str(file)) from None


class Document:
    """The content of a file. Its methods raise `Refused`, with the file's name and the line."""

    def __init__(self, content: bytes | str, name: str | None = None, schema: Schema | None = None):
        self.name = name
        self.schema = schema or model.schema()
        self._content = b""
        with self.locating():
            text = content if isinstance(content, str) else decode_text(content)
            if not text.strip():
                raise DataError("malformed-message", "the file is empty")
            is_json = bool(_JSON.match(text)) and not (name or "").endswith((".yaml", ".yml"))
            if not is_json and not _XML.match(text):
                from flowconf.yaml_files import yaml_to_xml

                text = yaml_to_xml(self.schema, text)
            # What follows is UTF-8, whatever the file was.
            text = re.sub(r"""^(\s*<\?xml[^>]*?)\sencoding\s*=\s*["'][^"']*["']""", r"\1", text)
            self._content = text.encode(errors="surrogatepass")
            self._as_written = not is_json
            self._edit = self._read(has_operations=not is_json and bool(_OPERATION.search(text)))

    @classmethod
    def read(cls, file: str | Path, schema: Schema | None = None) -> "Document":
        """Read a file, or standard input for "-"."""
        return cls(*read_file(file), schema)

    def _read(self, has_operations: bool) -> Edit:
        try:
            return read_edit(self.schema, self._content)
        except DataError as error:
            # A saved <get> reply. Skipping its state skips attributes too, so it must have none.
            if has_operations or not self._is_state(error):
                raise
        self._as_written = False
        return Edit(read_config(self.schema, self._content, skip_state=True), "merge")

    def _is_state(self, error: DataError) -> bool:
        return error.tag == "unknown-element" and not self.schema.find(error.path).config

    def tree(self) -> Node:
        """Return the configuration that an empty node would have after taking the file."""
        with self.locating():
            return apply_edit(self.schema, {}, self._edit, lenient=True)

    def element(self) -> etree._Element:
        """Return an element whose children are the top-level nodes, with their operations."""
        content = self._content
        if not self._as_written:
            content = f"<config>{to_xml(self.schema, self.tree())}</config>".encode()
        return config_element(content)

    @contextmanager
    def locating(self, lines: bool = True) -> Iterator[None]:
        """Add the file and the line to a refusal of this content, by the model or by a node."""
        try:
            yield
        except DataError as error:
            refusal = model.refusal(error, self.schema)
            refusal.file = self.name
            if lines and not error.line:
                stray = (str(error.info["bad-element"]),) if "bad-element" in error.info else ()
                refusal.line = line_of(self.schema, self._content, (*error.path, *stray))
            raise refusal from None
        except Refused as refusal:
            with suppress(ValueError):
                path = parse_path(self.schema, refusal.path or "", partial=True)
                refusal.line = line_of(self.schema, self._content, path)
                refusal.file = self.name if refusal.line else None
            raise
