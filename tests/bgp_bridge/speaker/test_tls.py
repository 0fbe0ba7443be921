"""Mutual TLS, between two speakers and against the TLS of Python's own streams."""

import asyncio
import ssl
from ipaddress import ip_network

import pytest

from bgp_bridge.speaker.config import NeighborRange
from bgp_bridge.speaker.routes import DeliveryState
from bgp_bridge.speaker.sockets import Tcp
from bgp_bridge.speaker.tls import Credentials, Tls
from bgp_bridge.wire.family import Family
from tests.support import raw_peer as raw
from tests.support.certificates import issue
from tests.support.command import output, refusal
from tests.support.node import bgp, leaves
from tests.support.raw_peer import numbered_rule, rule
from tests.support.speaker_lab import LOCAL_AS, Lab, neighbor, own
from tests.support.waiting import eventually

HUB, EDGE = "127.0.0.1", "127.0.0.2"
A = rule("192.0.2.0/24")
CA, OTHER_CA = issue("ca", authority=True), issue("other", authority=True)


def tls(issued, *names, trusts=CA, chain=b""):
    return Tls(Credentials(issued.pem + chain, issued.key_pem, trusts.pem), names)


HUB_TLS = tls(issue(HUB, by=CA))


@pytest.fixture
async def edge():
    async with Lab(router_id="192.0.2.2", address=EDGE) as running:
        yield running


def dial(edge, hub, transport):
    edge.set_neighbor(HUB, port=hub.port, local_address=EDGE, transport=transport)


async def fails(neighbor, text):
    def shown():
        failure = str(neighbor.statistics.last_failure)
        return text if text in failure else failure

    await eventually(shown, equals=text)


async def test_rules_pass_both_ways_and_outlast_a_new_certificate(lab, edge):
    middle = issue("middle", by=CA, authority=True)
    lab.set_neighbor(EDGE, transport=HUB_TLS)
    dial(edge, lab, tls(issue(EDGE, by=middle), chain=middle.pem))
    lab.originate({n: [own(numbered_rule(n))] for n in range(5000)})
    edge.originate({"a": [own(A)]})
    await eventually(lambda: len(edge.nlris()), equals=5000)
    await lab.judged(A)

    renewed = issue(EDGE, by=CA, days=90)
    dial(edge, lab, tls(renewed))
    await eventually(lambda: A in lab.nlris() and lab[EDGE].statistics.established_transitions > 1)
    assert lab[EDGE].statistics.last_failure.notification is None
    expiry = renewed.certificate.not_valid_after_utc
    assert lab[EDGE].peering.connection.certificate == (EDGE, expiry)

    edge.set_neighbor(HUB, enabled=False, shutdown_message="maintenance")
    await fails(lab[EDGE], "maintenance")


@pytest.mark.parametrize(
    ("transport", "at_hub", "at_edge"),
    [
        (tls(issue(EDGE, by=OTHER_CA)), "certificate is refused", "refuses us: unknown ca"),
        (tls(issue(EDGE, by=CA, days=-1)), "has expired", "refuses us: certificate expired"),
        (tls(issue("127.0.0.9", by=CA)), "is for '127.0.0.9', not for 127.0.0.2", ""),
        (tls(issue(EDGE, by=CA), trusts=OTHER_CA), "refuses us", "certificate is refused"),
        (tls(issue(EDGE, by=CA), "hub.example"), "", "is for '127.0.0.1', not for hub.example"),
        (Tcp(), "does not speak TLS", ""),
    ],
)
async def test_no_route_passes_unless_both_prove_who_they_are(
    lab, edge, transport, at_hub, at_edge
):
    lab.set_neighbor(EDGE, transport=HUB_TLS)
    dial(edge, lab, transport)
    for side, cause in ((lab[EDGE], at_hub), (edge[HUB], at_edge)):
        await eventually(lambda side=side: side.statistics.last_failure)
        await fails(side, cause)
        assert not side.statistics.established_transitions


async def test_tls_never_falls_back_to_plain_bgp(lab, edge):
    lab.set_neighbor(EDGE)
    dial(edge, lab, tls(issue(EDGE, by=CA)))
    await fails(edge[HUB], "does not speak TLS")
    assert not edge[HUB].statistics.received


