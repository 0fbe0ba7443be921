"""A schema that uses all of YANG that the engine enforces, and short ways to write data for it."""

from pathlib import Path

from nc_server import data
from nc_server.schema import load_schema

FOLDER = Path(__file__).parent / "yang"
MODULES = ("garden", "garden-shed")
FEATURES = {"garden": ["heating"]}
SCHEMA = load_schema(MODULES, FEATURES, [FOLDER])

G = "garden:garden"
NAMESPACE = 'xmlns="urn:test:garden"'
PREFIXES = (
    'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" xmlns:yang="urn:ietf:params:xml:ns:yang:1"'
)


def document(content, top="garden"):
    """Return a file whose one top-level container has this content."""
    return f"<config {PREFIXES}><{top} {NAMESPACE}>{content}</{top}></config>".encode()


def tree(content, top="garden"):
    """Return the tree of `document`."""
    return data.read_config(SCHEMA, document(content, top))


def edited(before, content, default_operation="merge", **options):
    """Return a tree after an edit of the garden."""
    edit = data.read_edit(SCHEMA, document(content), default_operation)
    return data.apply_edit(SCHEMA, before, edit, **options)


def inner_xml(node, top="garden"):
    """Return a tree as XML, without its one top-level element."""
    text = data.to_xml(SCHEMA, node)
    return text.removeprefix(f"<{top} {NAMESPACE}>").removesuffix(f"</{top}>")


def bed(name, content="", attributes=""):
    """Return the XML of one bed."""
    return f"<bed{attributes and ' '}{attributes}><name>{name}</name>{content}</bed>"
