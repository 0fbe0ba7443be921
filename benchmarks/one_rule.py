"""What one rule costs to commit and to read, with few rules stored and with many."""

from contextlib import ExitStack

from benchmarks.client import connected, edit, rpc
from benchmarks.report import Row, duration, median_time, median_times, wait_until_idle
from benchmarks.wire import ASN, Wire
from benchmarks.workloads import config, plain
from tests.support.node import Node, flowspec, leaves, neighbor, rule
from tests.support.peers import GoBgp, Link

FEW = 100
_ACCEPTS = 100
_FAR = 1 << 22
_SUBTREE = f"<filter>{flowspec('<rule><name>r{}</name></rule>')}</filter>"
_XPATH = (
    '<filter xmlns:fs="urn:flowconf:flowspec" type="xpath"'
    " select=\"/fs:flowspec/fs:rule[fs:name='r{}']\"/>"
)


def adding(client, wire, first, routes=1):
    """Return the work from an edit of one new rule to its arrival at a neighbour."""

    def add(number):
        client.commit(edit(config([plain(first + number)])))
        wire.expect(routes)

    return add


def _getting(client, template):
    def get(number):
        reply = client.call(rpc(f"<get>{template.format(number)}</get>"))
        assert b"advertised" in reply, reply

    return get


def _behind_accepts(node, client, wire):
    """Return the commit of a rule that overlaps one of 100 earlier accepts, and so needs a repair.

    The other accepts each overlap 16 of the stored rules, as far as there are any.
    """
    prefixes = [f"{plain(16 * n).host}/28" for n in range(_ACCEPTS - 1)]
    prefixes.append(f"{plain(_FAR).host}/24")
    trusted = leaves(source_prefix="192.0.2.0/24")
    accepts = (rule(f"a{n}", to, "<accept/>", trusted, order=10) for n, to in enumerate(prefixes))
    client.commit(edit(flowspec(*accepts)))
    wire.expect(_ACCEPTS + min(wire.announced, 16 * (_ACCEPTS - 1)))
    wait_until_idle(node.process)
    return adding(client, wire, _FAR, routes=2)


def _works(stack, folder, stored):
    """Start a node with this many rules, and yield each work when the one before has been timed."""
    node = stack.enter_context(Node(folder))
    node.speak(neighbor("127.0.0.1", ASN))
    client = stack.enter_context(connected(node))
    wire = stack.enter_context(Wire("127.0.0.1", node))
    client.commit(edit(config(map(plain, range(stored)))))
    wire.expect(stored)
    wait_until_idle(node.process)
    yield adding(client, wire, stored)
    yield _getting(client, _SUBTREE)
    yield _getting(client, _XPATH)
    yield _behind_accepts(node, client, wire)


def _gobgp_command(folder):
    with GoBgp(folder, Link("127.0.0.2", ASN)) as gobgp, Wire("127.0.0.2", gobgp) as wire:

        def add(number):
            sample = plain(number)
            match = f"destination {sample.host}/32 protocol udp destination-port =={sample.port}"
            gobgp.add(f"match {match} then rate-limit {sample.rate}")
            wire.expect(1)

        return median_time(add)


def run(folder, scale):
    many = int(100_000 * scale)
    works = (
        "edit, commit and arrival at a neighbour",
        "`<get>` by subtree",
        "`<get>` by XPath",
        f"edit to arrival with its derived route, behind {_ACCEPTS} accepts",
    )
    with ExitStack() as stack:
        pairs = zip(works, _works(stack, folder, FEW), _works(stack, folder, many), strict=True)
        times = [(work, *median_times(pair)) for work, *pair in pairs]
    for work, at_few, at_many in times:
        yield Row(
            f"One rule among {many:,}: {work}",
            duration(at_many),
            f"among {FEW}: {duration(at_few)}",
            "at most 2x",
            at_many / at_few,
            2,
        )
    (work, _, ours), theirs = times[0], _gobgp_command(folder)
    beside = f"the `gobgp` command, empty table: {duration(theirs)}"
    yield Row(
        f"One rule among {many:,}: {work}", duration(ours), beside, "at most 1x", ours / theirs, 1
    )
