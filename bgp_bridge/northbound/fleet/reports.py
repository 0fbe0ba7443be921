"""Entries of another node's `filters`, and YANG Patch edits of them, as reports."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from hashlib import blake2b
from time import monotonic
from typing import cast
from urllib.parse import unquote
from weakref import WeakValueDictionary

from lxml import etree

from bgp_bridge.fleet.reader import Report, Unreachable
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.actions import chain_from_data
from bgp_bridge.northbound.bgp.config import family_from_data
from bgp_bridge.northbound.rules import FLOWSPEC, rule_from_data
from bgp_bridge.rules.installation import Installation, InstallationState, not_enforced
from bgp_bridge.rules.own import traffic_of
from nc_server.data import EMPTY, Element, Node, Path, get_at
from nc_server.data.tree import set_at
from nc_server.data.xml_reader import Slot, XmlReader
from nc_server.errors import DataError
from nc_server.restconf.resources import Resource, parse_resource
from nc_server.schema import Schema, SchemaNode

FILTER: Path = (FLOWSPEC, "filters", "filter")
YANG_PUSH = "urn:ietf:params:xml:ns:yang:ietf-yang-push"

_EDIT_LEAVES = (f"{{{YANG_PUSH}}}operation", f"{{{YANG_PUSH}}}target")
_VALUE = f"{{{YANG_PUSH}}}value"
_TARGET = f"/{FLOWSPEC}/filters/filter="
_UNREADABLE = not_enforced("this node cannot read the filter")
_FAULTS = (DataError, InvalidRule, KeyError, ValueError)
_BURST_SECONDS = 10
"""Values are remembered to share them within a burst. Longer, they would outlive their filters."""


@dataclass(frozen=True, slots=True, eq=False)
class _Entry(Report):
    """A report with the data that later edits apply to."""

    data: Node
    digest: bytes
    """Of the XML that it was read from, and of each edit since. `data` is empty if that failed."""


class Decoder:
    """Reads for all nodes. What several of them send alike is decoded and held only once."""

    def __init__(self, schema: Schema) -> None:
        self.node = schema.find(FILTER)
        self._schema = schema
        self._xml = XmlReader(schema, state=True)
        self._slot = cache(Slot)
        self._slots_expire = 0.0
        self._resource = lru_cache(maxsize=1024)(self._parse_resource)
        self._id_tag = self.node.children["id"].tag
        self._known: WeakValueDictionary[bytes, _Entry] = WeakValueDictionary()

    def entry(self, element: Element) -> Report:
        """Read a whole entry. One from a newer model gives a report with no rule."""
        digest = _digest(etree.tostring(element, with_tail=False))
        if known := self._known.get(digest):
            return known
        try:
            data = self._read(self.node, element)
            rule = _rule(data)
            new = _Entry(data["id"], rule, traffic_of(rule), _installation(data), data, digest)
        except _FAULTS:
            filter_id = element.findtext(self._id_tag) or ""
            new = _Entry(filter_id, None, None, _UNREADABLE, EMPTY, digest)
        self._known[digest] = new
        return new

    def edit(
        self, edit: Element, current: Callable[[str], Report | None]
    ) -> tuple[str, Report | None]:
        """Apply an edit to the `current` report of its filter, and return the id and the result.

        Until its last edit of a patch an entry may make no sense, and then it has no rule.
        """
        parts = {child.tag: child for child in edit}
        operation, target = (getattr(parts.get(tag), "text", None) or "" for tag in _EDIT_LEAVES)
        value = parts.get(_VALUE)
        if not target.startswith(_TARGET) or (value is None) != (operation == "delete"):
            raise Unreachable(f"it sent a change that is not understood: {operation[:20]!r}")
        key, _, inner = target.removeprefix(_TARGET).partition("/")
        filter_id = unquote(key.replace("%3A", ":"))  # Which mostly leaves it nothing to do.
        if not inner:
            return filter_id, None if value is None or not len(value) else self.entry(value[0])
        old = current(filter_id)
        if not isinstance(old, _Entry):
            if value is None:
                return filter_id, None
            raise Unreachable("it changed a filter that it had not reported")
        content = b"" if value is None else etree.tostring(value, with_tail=False)
        digest = _digest(old.digest, inner.encode(), content)
        new = self._known.get(digest)
        if new is None:
            new = self._known[digest] = self._edited(old, inner, value, digest)
        return filter_id, new

    def _edited(self, old: _Entry, inner: str, value: Element | None, digest: bytes) -> _Entry:
        same_rule = inner.startswith("installation/")
        if not old.data:
            if same_rule:
                return old
            raise Unreachable("a filter that was not understood has changed")
        try:
            data = self._put(old.data, self._resource(inner), value)
        except _FAULTS:
            return _Entry(old.id, None, old.traffic, _UNREADABLE, EMPTY, digest)
        try:
            rule = old.rule if same_rule and old.rule else _rule(data)
            traffic = old.traffic if rule is old.rule else traffic_of(rule)
            return _Entry(old.id, rule, traffic, _installation(data), data, digest)
        except _FAULTS:
            return _Entry(old.id, None, old.traffic, _UNREADABLE, data, digest)

    def _put(self, data: Node, resource: Resource, value: Element | None) -> Node:
        path = resource.path[len(FILTER) :]
        if value is not None:
            fragment = self._read(resource.parent.node, value)
            return set_at(data, path, get_at(fragment, path[-1:]))
        data = set_at(data, path, None)
        # A container without presence is not deleted itself; it goes with its last member.
        while (resource := resource.parent).node.is_structural:
            path = resource.path[len(FILTER) :]
            if get_at(data, path) == {}:
                data = set_at(data, path, None)
        return data

    def _read(self, node: SchemaNode, element: Element) -> Node:
        if (now := monotonic()) > self._slots_expire:
            self._slot.cache_clear()
            self._slots_expire = now + _BURST_SECONDS
        return cast(Node, self._xml.body(self._slot(node), element))

    def _parse_resource(self, inner: str) -> Resource:
        return parse_resource(self._schema, f"{_TARGET}0/{inner}")


def _digest(*parts: bytes) -> bytes:
    return blake2b(b"\0".join(parts), digest_size=16).digest()


def _rule(data: Node) -> Rule:
    chain = chain_from_data(data.get("action-chain", EMPTY), checked=False)
    rule = rule_from_data(data, chain, lenient=True)
    # The order of an FSv1 filter is only where that node has put it.
    fsv1 = family_from_data(data["family"]).flow_version == 1
    return rule._replace(order=None) if fsv1 else rule


def _installation(data: Node) -> Installation:
    node = data["installation"]
    return _shared_installation(node["state"], node.get("reason"))


@lru_cache(maxsize=1024)
def _shared_installation(state: str, reason: str | None) -> Installation:
    return Installation(InstallationState(state), reason)
