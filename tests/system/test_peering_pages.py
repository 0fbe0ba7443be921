"""The configurations in the pages about BGP work as printed, but for addresses and ports."""

import re
import subprocess

import pytest

from tests.support.node import flowspec, rule
from tests.support.peers import Bird, ExaBgp, Frr, GoBgp, Link
from tests.support.tools import ROOT, require
from tests.support.waiting import wait_for

ROUTER, NODE = "198.51.100.1", "198.51.100.2"


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S
    )


def on_loopback(text):
    return text.replace(ROUTER, "127.0.0.1").replace(NODE, "127.0.0.2")


# The language of its block, its file, and what keeps it to its own address and port.
ROUTERS = {
    Bird: ("bird", "bird.conf", "1 as 64500;", "1 port {} as 64500; strict bind;"),
    Frr: ("frr", "bgpd.conf", "", ""),
    GoBgp: ("toml", "gobgpd.toml", "\n\n", '\nport = {}\nlocal-address-list = ["127.0.0.1"]\n'),
    ExaBgp: ("exabgp", "exabgp.conf", "", ""),
}


@pytest.mark.parametrize("kind", ROUTERS)
def test_each_router_gets_a_rule(node, tmp_path, kind):
    language, file, printed, confined = ROUTERS[kind]

    class AsPrinted(kind):
        def command(self):
            command = super().command()
            (text,) = map(on_loopback, blocks("peering.md", language))
            assert printed in text
            (self.folder / file).write_text(text.replace(printed, confined.format(self.port), 1))
            return command

    with AsPrinted(tmp_path, Link(node.address, 64500)) as peer:
        ours = on_loopback(blocks("peering.md", "xml")[0]).replace("bird", kind.__name__.lower())
        node.commit(
            ours.replace("<peer-as>", f"<port>{peer.port}</port><peer-as>"),
            flowspec(rule("a", "203.0.113.7/32")),
        )
        table = (lambda: peer.cli("show route table flows4")) if kind is Bird else peer.received
        wait_for(lambda: "203.0.113.7/32" in str(table()))


def validate(node, text):
    """Nothing is committed, so nothing is dialled."""
    node.session.edit_config(f"<config>{text}</config>", target="candidate")
    node.session.validate("candidate")
    node.session.discard_changes()


def test_the_other_configurations_are_valid(node):
    texts = blocks("peering.md", "xml") + blocks("policy.md", "xml")
    assert len(texts) == 4
    for text in texts:
        validate(node, text)


def test_two_nodes_meet_with_the_certificates_of_the_page(node, edge, tmp_path):
    (script,), (printed,) = blocks("bgp-security.md", "sh"), blocks("bgp-security.md", "xml")
    script += script.partition("\n")[2].replace("edge1", "reflector")
    script = script.replace("openssl", require("openssl"))
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, capture_output=True)

    def configure(each, text, other, settings):
        text = text.replace("198.51.100.10", other.address).replace("192.0.2.2", each.router_id)
        text = text.replace("<peer-as>", f"{settings}<peer-as>")
        each.commit(re.sub(r"\[(.*?)\]", lambda name: (tmp_path / name[1]).read_text(), text))

    listen = f"<listen><address>{node.address}</address><port>{node.port}</port></listen>"
    mirrored = printed.replace("edge1", "reflector").replace(">reflector.example", ">edge1.example")
    configure(
        node, mirrored.replace("<neighbor>", f"{listen}<neighbor>"), edge, "<passive>true</passive>"
    )
    source = f"<local-address>{edge.address}</local-address>"
    configure(edge, printed, node, f"<port>{node.port}</port>{source}")
    edge.wait_established(node.address)
    assert edge.neighbor_state(node.address)["tls"]["peer-name"] == "reflector.example.net"
