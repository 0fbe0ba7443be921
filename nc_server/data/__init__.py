"""Immutable data trees, and all that a schema lets one do with them.

Read them from XML or JSON, edit, validate, compare, filter and write them. Everything here is
synchronous, and pauses in its long loops when run by `nc_server.pacing.run_paced`.
"""

from nc_server.data.anydata import Element, Fragment, Markup
from nc_server.data.difference import Difference, diff
from nc_server.data.edit import apply_edit, edit_at, put
from nc_server.data.files import config_element, decode_text, line_of, read_config, read_edit
from nc_server.data.json_reader import parse_json, tree_from_json
from nc_server.data.json_writer import to_json, tree_to_json, write_json
from nc_server.data.patch import Edit
from nc_server.data.query import Query, XPathFilter, matches, retrieve
from nc_server.data.tree import EMPTY, Entries, Key, Node, Path, entries_at, get_at
from nc_server.data.validation import validate, validate_operation
from nc_server.data.view import Access, Providers, Readable, materialize
from nc_server.data.xml_document import (
    call_from_xml,
    edit_from_xml,
    parse_xml,
    release_xml,
    tree_from_xml,
)
from nc_server.data.xml_writer import escape, to_xml, write_xml

__all__ = [
    "EMPTY",
    "Access",
    "Difference",
    "Edit",
    "Element",
    "Entries",
    "Fragment",
    "Key",
    "Markup",
    "Node",
    "Path",
    "Providers",
    "Query",
    "Readable",
    "XPathFilter",
    "apply_edit",
    "call_from_xml",
    "config_element",
    "decode_text",
    "diff",
    "edit_at",
    "edit_from_xml",
    "entries_at",
    "escape",
    "get_at",
    "line_of",
    "matches",
    "materialize",
    "parse_json",
    "parse_xml",
    "put",
    "read_config",
    "read_edit",
    "release_xml",
    "retrieve",
    "to_json",
    "to_xml",
    "tree_from_json",
    "tree_from_xml",
    "tree_to_json",
    "validate",
    "validate_operation",
    "write_json",
    "write_xml",
]
