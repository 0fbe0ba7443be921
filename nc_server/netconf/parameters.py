"""The parameters of the protocol's own operations.

They are read by hand, not by the schema, because clients put them in no namespace, or in that of
the operation, as often as in the right one.
"""

from typing import Any

from nc_server.data import Element
from nc_server.datastore.reader import Datastore
from nc_server.errors import DataError
from nc_server.netconf.messages import BASE, local_name, namespace_of
from nc_server.schema import BadValue, Kind, Schema, SchemaNode
from nc_server.schema.types import Empty


class Parameters:
    """The children of an element, checked against the children of a schema node."""

    def __init__(self, schema: Schema, node: SchemaNode, element: Element) -> None:
        self._schema = schema
        self._name = local_name(element)
        self._nodes = {child.name: child for child in node.children.values()}
        self._given: dict[str, list[Element]] = {}
        for child in element:
            self._add(child, namespace_of(element))

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def element(self, name: str) -> Element | None:
        """Return a parameter as it was sent."""
        return self._given[name][0] if name in self._given else None

    def required(self, name: str) -> Element:
        """Return a parameter that must be there."""
        element = self.element(name)
        if element is None:
            message = f"{self._name} needs the parameter {name}"
            raise DataError("missing-element", message, info={"bad-element": name})
        return element

    def value(self, name: str) -> Any:
        """Return the value of a leaf, or its default, or None."""
        node = self._nodes[name]
        if node.mandatory:
            self.required(name)
        return self.values(name)[0] if name in self._given else node.default

    def values(self, name: str) -> list[Any]:
        """Return the values of a leaf-list."""
        return [self._read(self._nodes[name], element) for element in self._given.get(name, ())]

    def inner(self, name: str) -> "Parameters":
        """Return the children of a container that must be there."""
        return Parameters(self._schema, self._nodes[name], self.required(name))

    def datastore(self) -> Datastore:
        """Return the datastore that these parameters name, by an element or by an identity."""
        if "datastore" in self:
            identity = self.value("datastore")
            try:
                return Datastore(identity.removeprefix("ietf-datastores:"))
            except ValueError:
                message = f"there is no datastore {identity} on this server"
                raise DataError("invalid-value", message) from None
        for datastore in Datastore:
            if datastore.value in self:
                return datastore
        message = f"{self._name} names no datastore"
        raise DataError("missing-element", message, info={"bad-element": "datastore"})

    def _add(self, child: Element, enclosing: str) -> None:
        name = local_name(child)
        node, info = self._nodes.get(name), {"bad-element": name}
        if name in ("startup", "url"):
            message = f"this server does not have the :{name} capability"
            raise DataError("operation-not-supported", message)
        if node is None:
            raise DataError("unknown-element", f"{self._name} has no parameter {name}", info=info)
        if (namespace := namespace_of(child)) not in ("", BASE, enclosing, node.module.namespace):
            message = f"the parameter {name} belongs in the namespace {node.module.namespace}"
            raise DataError("unknown-namespace", message, info={**info, "bad-namespace": namespace})
        if name in self._given and node.kind is not Kind.LEAF_LIST:
            raise DataError("bad-element", f"the parameter {name} is given twice", info=info)
        for other in self._given:
            if self._nodes[other].member in node.rivals:
                message = f"{self._name} takes {other} or {name}, not both"
                raise DataError("bad-element", message, info=info)
        if node.kind in (Kind.LEAF, Kind.LEAF_LIST) and len(child):
            message = f"the parameter {name} takes no element, such as {local_name(child[0])}"
            raise DataError("unknown-element", message, info={"bad-element": local_name(child[0])})
        if isinstance(node.type, Empty):
            # Only its presence is asked for, and <confirmed>false</confirmed> must not mean yes.
            self._read(node, child)
        self._given.setdefault(name, []).append(child)

    def _read(self, node: SchemaNode, element: Element) -> Any:
        resolve = self._schema.modules.xml_resolver(element.nsmap, node.module.name)
        text = element.text or ""
        try:
            return node.type.read(text, resolve)
        except BadValue as error:
            message = f"{node.name}: {text[:80]!r} {error.reason}"
            raise DataError("invalid-value", message, info={"bad-element": node.name}) from None
