"""With a neighbour and an edge, a rule's status tells a tenant nothing of the rules beside it."""

import re
from types import SimpleNamespace

import pytest

from bgp_bridge.northbound.backend import Bridge
from tests.support import subscriptions as sub
from tests.support.fleet import fleet, followed
from tests.support.node import bgp, flowspec, leaves, neighbor, rule
from tests.support.ports import free_port
from tests.support.tenants import FS, tenant, tenants, text_of
from tests.support.toy_server import ToyServer, texts
from tests.support.waiting import wait_for

ACCEPT, UDP = "<accept/>", "<protocol>udp</protocol>"
LIMIT = "<rate-limit><bytes-per-second>1000</bytes-per-second></rate-limit>"
SECRET_SOURCE = "<source-prefix>192.0.2.128/25</source-prefix>"
# FSv1 tries the longer prefix first, so each pair needs a derived route or is withheld.
OPERATORS = (
    rule("secret-accept", "203.0.113.0/28", ACCEPT, SECRET_SOURCE, order=10),
    rule("secret-limit", "203.0.113.16/28", LIMIT, SECRET_SOURCE, order=10),
    rule("secret-shadow", "203.0.113.32/28", order=10),
    rule("secret-later", "203.0.113.49/32", match=SECRET_SOURCE, order=5000),
)
OWN = (
    rule("acme/corrected", "203.0.113.1/32"),
    rule("acme/withheld", "203.0.113.17/32"),
    rule("acme/shadowed", "203.0.113.33/32"),
    rule("acme/winner", "203.0.113.48/28", ACCEPT, UDP),
    rule("acme/loser", "203.0.113.50/32", order=2000),
    rule("acme/dead", "203.0.113.51/32", match=UDP, order=2000),
)
SECRETS = "secret|192.0.2.128|c0000280"


@pytest.fixture
def edge(admin, tmp_path):
    """An FSv1 neighbour that the node also follows over NETCONF."""
    with ToyServer(tmp_path, Bridge()) as edge:
        port, asn = free_port(), {"as": 65001}
        listen = f"<listen>{leaves(address='127.0.0.3', port=port)}</listen>"
        edge.raw().edit(
            bgp(leaves(**asn, router_id="192.0.2.3"), listen, neighbor("127.0.0.2", 65001))
        )
        peer = neighbor("127.0.0.3", 65001, port=port, local_address="127.0.0.2")
        node = followed("edge", SimpleNamespace(netconf_port=edge.port, state_dir=tmp_path))
        admin.edit(bgp(leaves(**asn, router_id="192.0.2.2"), peer) + fleet(node))
        wait_for(lambda: texts(admin.get(bgp()), "session-state"), equals=["established"])
        yield edge


def named(data):
    """The other rules that a status names, by leaf."""
    return {leaf: sorted(texts(data, leaf)) for leaf in ("shadowed-by", "earlier-rule", "corrects")}


@pytest.mark.usefixtures("edge")
def test_status_preview_and_events_name_only_the_tenants_rules(admin, ann, log_in):
    admin.edit(tenants(tenant("acme", allowed_action=["accept", "discard"])) + flowspec(*OPERATORS))
    listener = log_in("amy")
    listener.call(sub.create())
    ann.edit(flowspec(*OWN), "candidate")
    preview = ann.call(f'<preview xmlns="{FS}"/>')
    assert set(texts(preview, "derived-from")) == {"acme/winner"}
    assert "acme/withheld" in texts(preview, "rule")
    ann.call("<commit/>")

    own = flowspec(*(f"<rule><name>{name_of(entry)}</name></rule>" for entry in OWN))
    loser = flowspec("<rule><name>acme/loser</name></rule>")
    wait_for(lambda: "<name>edge</name><state>not-enforced" in text_of(ann.get(loser)))
    whole, seen = named(admin.get(own)), ann.get(own)
    assert all(any(name.startswith("secret") for name in names) for names in whole.values())
    assert named(seen) == {
        leaf: [name for name in names if name.startswith("acme/")] for leaf, names in whole.items()
    }
    assert "acme/winner" in named(seen)["shadowed-by"]
    assert "acme/loser" in named(seen)["corrects"]
    assert "withheld" in texts(seen, "state")

    heard = [listener.notification()]
    while texts(heard[-1], "name")[:1] != ["acme/withheld"]:
        heard.append(listener.notification())
    everything = (preview, ann.call("<get/>")[0].find("{*}flowspec"), *heard)
    assert not re.search(SECRETS, "".join(map(text_of, everything)))


def name_of(entry):
    return re.search("<name>(.*?)</name>", entry)[1]