async def test_range_knows_its_neighbors_by_name_and_a_certificate_can_be_pinned(lab, edge):
    pinned = issue("edge7.edges.example")
    transport = tls(issue(HUB, by=CA), "*.edges.example", trusts=pinned)
    lab.configure(
        ranges=(NeighborRange(ip_network("127.0.0.0/24"), neighbor(transport=transport)),)
    )
    dial(edge, lab, tls(pinned))
    edge.originate({"a": [own(A)]})
    await lab.judged(A)
    assert lab.speaker.rib.best(Family.IPV4_FLOWSPEC, A).source.peer_name == "edge7.edges.example"
    assert lab[EDGE].audience.peer_name == "edge7.edges.example"


@pytest.mark.parametrize("name", ["a.b.edges.example", "edges.example", "*.edges.example"])
def test_wildcard_stands_for_exactly_one_label(name):
    certificate = {"subjectAltName": (("DNS", name), ("IP Address", EDGE))}
    with pytest.raises(OSError, match=r"not for \*\.edges\.example"):
        Tls(HUB_TLS.credentials, ("*.edges.example",)).identify(certificate, EDGE)


async def stream_client(lab, folder, issued=None, newest=ssl.TLSVersion.TLSv1_3):
    context = ssl.create_default_context(cadata=CA.pem.decode())
    context.maximum_version = newest
    context.verify_flags = ssl.VERIFY_DEFAULT
    if issued:
        (folder / "client.pem").write_bytes(issued.pem + issued.key_pem)
        context.load_cert_chain(folder / "client.pem")
    streams = await asyncio.open_connection(HUB, lab.port, ssl=context, local_addr=(EDGE, 0))
    lab.peers.append(raw.RawPeer(*streams))
    return lab.peers[-1]


async def test_client_needs_a_certificate_and_tls_1_3(lab, tmp_path):
    lab.set_neighbor(EDGE, transport=HUB_TLS)
    await stream_client(lab, tmp_path)
    await fails(lab[EDGE], "did not return a certificate")
    with pytest.raises(ssl.SSLError):
        await stream_client(lab, tmp_path, issue(EDGE, by=CA), ssl.TLSVersion.TLSv1_2)
    await fails(lab[EDGE], "unsupported protocol")


async def test_route_is_pending_while_the_neighbor_does_not_read(lab, tmp_path):
    lab.set_neighbor(EDGE, transport=HUB_TLS)
    peer = await stream_client(lab, tmp_path, issue(EDGE, by=CA))
    await peer.handshake(LOCAL_AS, EDGE)
    await peer.end_of_rib()
    bulk = tuple(range(900))
    routes = {n: [own(numbered_rule(n), communities=(n + 1000, *bulk))] for n in range(2500)}
    lab.originate(routes)
    connection = lab[EDGE].peering.connection
    await eventually(lambda: not connection._flushed.is_set())
    assert lab[EDGE].delivery(lab.table, 2499, routes[2499][0]).state is DeliveryState.PENDING
    await peer.until(lambda: len(peer.table) == 2500)


def document(issued, key=None, trusted=CA.pem, peer="<enabled>true</enabled>"):
    texts = {"certificate": issued.pem, "private_key": key, "trusted_certificates": trusted}
    indented = {name: (pem or issued.key_pem).decode() for name, pem in texts.items()}
    own_tls = leaves(**indented).replace("\n", "\n      ")
    entry = f"{leaves(address=EDGE, peer_as=65001)}<tls>{peer}</tls>"
    identity = leaves(**{"as": 65001}, router_id="192.0.2.1")
    return bgp(identity, f"<tls>{own_tls}</tls><neighbor>{entry}</neighbor>")


def test_credentials_are_checked_at_commit_and_the_key_is_never_quoted():
    issued = issue(HUB, by=CA)
    good = document(issued)
    output("check", "-", stdin=good)
    for text, place, cause in [
        (document(issued, key=CA.key_pem), "private-key", "not the certificate's key"),
        (document(issued, key=issued.key_pem[:90]), "private-key", "not an unencrypted private"),
        (document(issued, trusted=b"ca.pem"), "trusted-certificates", "not a certificate"),
        (document(issued, trusted=CA.pem + CA.key_pem), "trusted-certificates", "not kept secret"),
        (document(issued, peer="<peer-name>a</peer-name>"), "peer-name", "not enabled"),
        (good[: good.index("<tls>")] + good[good.index("<neighbor>") :], "enabled", "certificate"),
    ]:
        error = " ".join(refusal("check", "-", stdin=text).split())
        assert place in error and cause in error
        assert not any(pem.decode().split()[3] in error for pem in (issued.key_pem, CA.key_pem))
