"""Puts packets to the `explain` RPC, of a node or of a file, and adds up the answers."""

import base64
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from flowconf import model
from flowconf.capture import Frame
from flowconf.client import Document, Json
from flowconf.errors import Refused, SettingsError, nearest
from nc_server import offline
from nc_server.data import tree_from_json, tree_to_json, validate_operation
from nc_server.errors import DataError
from nc_server.schema import BadValue, Kind, SchemaNode

RPC = "flowconf-explain:explain"

Ask: TypeAlias = Callable[[Json], Json]
"""Takes the input of the RPC, and returns its output."""

# Far below a node's limits on a message, and a node answers others between two requests.
_BATCH_FRAMES = 2000
_BATCH_OCTETS = 4 << 20
_COUNTS = ("packets", "uncertain-packets", "possible-packets", "bytes")


def _parts() -> tuple[SchemaNode, SchemaNode]:
    rpc = model.schema().root.operations[RPC]
    assert rpc.input and rpc.output
    return rpc.input, rpc.output


def request_of(texts: Iterable[tuple[str, str]], inputs: SchemaNode | None = None) -> Json:
    """Build an input from leaves, each as its path and its text: ("packet/ttl", "64").

    A list's key follows its name: ("service-path/77/pool-id", "5").
    A node passes the RPC's `inputs`, so as not to load the schema again.
    """
    request: Json = {}
    for path, text in texts:
        node, holder = inputs or _parts()[0], request
        *containers, name = path.split("/")
        while containers:
            node = _child(node, containers.pop(0))
            if node.kind is Kind.LIST and containers:
                holder = _entry(node, holder.setdefault(node.name, []), containers.pop(0))
            elif node.kind is Kind.LIST:
                raise SettingsError(f"{node.name!r} is a list; write {node.name}/KEY/{name}")
            else:
                holder = holder.setdefault(node.name, {})
        node = _child(node, name)
        if node.kind not in (Kind.LEAF, Kind.LEAF_LIST):
            raise SettingsError(f"{name!r} holds fields; name one, as {name}/FIELD")
        value = _value(node, text)
        if node.kind is Kind.LEAF_LIST:
            holder.setdefault(name, []).append(value)
        elif holder.setdefault(name, value) != value:
            raise SettingsError(f"a packet has one {name}")
    return request


def _value(leaf: SchemaNode, text: str) -> object:
    try:
        return leaf.type.to_json(leaf.type.read(text, lambda _prefix: None))
    except BadValue as error:
        raise Refused(f"{text!r} {error.reason}", path=leaf.name) from None


def _entry(node: SchemaNode, entries: list[Json], text: str) -> Json:
    """Find or add the entry of a list that has one key."""
    (name,) = node.keys
    key = _value(node.children[name], text)
    if all(entry[name] != key for entry in entries):
        entries.append({name: key})
    return next(entry for entry in entries if entry[name] == key)


def _child(parent: SchemaNode, name: str) -> SchemaNode:
    if name not in parent.children:
        raise SettingsError(f"there is no field {name!r}{nearest(name, parent.children)}")
    return parent.children[name]


def from_file(document: Document) -> Ask:
    """Answer as a node would that has just this configuration and no received routes."""
    from bgp_bridge.northbound.backend import Bridge

    schema, bridge, tree = document.schema, Bridge(), document.tree()
    inputs, outputs = _parts()
    with document.locating():
        bridge.apply(offline.check(schema, bridge, tree))

    def ask(request: Json) -> Json:
        try:
            data = tree_from_json(schema, request, inputs)
            validate_operation(schema, inputs, data, tree, (RPC,))
            return tree_to_json(schema, bridge.explain.answer(inputs.with_defaults(data)), outputs)
        except DataError as error:
            raise model.refusal(error, schema) from None

    return ask


def explain_frames(ask: Ask, request: Json, frames: Iterable[Frame]) -> Json:
    """Return one output for any number of frames. `request` has the rest of the input."""
    results: list[Json] = []
    verdicts: dict[object, Json] = {}
    filters: dict[object, Json] = {}
    for batch in _batches(frames):
        output = ask({**request, "frame": batch})
        results += output.get("result", [])
        for total in output.get("verdict-total", []):
            _add(verdicts, total["verdict"], total)
        for total in output.get("filter-total", []):
            _add(filters, total.get("filter", total["position"]), total)
    lists = {
        "result": results,
        "verdict-total": list(verdicts.values()),
        "filter-total": sorted(filters.values(), key=lambda total: total["position"]),
    }
    return {name: entries for name, entries in lists.items() if entries}


def _batches(frames: Iterable[Frame]) -> Iterator[list[Json]]:
    batch: list[Json] = []
    size = 0
    for number, link, data, length in frames:
        text = base64.b64encode(data).decode()
        batch.append({"number": number, "link": link.value, "data": text, "length": length})
        size += len(data)
        if len(batch) == _BATCH_FRAMES or size >= _BATCH_OCTETS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _add(totals: dict[object, Json], key: object, more: Json) -> None:
    total = totals.setdefault(key, more)
    if total is not more:
        for name in more.keys() & _COUNTS:
            # A 64-bit count is a string in RFC 7951.
            total[name] = type(more[name])(int(total[name]) + int(more[name]))
        if "unjudged" in more:
            total["unjudged"] = list(dict.fromkeys([*total.get("unjudged", []), *more["unjudged"]]))
