"""Random changes to XML configurations, led by the schema so that many of them stay valid."""

import copy

from lxml import etree

from nc_server.schema import Kind, types

OPERATION = "{urn:ietf:params:xml:ns:netconf:base:1.0}operation"
ODD_TEXTS = (
    *("", "0", "1", "-1", "+7", "007", "255", "256", "65536", "1.5", "1.255", "true", "none"),
    *("a", "x", "A", "é1", "a b", "192.0.2.1", "192.0.2.1/24", "2001:DB8::/32", "::g", "AQI="),
)


class Mutator:
    """Adds, removes, repeats and rewrites elements. ``texts`` has more values, by leaf name."""

    def __init__(self, schema, random, texts=None):
        self.schema = schema
        self.random = random
        self.texts = texts or {}

    def mutated(self, config):
        """Return a copy of a ``<config>`` with a few changes."""
        config = copy.deepcopy(config)
        for _ in range(self.random.choice((1, 1, 2, 3))):
            node, element = self.random.choice(list(self._places(self.schema.root, config)))
            action = self.random.random()
            if node.children and (action < 0.7 or element is config):
                self._set_child(node, element)
            elif action < 0.6:
                element.text = self._text(node)
            elif action < 0.96:
                element.getparent().remove(element)
            else:
                element.addnext(copy.deepcopy(element))
        self._drop_empty_containers(config)
        return config

    def _drop_empty_containers(self, config):
        """They mean nothing; libyang tests their ``when`` all the same, and we do not."""
        for node, element in reversed(list(self._places(self.schema.root, config))):
            if node.is_structural and not len(element):
                element.getparent().remove(element)

    def edit(self, config):
        """Return an edit of one random place in a ``<config>``, or of a new child of it."""
        config = copy.deepcopy(config)
        node, element = self.random.choice(list(self._places(self.schema.root, config)))
        operation = self.random.choice(("remove", "delete", "replace"))
        if node.children and (self.random.random() < 0.8 or element is config):
            node, element = self._set_child(node, element)
            operation = self.random.choice(("merge", "merge", "replace", "create"))
        elif operation == "replace" and not node.children:
            element.text = self._text(node)
        element.set(OPERATION, operation)
        while (parent := element.getparent()) is not None:
            node = node.parent
            keys = [node.children[key].tag for key in node.keys]
            parent[:] = [each for each in parent if each is element or each.tag in keys]
            element = parent
        return config

    def _places(self, node, element):
        yield node, element
        by_tag = {child.tag: child for child in node.children.values()}
        for child in element:
            yield from self._places(by_tag[child.tag], child)

    def _set_child(self, parent, element):
        choices = [c for c in parent.children.values() if c.config and c.kind is not Kind.ANYDATA]
        node = self.random.choice(choices)
        if node.kind in (Kind.LEAF, Kind.CONTAINER):
            element[:] = [each for each in element if each.tag != node.tag]
        added = self._add(node, element)
        if node.is_key:  # libyang wants keys in their order; we take any.
            element.insert(node.index, added)
        return node, added

    def _add(self, node, parent):
        element = etree.SubElement(parent, node.tag, nsmap={None: node.module.namespace})
        if not node.children:
            element.text = self._text(node)
        children = [c for c in node.children.values() if c.config and c.kind is not Kind.ANYDATA]
        for child in children:
            wanted = child.mandatory and not (child.cases or child.whens)
            if child.is_key or wanted or self.random.random() < 1 / (1 + len(children)):
                self._add(child, element)
        return element

    def _text(self, node):
        fitting = self.texts.get(node.name) or [
            text for member in node.type.alternatives() for text in self._fitting(member)
        ]
        return self.random.choice(fitting if self.random.random() < 0.9 else ODD_TEXTS)

    def _fitting(self, kind):
        match kind:
            case types.Integer() | types.Decimal64():
                low, high = kind.bounds.intervals[0][0], kind.bounds.intervals[-1][1]
                return [str(n) for n in (*(max(low, 0) + k for k in range(7)), low, high, high + 1)]
            case types.Boolean():
                return ["true", "false"]
            case types.Empty():
                return [""]
            case types.Enumeration():
                return list(kind.values)
            case types.Bits():
                return [*kind.positions, " ".join(reversed(kind.positions))]
            case types.Identityref():
                return sorted(name.partition(":")[2] for name in kind.identities)
            case types.Leafref():
                return self._fitting(kind.target)
        return ["a", "b", "c", "d"]


def top_level_xml(config):
    """Return the children of a ``<config>`` as text."""
    return "".join(etree.tostring(child, encoding="unicode") for child in config)
