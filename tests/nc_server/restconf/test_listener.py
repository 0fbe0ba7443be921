"""The listener: its settings, its certificates and its limits."""

import socket
import ssl
import subprocess
import sys
from base64 import b64encode

import pytest

from tests.support.accounts import PASSWORD
from tests.support.curl import Curl, restconf
from tests.support.node import leaves
from tests.support.ports import free_port
from tests.support.tools import ROOT, require
from tests.support.toy_server import box, edit_config, texts, toy
from tests.support.waiting import wait_for

SETTINGS = "/restconf/data/flowconf-restconf:restconf"
X509 = "urn:ietf:params:xml:ns:yang:ietf-x509-cert-to-name"


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """Certificates from OpenSSL: an authority, two that it issued, and a stranger."""
    folder = tmp_path_factory.mktemp("pki")
    issued = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, options in {
        "ca": [],
        "stranger": [],
        "ann": issued,
        "node": [*issued, "-addext", "subjectAltName=IP:127.0.0.1"],
    }.items():
        command = [require("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", *options]
        command += ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


def identity(pki, certificate, key):
    pair = leaves(certificate=(pki / certificate).read_text(), private_key=(pki / key).read_text())
    return f"<identity>{pair}</identity>".replace("\n", "\n    ")


def clients(pki, of, digest="sha256", number="04"):
    command = [require("openssl"), "x509", "-in", pki / of, "-noout", "-fingerprint", f"-{digest}"]
    fingerprint = subprocess.check_output(command, text=True).strip().partition("=")[2]
    entry = leaves(id=1, fingerprint=f"{number}:{fingerprint}", map_type="x:common-name")
    return (
        f'<client-certificates xmlns:x="{X509}"><trusted>{(pki / "ca.pem").read_text()}</trusted>'
        f"<cert-to-name>{entry}</cert-to-name></client-certificates>"
    )


def test_a_node_without_restconf_imports_no_http(tmp_path):
    script = (
        "import asyncio, pathlib, signal, sys\n"
        "from flowconf.locations import Address\n"
        "from flowconf.node import run_node\n"
        "stop = lambda _: signal.raise_signal(signal.SIGTERM)\n"
        "asyncio.run(run_node(pathlib.Path(sys.argv[1]), Address('127.0.0.1', 0), None, stop))\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=ROOT, text=True)
    assert "nc_server.restconf.extension" in loaded.split()
    assert {"aiohttp", "prometheus_client"}.isdisjoint(loaded.split())


def test_the_listener_follows_its_settings_and_answers_first(server, curl):
    moved = Curl(port := free_port(), server.state_dir)
    assert curl("PUT", f"{SETTINGS}/port", {"flowconf-restconf:port": port}).status == 204
    assert moved("DELETE", SETTINGS).status == 204
    for client in (curl, moved):
        with pytest.raises(ConnectionError, match="connect"):
            client.get("/restconf")
    assert (server.state_dir / "tls_key.pem").stat().st_mode & 0o777 == 0o600


def test_a_port_in_use_is_reported_and_tried_again(server):
    client, port = server.raw(), free_port()
    with socket.create_server(("127.0.0.1", port)):
        client.edit(restconf(port))
        state = client.get('<restconf xmlns="urn:flowconf:restconf"><state/></restconf>')
        assert texts(state, "listening") == ["false"]
        assert "in use" in texts(state, "reason")[0]
    state = '<restconf xmlns="urn:flowconf:restconf"/>'
    wait_for(lambda: texts(client.get(state), "listening"), equals=["true"])
    assert Curl(port, server.state_dir).get("/restconf").status == 200


def test_a_configured_certificate_is_presented(server, login, curl, pki):
    server.raw().edit(restconf(None, identity(pki, "node.pem", "node.key")))
    bob = login("bob", options=["--cacert", pki / "ca.pem"])
    assert bob.get(f"{SETTINGS}/identity").json["flowconf-restconf:identity"].keys() == {
        "certificate"
    }
    with pytest.raises(ConnectionError, match="certificate"):
        curl.get("/restconf")


def test_a_client_logs_in_by_certificate(server, login, curl, pki):
    def holder(name):
        return login(None, options=["--cert", pki / f"{name}.pem", "--key", pki / f"{name}.key"])

    server.raw().edit(restconf(None, clients(pki, "ca.pem")))
    assert holder("ann")("DELETE", "/restconf/data/toy:box").status == 204
    assert holder("node").get("/restconf").status == 401
    assert curl.get("/restconf").status == 200
    with pytest.raises(ConnectionError):
        holder("stranger").get("/restconf")
    server.raw().edit(restconf(None, clients(pki, "node.pem")))
    assert holder("ann").get("/restconf").status == 401


def test_unusable_settings_are_refused(server, pki):
    client = server.raw()
    for settings, words in [
        (identity(pki, "node.pem", "ann.key"), "not the certificate's key"),
        (identity(pki, "node.key", "node.key"), "must hold no private key"),
        (identity(pki, "node.pem", "node.pem"), "not an unencrypted private key"),
        (clients(pki, "ca.pem", "sha1", "02"), "SHA-256"),
    ]:
        assert words in client.refusal(edit_config(restconf(None, settings))).message


def test_idle_connections_do_not_shut_the_door(server, curl):
    limits = "<limits><max-idle-connections>4</max-idle-connections></limits>"
    server.raw().edit(f'<server xmlns="urn:flowconf:server">{limits}</server>')
    idlers = [socket.create_connection(("127.0.0.1", server.https_port), 60) for _ in range(8)]
    try:
        assert curl.get("/restconf").status == 200
        assert idlers[0].recv(1) == b""
    finally:
        for idler in idlers:
            idler.close()


@pytest.mark.skipif(sys.platform != "linux", reason="it needs TCP_USER_TIMEOUT")
def test_a_client_that_stops_reading_loses_its_place(server, curl):
    client, limits = server.raw(), leaves(max_sessions=1, hello_timeout=2)
    client.edit(f'<server xmlns="urn:flowconf:server"><limits>{limits}</limits></server>')
    trust = ssl.create_default_context(cafile=server.state_dir / "tls_certificate.pem")
    login = b64encode(f"ann:{PASSWORD}".encode())
    with trust.wrap_socket(socket.socket(), server_hostname="127.0.0.1") as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        reader.connect(("127.0.0.1", server.https_port))
        request = b"GET /streams/NETCONF/xml HTTP/1.1\r\nHost: a\r\nAuthorization: Basic %s\r\n\r\n"
        reader.sendall(request % login)
        assert b" 200 " in reader.recv(100)
        assert curl.get("/restconf").refusal == (409, "resource-denied")
        client.edit(box("".join(toy(f"t{number}") for number in range(500))))
        wait_for(lambda: curl.get("/restconf").status, equals=200)
