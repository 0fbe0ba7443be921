"""A controller, an enforcing edge and BIRD, each in a namespace, and what each of them holds."""

import re
import signal
import ssl
from base64 import b64encode
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPSConnection
from ipaddress import ip_address
from typing import NamedTuple

from flowconf.client import connect
from tests.soak import usage
from tests.support.accounts import PASSWORD, SHA256_HASH, nacm, permit, user, users
from tests.support.curl import JSON, restconf
from tests.support.fleet import fleet, followed, reachable, spoke
from tests.support.namespaces import Namespace, Network, dataplane
from tests.support.node import FSV1, FSV2, flowspec, leaves, neighbor
from tests.support.peers import Bird, Link
from tests.support.tools import require

ASN = 65001
HTTPS_PORT, USER = 8443, "ann"
FLAPPING, STALLED = "127.0.0.20", "127.0.0.21"
HOLD_TIME = FLEET_TIMEOUT = 9
FLOWSPEC = "flowconf-flowspec:flowspec"


class Mark(NamedTuple):
    """What a rule says: UDP to this host and port gets this DSCP."""

    host: str
    port: int
    dscp: int

    @classmethod
    def of(cls, entry):
        match = entry["match"]["ipv4"]
        host = match["destination-prefix"].removesuffix("/32")
        return cls(host, int(match["destination-port"][0]), entry["actions"]["mark-dscp"])

    def members(self):
        match = {
            "destination-prefix": f"{self.host}/32",
            "protocol": ["udp"],
            "destination-port": [str(self.port)],
        }
        return {"match": {"ipv4": match}, "actions": {"mark-dscp": self.dscp}}


def stored(client):
    """The rules of running, by name."""
    found = client.get(f"/{FLOWSPEC}/rule", config=True).get(FLOWSPEC, {})
    return {entry["name"]: Mark.of(entry) for entry in found.get("rule", [])}


class Lab:
    """A context manager. Inside it, this thread and its new threads are beside the controller."""

    def __init__(self, folder, longest_lifetime=6):
        self.folder, self.longest_lifetime = folder, longest_lifetime
        self.serving = None
        """The controller's process, unless it is being killed or started."""

    def __enter__(self):
        require("nft")
        with ExitStack() as stack:
            self.network = network = stack.enter_context(Network())
            hub, space = network.controller, stack.enter_context(Namespace())
            stack.enter_context(hub.entered())
            # Small buffers, so that a reader's stall soon reaches the controller.
            hub.sysctl("ipv4/tcp_wmem", "4096 16384 16384")
            self.controller = hub.node(self.folder, network.CONTROLLER)
            self.edge = reachable(network.edge, self.folder, network.EDGE)
            link = Link(network.CONTROLLER, ASN, graceful_restart=True)
            address = spoke(hub, network.CONTROLLER, space, 20)
            self.bird = space.house(Bird(self.folder, link, address=address))
            self.nodes = {"controller": self.controller, "edge": self.edge}
            for node in self.nodes.values():
                usage.weigh(node)
            for program in (self.controller, self.edge, self.bird):
                stack.enter_context(program)
            self._configure()
            self.serving = self.controller.process
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure):
        return self._stack.__exit__(*failure)

    def _configure(self):
        controller, edge, bird = self.controller, self.edge, self.bird
        timers = {"hold_time": HOLD_TIME, "connect_retry": 2}
        edge.commit(dataplane("wan"))
        edge.speak(neighbor(controller.address, ASN, FSV1 + FSV2))
        controller.speak(
            neighbor(edge.address, ASN, FSV1 + FSV2, edge.port, **timers),
            neighbor(bird.address, ASN, FSV1, bird.port, profile="bird", **timers),
            neighbor(FLAPPING, ASN),
            neighbor(STALLED, ASN, hold_time=0),
        )
        backlog = leaves(max_notification_backlog=1 << 20)
        controller.commit(
            fleet(followed("edge", edge, address=edge.address), leaves(timeout=FLEET_TIMEOUT)),
            flowspec(leaves(purge_expired_after=1)),
            restconf(HTTPS_PORT),
            users(user(USER, SHA256_HASH)),
            nacm(permit()),
            f'<server xmlns="urn:flowconf:server"><limits>{backlog}</limits></server>',
        )

    def client(self):
        return connect(state_dir=self.controller.state_dir, timeout=120)

    @contextmanager
    def https(self, method, path, body=None, **headers):
        """Yields the reply to a request, on a connection of its own."""
        trust = ssl.create_default_context(cafile=self.controller.state_dir / "tls_certificate.pem")
        headers["Authorization"] = f"Basic {b64encode(f'{USER}:{PASSWORD}'.encode()).decode()}"
        headers["Content-Type"] = JSON
        with closing(HTTPSConnection("127.0.0.1", HTTPS_PORT, timeout=120, context=trust)) as link:
            link.request(method, path, body, headers)
            with link.getresponse() as reply:
                yield reply

    @contextmanager
    def killed(self, program):
        """A node or BIRD is dead meanwhile."""
        assert program.process.poll() is None, f"it had exited by itself:\n{program.log()}"
        if program is self.controller:
            self.serving = None
        program.process.kill()
        program.process.wait()
        yield
        program.start()
        if program is self.controller:
            self.serving = program.process

    @contextmanager
    def frozen(self, program):
        program.process.send_signal(signal.SIGSTOP)
        yield
        program.process.send_signal(signal.SIGCONT)

    @contextmanager
    def partitioned(self, program):
        """Packets between the controller and the edge or BIRD vanish meanwhile."""
        hub = self.network.controller
        hub.nft(f"""table ip partition {{
          chain in {{ type filter hook input priority 0; ip saddr {program.address} drop; }}
          chain out {{ type filter hook output priority 0; ip daddr {program.address} drop; }}
        }}""")
        yield
        hub.nft("delete table ip partition")

    def in_bird(self):
        found = set()
        for route, attributes in self.bird.received().items():
            host, port = re.fullmatch(
                r"flow4 \{ dst (\S+)/32; proto 17; dport (\d+); \}", route
            ).groups()
            (dscp,) = re.fullmatch(
                r"\(generic, 0x80090000, (\w+)\)", attributes["ext_community"]
            ).groups()
            found.add(Mark(host, int(port), int(dscp, 16)))
        return found

    def in_kernel(self):
        """Each host and port that the edge's table names, with the DSCP that a packet gets."""
        table = self.network.edge.run("nft", "list ruleset")
        found = set()
        for number, rules in re.findall(r"chain in_to4_(\w{8})_32_\d+ \{(.*?)\}", table, re.DOTALL):
            host = str(ip_address(int(number, 16)))
            for port in set(map(int, re.findall(r"dport (\d+)", rules))):
                arrivals = self.network.send(1, host, port)
                found.add(Mark(host, port, arrivals[0].dscp if arrivals else -1))
        return found

    def kernel_counters(self):
        return self.network.edge.run("nft", "list counters").count("counter f_")
