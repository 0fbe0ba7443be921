"""Real packets through an edge that a controller, or GoBGP, gives its filters."""

import signal
import socket
import struct
from contextlib import contextmanager
from threading import Event, Thread

import pytest

from tests.support.fleet import fleet, followed, reachable
from tests.support.namespaces import Arrival, Network, Tap, dataplane, exchange
from tests.support.node import BASE, FSV1, FSV2, bgp, deleted, flowspec, leaves, neighbor, rule
from tests.support.peers import GoBgp, Link
from tests.support.waiting import wait_for

HOST, HOST6 = f"{Network.RECEIVER}/32", f"{Network.RECEIVER6}/128"
UDP = "<protocol>udp</protocol>"
FAMILIES = (*FSV1, *FSV2, "ipv4-tunnel-flowspec", "ipv4-vpn-fsv2", "l2-fsv2")
NO_RULES = f'<flowspec xmlns="urn:flowconf:flowspec" xmlns:nc="{BASE}" nc:operation="remove"/>'
GOBGP = "127.0.0.9"
TRUSTED = "<validation><enabled>false</enabled></validation>"
MAPS = (
    f"<vrf><route-target>65001:666</route-target><table>{Network.SCRUB_TABLE}</table></vrf>"
    "<vrf><route-target>65001:404</route-target><table>404</table></vrf>"
    f"<next-hop><address>{Network.SCRUB_NEXT_HOP}</address><table>{Network.SCRUB_TABLE}</table>"
    "<mirror-interface>scrub</mirror-interface></next-hop>"
    "<interface-group><id>7</id><interface>lan</interface></interface-group>"
)


def is_final(entry):
    """An FSv1 form can be installed for a moment before its FSv2 form comes."""
    return "fsv2" in entry["id"]


class Lab:
    def __init__(self, network, controller, edge):
        self.network, self.controller, self.edge = network, controller, edge
        self.send = network.send

    def installations(self):
        """Those of the filters that are not superseded, in match order."""
        found = (entry["installation"] for entry in self.edge.filters())
        return [each for each in found if each["state"] != "superseded"]

    def settle(self, *states):
        wait_for(lambda: [each["state"] for each in self.installations()], equals=list(states))
        return self.installations()

    def seen_by_controller(self, name):
        node = self.controller.status(name)["fleet"]["node"]
        return node["state"], node.get("packets"), node.get("bytes")

    def state(self):
        found = self.edge.get(flowspec("<dataplane><state/></dataplane>"))
        return found["flowspec"]["dataplane"]["state"]

    @contextmanager
    def rules(self, *rules, states=None):
        """Commit rules on the controller, and delete them afterwards."""
        self.controller.commit(flowspec(*rules))
        try:
            wait_for(lambda: sum(map(is_final, self.edge.filters())), equals=len(rules))
            yield self.settle(*(states or ["installed"] * len(rules)))
        finally:
            self.controller.commit(NO_RULES)
            wait_for(lambda: self.state().get("installed-filters"), equals="0")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("enforcement")
    with (
        Network() as network,
        network.controller.node(folder, network.CONTROLLER) as controller,
        reachable(network.edge, folder, network.EDGE) as edge,
    ):
        network.edge.nft("table inet host { chain input { type filter hook input priority 0; }; }")
        controller.speak(neighbor(edge.address, edge.asn, FAMILIES, extra=TRUSTED))
        edge.speak(
            neighbor(
                controller.address, edge.asn, FAMILIES, controller.port, TRUSTED, connect_retry=1
            )
        )
        edge.wait_established(controller.address)
        assert network.edge.run("nft", "list tables") == "table inet host\n"
        edge.commit(dataplane("wan", "lan", extra=MAPS))
        edges = fleet(followed("edge", edge, address=edge.address), leaves(counter_interval=1))
        controller.commit(edges)
        yield Lab(network, controller, edge)


@pytest.mark.parametrize(("prefix", "header"), [(HOST, 28), (HOST6, 48)])
def test_packets_are_dropped_and_counted_and_pass_after_the_delete(lab, prefix, header):
    to = prefix.partition("/")[0]
    with lab.rules(rule("drop", prefix, match=UDP + leaves(destination_port=9000))):
        assert (len(lab.send(25, to)), len(lab.send(5, to, port=9001))) == (0, 5)
        sent = ("installed", "25", str(25 * (100 + header)))
        wait_for(lambda: lab.seen_by_controller("drop"), equals=sent)
    assert len(lab.send(25, to)) == 25


