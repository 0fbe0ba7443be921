"""A node that several use at once: beside a bulk load, with a subscriber, and as a tenant."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from netconf_client.connect import connect_ssh

from benchmarks.client import Client, connected, edit, rpc
from benchmarks.report import Row, duration, median_time, timed, wait_until_idle
from benchmarks.workloads import config, plain
from tests.support.accounts import PASSWORD, SHA512_HASH, user, users
from tests.support.node import Node, flowspec, join, rule
from tests.support.subscriptions import create
from tests.support.tenants import tenant, tenants

FEW = 100
HOLD_TIME = 3
_GET_CONFIG = rpc("<get-config><source><running/></source></get-config>")
_SMALL_GET = rpc(f"<get><filter>{flowspec('<rule><name>r0</name></rule>')}</filter></get>")


def _longest_read(reader, work):
    """The longest that a small read takes while other work runs."""
    with ThreadPoolExecutor(1) as thread:
        running, longest = thread.submit(work), 0
        while not running.done():
            longest = max(longest, timed(lambda: reader.call(_SMALL_GET)))
            time.sleep(0.05)
        running.result()
    return longest


def _beside_bulk(folder, size):
    with Node(folder) as node, Node(folder, "127.0.0.3") as edge:
        join(node, edge, dialler_extra=f"<hold-time>{HOLD_TIME}</hold-time>")
        since = node.neighbor_state(edge.address)["established-transitions"]
        load = edit(config(map(plain, range(size))))
        with connected(node) as client, connected(node) as reader:
            works = {"edit": lambda: client.commit(load), "get": lambda: client.call(_GET_CONFIG)}
            for name, work in works.items():
                longest = _longest_read(reader, work)
                state = node.neighbor_state(edge.address)
                kept = (state["session-state"], state["established-transitions"]) == (
                    "established",
                    since,
                )
                yield Row(
                    f"Longest other read during a {size:,}-rule {name}",
                    duration(longest),
                    f"a neighbour with a hold time of {HOLD_TIME} s {'stayed' if kept else 'FELL'}",
                )


def _with_subscriber(folder, size):
    load = edit(config(map(plain, range(size))))
    with Node(folder) as node, connected(node) as client:
        key = str(node.state_dir / "admin_key")
        with connect_ssh("127.0.0.1", node.netconf_port, "admin", key_filename=key) as session:
            Client(session).call(rpc(create()))

            def work():
                client.commit(load)
                for _ in range(size + 1):  # The change, and the status of each rule.
                    session.notifications.get(timeout=600)

            return timed(work)


def _tenant_commit(folder, stored):
    """Half of the stored rules are the tenant's."""
    samples = [plain(n)._replace(name=f"{'acme/' * (n % 2)}r{n}") for n in range(stored)]
    prefixes = ["198.18.0.0/15", "203.0.113.0/24"]
    acme = tenants(tenant("acme", user="ann", prefix=prefixes, max_rules=stored + FEW))
    with Node(folder) as node:
        with connected(node) as client:
            client.commit(edit(users(user("ann", SHA512_HASH)) + acme + config(samples)))
        wait_until_idle(node.process)
        with connect_ssh("127.0.0.1", node.netconf_port, "ann", PASSWORD) as session:
            added = (flowspec(rule(f"acme/new{n}", f"203.0.113.{n}/32")) for n in count())
            return median_time(lambda _: Client(session).commit(edit(next(added))))


def run(folder, scale):
    many, some = int(100_000 * scale), int(10_000 * scale)
    yield from _beside_bulk(folder, many)
    tenth, whole = _with_subscriber(folder, some // 10), _with_subscriber(folder, some)
    work, beside = f"{some:,} rules to a subscriber", f"a tenth as many: {duration(tenth)}"
    yield Row(work, duration(whole), beside, "at most 11x", whole / tenth, 11)
    at_few, at_many = _tenant_commit(folder, FEW), _tenant_commit(folder, many)
    work, beside = f"One rule among {many:,}: a tenant's commit", f"among {FEW}: {duration(at_few)}"
    yield Row(work, duration(at_many), beside, "at most 2x", at_many / at_few, 2)
