"""An SD-WAN edge learns many remote edges, and then one more at a time."""

from ipaddress import ip_address

from benchmarks.report import Row, cpu_time, duration, megabytes, resident, wait_until_idle
from benchmarks.wire import ASN, Wire
from tests.support import raw_peer as raw
from tests.support import sdwan
from tests.support.node import Node, leaves, neighbor

REFLECTOR = "127.0.0.10"
_PORTS = range(1, 5)
_FEW, _BATCH, _ROUNDS = 10, 100, 5
_SETTLED = 1.5  # Longer than the node waits before it checks alignment, which counts too.


def _module(body):
    return f'<sdwan xmlns="urn:flowconf:sdwan">{body}</sdwan>'


def _node_id(number):
    return str(ip_address("10.128.0.0") + number)


def _lan(number):
    return f"{ip_address('11.0.0.0') + (number << 8)}/24"


def _routes(number):
    """The UPDATEs of one edge: a route for each port, and a client route."""
    node_id = _node_id(number)
    ports = (
        sdwan.underlay_update(
            sdwan.underlay_nlri(port, 10, node_id),
            sdwan.tlv(
                sdwan.endpoint(node_id),
                sdwan.wan_port(ip_address("100.64.0.0") + number * 4 + port),
                sdwan.sa_ids(1),
            ),
        )
        for port in _PORTS
    )
    return b"".join(ports) + sdwan.client_update(_lan(number), node_id)


def _gone(number):
    nlris = b"".join(sdwan.underlay_nlri(port, 10, _node_id(number)) for port in _PORTS)
    lan = raw.prefix(_lan(number))
    return raw.update(raw.unreach(nlris, sdwan.SDWAN4)) + raw.update(withdrawn=lan)


def _start(node):
    ports = "".join(f"<port>{leaves(id=n, local_address=f'198.51.100.{n}')}</port>" for n in _PORTS)
    own = leaves(node_id="10.255.0.1", color=10)
    node.commit(_module(f"<edge>{own}<ipsec><sa-id>1</sa-id></ipsec>{ports}</edge>"))
    node.speak(neighbor(REFLECTOR, ASN, ("ipv4-sdwan", "ipv4-unicast")))
    return Wire(REFLECTOR, node, (sdwan.SDWAN4, raw.UNICAST4))


def _cost(node, wire, messages):
    """The CPU time that some UPDATEs take."""
    before = cpu_time(node.process)
    wire.send(messages)
    wait_until_idle(node.process, _SETTLED)
    return cpu_time(node.process) - before


def _one_more(node, wire, first):
    """The CPU time of one more edge. Each batch leaves again, so that the number held stays."""
    total = 0
    for start in range(first, first + _BATCH * _ROUNDS, _BATCH):
        numbers = range(start, start + _BATCH)
        total += _cost(node, wire, b"".join(map(_routes, numbers)))
        _cost(node, wire, b"".join(map(_gone, numbers)))
    return total / (_BATCH * _ROUNDS)


def _eligible(node):
    found = node.get(_module("<tunnels/>"), ("tunnel",))["sdwan"]["tunnels"]["tunnel"]
    return sum(tunnel["state"] == "eligible" for tunnel in found)


def run(folder, scale):
    count = max(int(1000 * scale), 2 * _FEW)
    with Node(folder) as node, _start(node) as wire:
        seconds = _cost(node, wire, b"".join(map(_routes, range(_FEW))))
        few = _one_more(node, wire, 100_000)
        seconds += _cost(node, wire, b"".join(map(_routes, range(_FEW, count))))
        ours = f"{duration(seconds)} ({megabytes(resident(node.process))} in all)"
        yield Row(f"Learn {count:,} SD-WAN edges of four ports: CPU", ours)
        many = _one_more(node, wire, 200_000)
        yield Row(
            f"One more SD-WAN edge among {count:,}, in batches of {_BATCH}: CPU",
            f"{many * 1000:.2f} ms",
            f"among {_FEW}: {few * 1000:.2f} ms",
            "no growth (at most 1.5x)",
            many / few,
            1.5,
        )
        before = cpu_time(node.process)
        assert _eligible(node) == count * len(_PORTS) ** 2
        spent = duration(cpu_time(node.process) - before)
        yield Row(f"Read the table of {count * len(_PORTS) ** 2:,} tunnels: CPU", spent)
