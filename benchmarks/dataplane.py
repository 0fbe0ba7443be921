"""Enforcement in network namespaces: the cost of a packet, of a full load and of one change."""

import ctypes
import socket
import statistics
import struct
import time

from benchmarks.client import connected, edit, rpc
from benchmarks.report import Row, duration, median_time, timed, wait_until_idle
from benchmarks.wire import ASN, Wire
from benchmarks.workloads import plain
from bgp_bridge.flow.rule import Rule
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import encode_rule_nlri
from tests.support import raw_peer as raw
from tests.support.matches import match_of
from tests.support.namespaces import Namespace, Network, dataplane
from tests.support.node import flowspec, neighbor, rule

# The family of each form, and the order of the nth rule.
FORMS = {
    "FSv1": (Family.IPV4_FLOWSPEC, lambda _: None),
    "FSv2, one order": (Family.IPV4_FSV2, lambda _: 1000),
    "FSv2, an order each": (Family.IPV4_FSV2, lambda n: 1 + n * 7919 % 100_003),
}
_BATCH, _ROUNDS = 500, 100
_PER_UPDATE = 50
_libc = ctypes.CDLL(None)


def _get(subtree):
    return rpc(f"<get><filter>{flowspec(subtree)}</filter></get>")


def _wait(client, request, wanted, interval):
    deadline = time.monotonic() + 600
    while wanted.encode() not in client.call(request):
        assert time.monotonic() < deadline, f"never saw {wanted}"
        time.sleep(interval)


def _numbers(family):
    return family.afi, family.safi(DEFAULT_CODEPOINTS)


def _updates(samples, form):
    """UPDATEs that discard each sample's UDP port on its host."""
    family, order_of = FORMS[form]
    nlris = []
    for number, sample in samples:
        fields = {"destination_prefix": f"{sample.host}/32", "destination_port": str(sample.port)}
        match = match_of("ipv4", protocol="udp", **fields)
        nlris.append(encode_rule_nlri(Rule(match, order=order_of(number)), family))
    attributes = raw.attributes(more=raw.attribute(0x40, 5, struct.pack("!I", 100)))
    numbers = _numbers(family)
    return b"".join(
        raw.update(raw.reach(b"".join(nlris[start : start + _PER_UPDATE]), numbers) + attributes)
        for start in range(0, len(nlris), _PER_UPDATE)
    )


def _packet_cost(network, samples):
    """Seconds for one datagram to these samples in turn, from its send call to its drop.

    The filter runs within the call, which sends a batch so that Python is no part of the time.
    The batch in the lowest quartile stands for one that nothing interrupted.
    """
    data = ctypes.create_string_buffer(64)
    vector = ctypes.create_string_buffer(struct.pack("PN", ctypes.addressof(data), 64))
    names = ctypes.create_string_buffer(
        b"".join(
            struct.pack("H", socket.AF_INET) + struct.pack("!H4s8x", each.port, each.host.packed)
            for each in samples
        )
    )
    times = []
    with network.sender.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        for first in range(0, _BATCH * _ROUNDS, _BATCH):
            chosen = (n * 7919 % len(samples) for n in range(first, first + _BATCH))
            places = (ctypes.addressof(names) + 16 * n for n in chosen)
            batch = ctypes.create_string_buffer(
                b"".join(struct.pack("PIPN32x", p, 16, ctypes.addressof(vector), 1) for p in places)
            )
            start = time.perf_counter()
            assert _libc.sendmmsg(out.fileno(), batch, _BATCH, 0) == _BATCH
            times.append(time.perf_counter() - start)
            if sum(times) > 2:
                break
    return sorted(times)[len(times) // 4] / _BATCH


def _commit_to_installed(client):
    def add(number):
        client.commit(edit(flowspec(rule(f"new{number}", f"203.0.113.{number}/32"))))
        state = f"<rule><name>new{number}</name><status><installation/></status></rule>"
        _wait(client, _get(state), "<state>installed<", 0.004)

    return median_time(add, 10)


def _nft_time(ruleset):
    with Namespace() as space:
        space.join("wan", space, "far")
        return timed(lambda: space.nft(ruleset))


def _microseconds(seconds):
    return f"{seconds * 1e6:.1f} µs"


def _measure(folder, form, samples):
    family, many = FORMS[form][0], f"{len(samples):,} filters ({form})"
    first, *others = enumerate(samples)
    count = _get("<dataplane><state><installed-filters/></state></dataplane>")
    with Network() as network, network.edge.node(folder) as node, network.edge.entered():
        node.speak(neighbor("127.0.0.1", ASN, [family.value]))
        node.commit(dataplane("wan"))
        numbers = [_numbers(family)]
        with connected(node) as client, Wire("127.0.0.1", node, numbers) as wire:
            wire.send(_updates([first], form))
            _wait(client, count, ">1<", 0.02)
            updates, alone = _updates(others, form), _packet_cost(network, samples[:1])
            load = timed(
                lambda: (wire.send(updates), _wait(client, count, f">{len(samples)}<", 0.05))
            )
            wait_until_idle(node.process)
            costs = [_packet_cost(network, some) for some in (samples[-1:], samples)]
            counter = _get(
                f"<filters><filter><position>{len(samples) // 2}</position></filter></filters>"
            )
            assert b"<packets>0<" not in client.call(counter), "the packets missed their filters"
            listing = network.edge.run("nft", "--stateless", "list table netdev flowconf")
            change = _commit_to_installed(client)
    for flows, cost in zip(("one flow", "spread over all"), costs, strict=True):
        beside = f"with one filter: {_microseconds(alone)}"
        yield Row(
            f"{many}: a packet, {flows}", _microseconds(cost), beside, "at most 2x", cost / alone, 2
        )
    theirs = statistics.median(_nft_time(listing) for _ in range(3))
    beside = f"`nft -f` on the same ruleset: {duration(theirs)}"
    yield Row(
        f"{many}: first UPDATE to all installed",
        duration(load),
        beside,
        "at most 2x",
        load / theirs,
        2,
    )
    yield Row(
        f"{many}: commit of one more to `installed`",
        duration(change),
        "",
        "250 ms",
        change / 0.25,
        1,
    )


def _plain_chain(samples):
    rules = "".join(
        f"ip daddr {each.host} ip frag-off & 0x1fff == 0 udp dport {each.port} counter drop\n"
        for each in samples
    )
    hook = 'type filter hook ingress device "wan" priority -500;'
    with Network() as network:
        load = timed(
            lambda: network.edge.nft(f"table netdev plain {{ chain c {{ {hook}\n{rules} }}; }}")
        )
        cost = _packet_cost(network, samples[-1:])
    work = f"For comparison, {len(samples):,} rules in one plain chain: a packet; `nft -f`"
    return Row(work, "", f"{_microseconds(cost)}; {duration(load)}")


def run(folder, scale):
    samples = [plain(number) for number in range(int(10_000 * scale))]
    for form in FORMS:
        yield from _measure(folder, form, samples)
    yield _plain_chain(samples)
