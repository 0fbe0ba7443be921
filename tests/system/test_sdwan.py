"""SD-WAN on whole nodes: the example of the manual, and what NETCONF clients see."""

import re

import pytest
from lxml import etree

from benchmarks.wire import Wire
from tests.support import raw_peer as raw
from tests.support import sdwan
from tests.support.command import output
from tests.support.manual import follow
from tests.support.node import Node, neighbor
from tests.support.subscriptions import Mirror, name_of, on_change, request, selecting
from tests.support.tools import ROOT
from tests.support.waiting import TIMEOUT, wait_for
from tests.support.yanglint import yanglint

PAGE = "docs/overlays.md"
KEY = "202122232425262728292a2b2c2d2e2f"
TWO = "10.255.0.2"
FAMILIES = (sdwan.SDWAN4, raw.UNICAST4)


def module(body):
    return f'<sdwan xmlns="urn:flowconf:sdwan">{body}</sdwan>'


def test_two_edges_of_the_example_discover_each_other_and_the_third_nothing(tmp_path, monkeypatch):
    follow(PAGE, tmp_path, monkeypatch)
    for file in (tmp_path / "sites").iterdir():
        protected = file.read_text().count("<tls><enabled>true")
        assert protected == (3 if file.stem == "reflector" else 1)
        assert not file.stat().st_mode & 0o077


def test_the_policy_of_the_page_is_valid():
    (policy,) = re.findall("```xml\n(.*?)```", (ROOT / PAGE).read_text(), re.S)
    assert "ok" in output("check", "-", stdin=policy)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("sdwan")) as node:
        example = (ROOT / "examples/sdwan/lab.xml").read_text()
        node.commit(example[example.index("<sdwan") :])
        node.speak(neighbor("127.0.0.9", node.asn, ("ipv4-sdwan", "ipv4-unicast")))
        yield node


def test_keys_are_kept_from_the_history_and_the_log(lab):
    where = ("--state-dir", lab.state_dir)
    assert KEY in output("show", "config", *where)
    shown = output("history", "--json", *where) + output("history", "1", *where)
    assert ("dh-group" in shown, KEY in shown + lab.log()) == (True, False)


def test_subscribers_hear_of_routes_gateways_and_misalignment(lab, tmp_path):
    keys = {
        "tunnel": ["local-port", "remote-node", "remote-port"],
        "route": ["family", "nlri", "neighbor"],
    }
    mirror, selection = Mirror(keys), module("<tunnels/><client-routes/>")

    def causes(leaves):
        return sorted(text for path, text in leaves.items() if path[-1] == "cause")

    def pushed(session):
        while notification := session.take_notification(block=False):
            mirror.take(notification.notification_ele)
            # The key of a route holds an identity, which XML and a patch's target prefix apart.
            mirror.leaves = {
                tuple(re.sub(r"=[\w-]+:ipv", "=flowconf-bgp:ipv", step) for step in path): text
                for path, text in mirror.leaves.items()
            }
        return causes(mirror.leaves)

    def next_event(events):
        event = events.take_notification(timeout=TIMEOUT).notification_ele
        (tmp_path / "event.xml").write_bytes(etree.tostring(event))
        modules = (ROOT / f"yang/flowconf-{name}.yang" for name in ("bgp", "sdwan"))
        assert yanglint("-t", "nc-notif", *modules, tmp_path / "event.xml") == ""
        return name_of(event), event.findtext(".//{*}cause") or event.findtext(
            ".//{*}preferred-gateway"
        )

    with lab.connect() as events, lab.connect() as push, Wire("127.0.0.9", lab, FAMILIES) as peer:
        names = ("alignment-changed", "gateway-changed")
        events.create_subscription(filter=[f'<{n} xmlns="urn:flowconf:sdwan"/>' for n in names])
        push.dispatch(etree.fromstring(request("establish", selecting(selection) + on_change())))
        peer.send(sdwan.client_update("10.2.0.0/16", TWO))
        assert next_event(events) == ("alignment-changed", "no-underlay")

        end, nlri = sdwan.endpoint(TWO), sdwan.underlay_nlri(1, 10, TWO)
        peer.send(sdwan.underlay_update(nlri, sdwan.tlv(end, sdwan.wan_port("10.0.2.1"))))
        assert next_event(events) == ("alignment-changed", "no-eligible-tunnel")
        wait_for(lambda: pushed(push), equals=["ipsec", "no-eligible-tunnel"])

        gateway = sdwan.tlv(end, sdwan.sub(253, bytes([1, 0, 1, 192, 0, 2, 1])))
        peer.send(sdwan.underlay_update(bytes.fromhex("0002 0008 0000000a 0aff0002"), gateway))
        assert next_event(events) == ("gateway-changed", "192.0.2.1")
        assert "misaligned" in output("show", "sdwan-routes", "--state-dir", lab.state_dir)

        peer.send(raw.update(raw.unreach(nlri, sdwan.SDWAN4)))
        assert next_event(events) == ("alignment-changed", "no-underlay")
        wait_for(lambda: pushed(push), equals=["no-underlay"])