def test_packets_are_limited_marked_sampled_redirected_and_mirrored(lab):
    actions = [
        "<rate-limit><packets-per-second>5</packets-per-second></rate-limit>",
        "<rate-limit><bytes-per-second>2000</bytes-per-second></rate-limit>",
        "<mark-dscp>10</mark-dscp>",
        "<sample/>",
        "<redirect-vrf>65001:666</redirect-vrf>",
        "<redirect-vrf>65001:404</redirect-vrf>",
        f"<redirect-ip>{Network.SCRUB_NEXT_HOP}</redirect-ip>",
        f"<mirror-ip>{Network.SCRUB_NEXT_HOP}</mirror-ip><discard/>",
    ]
    rules = [
        rule(f"r{n}", HOST, each, UDP + leaves(destination_port=9000 + n))
        for n, each in enumerate(actions)
    ]
    rules.append(rule("six", HOST6, actions[2] + actions[4], UDP))
    with lab.rules(*rules), samples(lab.network.edge) as sampled:
        assert 5 <= len(lab.send(200, port=9000)) < 50
        assert 2 <= len(lab.send(200, port=9001, size=972)) < 20
        assert lab.send(2, port=9002) == [Arrival("eth0", 10)] * 2
        assert (len(lab.send(7, port=9003, size=77)), sampled(bytes(77), 7)) == (7, 7)
        assert lab.send(2, port=9004) == lab.send(2, port=9006) == [Arrival("eth1", 0)] * 2
        assert lab.send(2, port=9005) == []  # Its table has no route.
        assert lab.send(2, Network.RECEIVER6) == [Arrival("eth1", 10)] * 2
        with Tap(lab.network.receiver, "eth1") as tap:
            assert lab.send(3, port=9007, size=77) == []
            assert sum(frame.endswith(bytes(77)) for frame in tap.frames()) == 3
    assert all(lab.send(20, port=9000 + n) == [Arrival("eth0", 0)] * 20 for n in range(8))


@contextmanager
def samples(space, group=1):
    """Yields a function that waits for so many logged packets, and counts those with a payload."""
    with space.socket(socket.AF_NETLINK, socket.SOCK_RAW, 12) as log:
        log.settimeout(30)
        bind, at_once = struct.pack("HHB3x", 5, 1, 1), struct.pack("HH", 8, 5) + (1).to_bytes(4)
        body = struct.pack("!BBH", 0, 0, group) + bind + at_once
        log.send(struct.pack("IHHII", 16 + len(body), 4 << 8 | 1, 1, 0, 0) + body)
        yield lambda payload, count: sum(payload in log.recv(9999) for _ in range(count))


def test_a_real_vxlan_device_is_filtered_by_vni_and_inner_address(lab):
    network = lab.network
    ends = ((network.sender, network.SENDER, 1), (network.receiver, network.RECEIVER, 2))
    for vni in (5, 6):
        for (space, local, host), (_, remote, _) in zip(ends, ends[::-1], strict=True):
            space.ip(
                f"link add vx{vni} type vxlan id {vni} local {local} remote {remote} dstport 4789",
                f"address add 198.18.{vni}.{host}/24 dev vx{vni}",
                f"address add 198.18.{vni}.1{host}/24 dev vx{vni}",
                f"link set vx{vni} up",
            )
    targets = ("198.18.5.2", "198.18.5.12", "198.18.6.2")

    def passing():
        return [len(exchange(network.sender, network.receiver, 4, to)) for to in targets]

    wait_for(passing, equals=[4, 4, 4])
    outer = f"<outer><ipv4><destination-prefix>{HOST}</destination-prefix></ipv4></outer>"
    rules = [
        f"<rule><name>{name}</name><match><tunnel>{outer}<vxlan><vni>5</vni></vxlan><inner><ipv4>"
        f"<destination-prefix>{name}/32</destination-prefix></ipv4></inner></tunnel></match>"
        "<actions><discard/></actions></rule>"
        for name in (targets[0], targets[2])
    ]
    with lab.rules(*rules):
        assert passing() == [0, 4, 4]
    assert passing() == [4, 4, 4]


def test_interface_sets_and_vpns(lab):
    def on(group, direction):
        named = leaves(**{"as": 65001}, group=group, direction=direction)
        return f"<discard/><interface-set>{named}</interface-set>"

    def port(number):
        return UDP + leaves(destination_port=number)

    rules = (
        rule("out", HOST, on(7, "outbound"), port(9000), order=1)
        .replace("<match>", "<match><l2><ether-type>ipv4</ether-type>")
        .replace("</match>", "</l2></match>"),
        rule("in", HOST, on(7, "inbound"), port(9001), order=2),
        rule("elsewhere", HOST, on(8, "inbound"), port(9002), order=3),
        rule("plain", HOST, match=port(9003), order=4),
        rule("vpn", HOST, match=port(9004), order=5, route_distinguisher="1:1", route_target="1:2"),
    )

    def passing():
        return [len(lab.send(3, port=9000 + n)) for n in range(5)]

    states = ["installed", "installed", "not-enforced", "installed", "not-enforced"]
    with lab.rules(*rules, states=states) as shown:
        assert "interface set" in shown[2]["reason"] and "route targets" in shown[4]["reason"]
        assert passing() == [0, 3, 3, 0, 3]
        lab.edge.commit(
            dataplane(extra="<vrf><route-target>1:2</route-target><interface>wan</interface></vrf>")
        )
        lab.settle(*states[:4], "installed")
        assert passing() == [0, 3, 3, 3, 0]
        lab.edge.commit(dataplane(extra=deleted("vrf", route_target="1:2")))


