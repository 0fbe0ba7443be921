"""Loading, holding, restarting with and reading back many configured rules."""

import signal
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import grpc

from benchmarks.client import connected, edit, rpc
from benchmarks.libyang import libyang_times, our_validation_time
from benchmarks.report import (
    Row,
    duration,
    megabytes,
    peak_resident,
    resident,
    timed,
    wait_until_idle,
)
from benchmarks.wire import ASN, FLOW, Wire
from benchmarks.workloads import config, plain, varied
from tests.support import raw_peer as raw
from tests.support.node import Node, neighbor
from tests.support.peers import Bird, GoBgp, Link

_GET_CONFIG = rpc("<get-config><source><running/></source></get-config>")
_PATHS_PER_REQUEST = 1000
_RULES_PER_EDIT = 100_000  # A million would pass the default limit on one message.


class Load(NamedTuple):
    """From the first byte of input to the last NLRI at a neighbour, and the memory afterwards."""

    seconds: float
    resident: int
    peak: int


def _load(speaker, wire, send, count):
    with ThreadPoolExecutor() as pool:
        start = time.perf_counter()
        sent = pool.submit(send)
        wire.expect(count)
        seconds = time.perf_counter() - start
        sent.result()
    wait_until_idle(speaker.process)
    return Load(seconds, resident(speaker.process), peak_resident(speaker.process))


def flowconf_load(node, samples):
    """Commit the rules on a started node that has none."""
    starts = range(0, len(samples), _RULES_PER_EDIT)
    edits = [edit(config(samples[n : n + _RULES_PER_EDIT])) for n in starts]
    node.speak(neighbor("127.0.0.1", ASN))
    with connected(node) as client, Wire("127.0.0.1", node) as wire:
        return _load(node, wire, lambda: client.commit(*edits), len(samples))


def _restart(node, count):
    node.stop(signal.SIGKILL)
    start = time.perf_counter()
    node.start()
    with Wire("127.0.0.1", node) as wire:
        while wire.ends_of_rib < len(FLOW):
            wire.read()
        assert wire.announced == count
        return time.perf_counter() - start


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value):
    """One field of a protocol buffer."""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def _gobgp_path(sample):
    """The message `Path` of GoBGP's API: its family, NLRI and attributes, already encoded."""
    attributes = (
        raw.attribute(0x40, 1, b"\0"),
        raw.attribute(0x40, 3, struct.pack("!I", 0)),
        raw.attribute(0xC0, 16, sample.community()),
    )
    family = _field(1, sample.family[0]) + _field(2, sample.family[1])
    return (
        _field(9, family) + _field(20, sample.nlri()) + b"".join(_field(21, a) for a in attributes)
    )


def _gobgp_load(folder, samples):
    paths = [_field(3, _gobgp_path(sample)) for sample in samples]
    requests = [
        b"".join(paths[n : n + _PATHS_PER_REQUEST])
        for n in range(0, len(paths), _PATHS_PER_REQUEST)
    ]
    link = Link("127.0.0.2", ASN)
    with (
        GoBgp(folder, link) as gobgp,
        Wire(link.address, gobgp) as wire,
        grpc.insecure_channel(
            f"127.0.0.1:{gobgp.api_port}", [("grpc.enable_http_proxy", 0)]
        ) as channel,
    ):
        add = channel.stream_unary("/apipb.GobgpApi/AddPathStream")
        return _load(gobgp, wire, lambda: add(iter(requests)), len(samples))


def _bird_load(folder, samples):
    link = Link("127.0.0.2", ASN)
    routes = {
        name: [sample.bird() for sample in samples if sample.family == family]
        for name, family in (("ipv4-flowspec", raw.FLOW4), ("ipv6-flowspec", raw.FLOW6))
    }
    with Bird(folder, link) as bird, Wire(link.address, bird) as wire:

        def configure():
            for name, static in routes.items():
                if static:
                    bird.originate(*static, family=name)

        return _load(bird, wire, configure, len(samples))


def _rows(folder, label, samples):
    count = len(samples)
    with Node(folder) as node:
        tenth = flowconf_load(node, samples[: count // 10])
    with Node(folder) as node:
        ours = flowconf_load(node, samples)
        with connected(node) as client:
            get_config = timed(lambda: client.call(_GET_CONFIG))
        restart = _restart(node, count)
    gobgp, bird = _gobgp_load(folder, samples), _bird_load(folder, samples)
    document = config(samples)
    validation, (parse, write) = our_validation_time(document), libyang_times(document)

    work, load = f"Load {label}, to the last NLRI", duration(ours.seconds)
    peers = f"GoBGP {duration(gobgp.seconds)}; BIRD {duration(bird.seconds)}"
    yield Row(work, load, peers, "at most 1x GoBGP", ours.seconds / gobgp.seconds, 1)
    fewer = f"a tenth as many: {duration(tenth.seconds)}"
    yield Row(work, load, fewer, "at most 11x", ours.seconds / tenth.seconds, 11)
    yield Row(
        f"Memory holding {label}",
        f"{megabytes(ours.resident)} (peak {megabytes(ours.peak)})",
        f"GoBGP {megabytes(gobgp.resident)}; BIRD {megabytes(bird.resident)}",
        "at most 1.5x GoBGP",
        ours.resident / gobgp.resident,
        1.5,
    )
    work = f"Restart with {label}, to End-of-RIB"
    yield Row(
        work, duration(restart), f"the load: {load}", "at most 0.5x", restart / ours.seconds, 0.5
    )
    work, beside = f"Parse and validate {label}", f"libyang {duration(parse)}"
    yield Row(work, duration(validation), beside, "at most 1x", validation / parse, 1)
    work, beside = (
        f"`get-config` of {label}",
        f"libyang's parse and print {duration(parse + write)}",
    )
    yield Row(work, duration(get_config), beside, "at most 1x", get_config / (parse + write), 1)


def run(folder, scale):
    count = int(100_000 * scale)
    yield from _rows(folder, f"{count:,} rules", [plain(n) for n in range(count)])
    yield from _rows(folder, f"{count:,} varied rules", [varied(n) for n in range(count)])
