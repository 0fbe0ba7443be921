"""How quickly the dashboard, the metrics and RESTCONF answer, with few rules and with many."""

import json
import ssl
import time
from base64 import b64encode
from contextlib import closing
from http.client import HTTPSConnection

from benchmarks.client import connected, edit
from benchmarks.report import Row, cpu_time, duration, median_time, timed, wait_until_idle
from benchmarks.wire import ASN, Wire
from benchmarks.workloads import config, plain
from tests.support.accounts import PASSWORD, SHA256_HASH, user, users
from tests.support.curl import restconf
from tests.support.node import Node, neighbor
from tests.support.ports import free_port

FEW = 100
_RULES = "/dashboard/api/rules"
_LOGIN = {"Authorization": f"Basic {b64encode(f'ann:{PASSWORD}'.encode()).decode()}"}


def _measure(folder, stored):
    with Node(folder) as node:
        node.speak(neighbor("127.0.0.1", ASN))
        node.commit(restconf(port := free_port()), users(user("ann", SHA256_HASH)))
        context = ssl.create_default_context(cafile=node.state_dir / "tls_certificate.pem")
        https = HTTPSConnection("127.0.0.1", port, context=context)
        with connected(node) as client, Wire("127.0.0.1", node) as wire, closing(https):
            client.commit(edit(config(map(plain, range(stored)))))
            wire.expect(stored)
            wait_until_idle(node.process)

            def get(path, wanted=b"advertised"):
                https.request("GET", path, headers=_LOGIN)
                body = https.getresponse().read()
                assert wanted in body, body
                return body

            def after_commit():
                client.commit(edit(config([plain(stored)])))
                return timed(lambda: get(f"{_RULES}?q=r{stored}"))

            def census():
                before = cpu_time(node.process)
                while not json.loads(get("/dashboard/api/summary", b"rules"))["census"]:
                    time.sleep(0.5)
                return cpu_time(node.process) - before

            rule = "/restconf/data/flowconf-flowspec:flowspec/rule=r"
            return {
                "RESTCONF: GET of one rule": median_time(lambda n: get(f"{rule}{n}")),
                "Dashboard: first page after a bulk load": timed(lambda: get(_RULES)),
                "Dashboard: a page": median_time(lambda n: get(f"{_RULES}?offset={n * 999}"), 20),
                "Dashboard: first search": timed(lambda: get(f"{_RULES}?q=r77")),
                "Dashboard: search for an address": median_time(
                    lambda n: get(f"{_RULES}?q={plain(n).host}"), 10
                ),
                "Dashboard: search after a commit": after_commit(),
                "Census of all rules, CPU time": census(),
                "A scrape of the metrics": median_time(lambda _: get("/metrics", b"_rules{"), 10),
            }


def run(folder, scale):
    many = int(100_000 * scale)
    few = _measure(folder, FEW)
    for work, seconds in _measure(folder, many).items():
        yield Row(f"{work}, {many:,} rules", duration(seconds), f"{FEW}: {duration(few[work])}")