def test_a_rule_from_gobgp_is_enforced(lab, tmp_path):
    edge = lab.edge
    link = Link(edge.address, edge.asn, port=edge.port)
    edge.commit(bgp(neighbor(GOBGP, edge.asn)))
    with lab.network.edge.house(GoBgp(tmp_path, link, address=GOBGP)) as gobgp:
        gobgp.add(f"match destination {HOST} protocol udp destination-port ==9000 then discard")
        lab.settle("installed")
        assert (len(lab.send(9)), len(lab.send(9, port=9001))) == (0, 9)
        assert lab.installations()[0]["packets"] == "9"
        edge.commit(bgp(deleted("neighbor", address=GOBGP)))
    wait_for(lambda: len(lab.send(9)), equals=9)


@contextmanager
def flood(network):
    """Send to port 9000 all the while. None may arrive. Yields a list of the number sent."""
    done, result = Event(), [0]
    with (
        network.sender.socket(socket.AF_INET, socket.SOCK_DGRAM) as out,
        network.receiver.socket(socket.AF_INET, socket.SOCK_DGRAM) as sink,
    ):
        sink.bind(("", 9000))

        def send():
            while not done.wait(0.001) and result[0] < 5_000_000:
                for _ in range(5):
                    result[0] += out.sendto(b"x", (network.RECEIVER, 9000))

        thread = Thread(target=send)
        thread.start()
        try:
            yield result
        finally:
            done.set()
            thread.join()
        with pytest.raises(BlockingIOError):
            sink.recv(1, socket.MSG_DONTWAIT)


STANDING = rule("standing", HOST, match=UDP + leaves(destination_port=9000), order=500)


def test_no_packet_slips_and_no_count_is_lost_while_other_rules_change(lab):
    def others(round_):
        """The same chain, nested prefixes and a map, on both sides of the standing rule."""
        prefixes = [HOST, "203.0.113.0/24", *(f"203.0.113.{n}/32" for n in range(10, 10 + round_))]
        match = UDP + leaves(destination_port=100 + round_)
        return [
            rule(f"o{n}", prefix, match=match, order=(499, 501)[(n + round_) % 2])
            for n, prefix in enumerate(prefixes)
        ]

    def standing():
        return next(f for f in lab.edge.filters() if f["order"] == "500")["installation"]

    with lab.rules(STANDING):
        with flood(lab.network) as counted:
            for round_ in range(9):
                lab.controller.commit(flowspec(*others(round_)))
                lab.settle(*["installed"] * (round_ + 3))
        assert int(standing()["packets"]) == counted[0] > 100


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_no_packet_slips_during_a_restart(lab, how):
    def sessions(enabled):
        entry = leaves(address=lab.edge.address, enabled=enabled)
        lab.controller.commit(bgp(f"<neighbor>{entry}</neighbor>"))

    with lab.rules(STANDING, rule("gone", HOST, match=UDP + leaves(destination_port=9001))):
        with flood(lab.network) as counted:
            lab.edge.stop(how)
            sessions("false")
            lab.controller.commit(flowspec(deleted("rule", name="gone")))
            lab.edge.start()
            # Meanwhile the node takes new rules of its own.
            lab.edge.commit(flowspec(rule("own", HOST, match=UDP + leaves(destination_port=9002))))
            lab.settle("installed")
            assert lab.state()["retained-filters"] == "2"
            assert [len(lab.send(3, port=port)) for port in (9001, 9002, 9003)] == [0, 0, 3]
            lab.edge.commit(flowspec(deleted("rule", name="own")))
            sessions("true")
            wait_for(lambda: len(lab.send(3, port=9001)), equals=3)
        assert int(lab.settle("installed")[0]["packets"]) == counted[0]


def test_a_flushed_table_is_reported_and_repaired(lab):
    with lab.rules(STANDING), lab.edge.connect() as watcher:
        watcher.create_subscription()
        assert lab.send(4) == [] and lab.installations()[0]["packets"] == "4"
        lab.network.edge.nft("add chain inet host other")
        for repairs, harm in enumerate(
            ("flush table netdev flowconf", "delete table netdev flowconf"), 1
        ):
            lab.network.edge.nft(harm)
            wait_for(
                lambda: "table-disturbed" in watcher.take_notification(timeout=30).notification_xml
            )
            lab.settle("installed")
            assert lab.send(4) == []
            assert lab.installations()[0]["packets"] == str(4 + 4 * repairs)
            assert lab.state()["repairs"] == str(repairs)


def test_removing_the_data_plane_leaves_the_host_as_it_was(lab):
    space = lab.network.edge
    with lab.rules(STANDING):
        assert "lookup 107" in space.ip("rule show")
        lab.edge.commit(flowspec(deleted("dataplane")))
        lab.settle("not-enforced")
        wait_for(lambda: space.run("nft", "list tables"), equals="table inet host\n")
        wait_for(lambda: len(space.ip("rule show").splitlines()), equals=3)
        assert len(lab.send(3)) == 3
        lab.edge.commit(dataplane("wan", "lan", extra=MAPS))
        lab.settle("installed")
