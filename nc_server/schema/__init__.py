"""YANG modules, compiled into the nodes and types that drive the data engine."""

from nc_server.schema.loader import load_schema, module_folders
from nc_server.schema.modules import Module
from nc_server.schema.nodes import Kind, Schema, SchemaNode
from nc_server.schema.paths import parse_path, resource_of, text_of, xpath_of
from nc_server.schema.types import BadValue, Type

__all__ = [
    "BadValue",
    "Kind",
    "Module",
    "Schema",
    "SchemaNode",
    "Type",
    "load_schema",
    "module_folders",
    "parse_path",
    "resource_of",
    "text_of",
    "xpath_of",
]
