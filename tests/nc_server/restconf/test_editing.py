"""Edits and operations with curl (RFC 8040 sections 3.6, 4.4 to 4.7 and 7)."""

import pytest

from tests.support.curl import JSON, XML
from tests.support.toy_server import box, toy

DATA = "/restconf/data"
BOX = f"{DATA}/toy:box"
CAR = f"{BOX}/toy=car"
OPERATIONS = "/restconf/operations"


def test_post_creates_once_and_netconf_sees_it(curl, server):
    body = {"toy:toy": [{"name": "a/b, é=", "colour": "toy:red"}]}
    reply = curl("POST", BOX, body)
    assert (reply.status, reply.text) == (201, "")
    assert reply.headers["Location"] == f"{curl.base}{BOX}/toy=a%2Fb%2C%20%C3%A9%3D"
    found = curl.get(reply.headers["Location"].removeprefix(curl.base) + "?content=config")
    assert (found.json, found.headers["ETag"]) == (body, reply.headers["ETag"])
    assert "a/b, é=" in server.raw().toys()
    assert curl("POST", BOX, body).refusal == (409, "resource-denied")


def test_put_creates_or_replaces_and_patch_merges(curl, server):
    assert curl("PUT", f"{BOX}/toy=bus", {"toy:toy": [{"name": "bus"}]}).status == 201
    assert curl("PATCH", CAR, '<toy xmlns="urn:toy"><tag>c</tag></toy>').status == 204
    assert server.applied(("toy", "car"), "tag") == ("a", "b", "c")
    assert curl("PUT", CAR, {"toy:toy": [{"name": "car", "size": 9}]}).status == 204
    assert server.applied(("toy", "car")) == {"name": "car", "size": 9}


def test_leaves_and_leaf_list_entries(curl, server):
    colour = '<colour xmlns="urn:toy" xmlns:x="urn:toy">x:blue</colour>'
    assert curl("PUT", f"{CAR}/colour", colour).status == 201
    assert curl("POST", CAR, {"toy:spring": [None]}).status == 201
    assert curl("POST", CAR, {"toy:tag": ["c"]}).headers["Location"].endswith("/toy=car/tag=c")
    assert curl("PUT", f"{CAR}/tag=d", {"toy:tag": ["d"]}).status == 201
    assert curl("DELETE", f"{CAR}/tag=a").status == 204
    assert curl("DELETE", f"{CAR}/size").status == 204
    assert curl.get(f"{CAR}?fields=size;colour;spring;tag").json["toy:toy"] == [
        {"name": "car", "colour": "toy:blue", "tag": ["b", "c", "d"], "spring": [None]}
    ]


def test_the_datastore_takes_patch_post_and_put(curl, server):
    saved = curl.get(f"{DATA}?content=config").json
    data = '<data xmlns="urn:ietf:params:xml:ns:yang:ietf-restconf">{}</data>'
    assert curl("PATCH", DATA, data.format(box(toy("bus")))).status == 204
    assert list(server.applied("toy")) == ["bus", "car", "top"]
    assert curl("DELETE", BOX).status == 204
    assert curl("POST", DATA, {"toy:box": {"label": "new"}}).status == 201
    assert curl("PUT", DATA, saved).status == 204
    assert curl.get(f"{DATA}?content=config").json == saved


def test_insert_and_point(curl, server):
    point = "point=%2Ftoy%3Abox%2Fqueue%3D"
    for name, query in [("b", ""), ("a", "insert=first"), ("c", f"insert=after&{point}a")]:
        assert curl("POST", f"{BOX}?{query}", {"toy:queue": [{"name": name}]}).status == 201
    body = {"toy:queue": [{"name": "b"}]}
    assert curl("PUT", f"{BOX}/queue=b?insert=before&{point}a", body).status == 204
    missing = curl("PUT", f"{BOX}/queue=b?insert=before&{point}z", body)
    assert (missing.status, missing.error["error-app-tag"]) == (400, "missing-instance")
    assert list(server.applied("queue")) == ["b", "a", "c"]


NC = 'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0"'


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "tag"),
    [
        ("PUT", CAR, None, 400, "invalid-value"),
        ("PUT", CAR, {"toy:toy": [{"name": "bus"}]}, 400, "invalid-value"),
        ("PUT", CAR, {"toy:label": "x"}, 400, "invalid-value"),
        ("PUT", f"{CAR}/name", {"toy:name": "bus"}, 400, "invalid-value"),
        ("PUT", f"{CAR}/tag=a", {"toy:tag": ["z"]}, 400, "invalid-value"),
        ("PUT", f"{CAR}/size", {"toy:size": "big"}, 400, "invalid-value"),
        ("PUT", f"{CAR}/size", {"toy:size": 101}, 412, "operation-failed"),
        ("PUT", f"{CAR}/charger", {"toy:charger": "usb"}, 400, "unknown-element"),
        ("PUT", f"{BOX}/toy=bus/size", {"toy:size": 1}, 404, "invalid-value"),
        ("PUT", f"{BOX}/count", {"toy:count": 1}, 405, "operation-not-supported"),
        ("PATCH", f"{BOX}/toy=bus", {"toy:toy": [{"name": "bus"}]}, 404, "invalid-value"),
        ("PATCH", BOX, {"toy:box": {"count": 1}}, 400, "unknown-element"),
        ("PATCH", BOX, {"toy:box": {"label": "x", "lable": "y"}}, 400, "unknown-element"),
        ("PATCH", BOX, box(toy("car", operation="delete")), 400, "unknown-attribute"),
        (
            "PATCH",
            BOX,
            f'<box xmlns="urn:toy" {NC} nc:operation="delete"/>',
            400,
            "unknown-attribute",
        ),
        ("PATCH", BOX, "<box", 400, "malformed-message"),
        ("PATCH", BOX, '<box xmlns="urn:other"/>', 400, "unknown-namespace"),
        ("POST", BOX, {"toy:toy": [{"name": "a"}, {"name": "b"}]}, 400, "invalid-value"),
        ("POST", BOX, {"toy:toy": [{"size": 1}]}, 400, "missing-element"),
        ("POST", BOX, {"toy:toy": [{"name": "forbidden"}]}, 400, "invalid-value"),
        ("POST", BOX, {"toy:lid": {}, "toy:label": "x"}, 400, "invalid-value"),
        ("POST", f"{BOX}?insert=first", {"toy:toy": [{"name": "a"}]}, 400, "invalid-value"),
        ("POST", f"{BOX}?insert=after", {"toy:queue": [{"name": "a"}]}, 400, "invalid-value"),
        ("DELETE", f"{BOX}/toy=bus", None, 404, "invalid-value"),
        ("DELETE", f"{BOX}/toy", None, 405, "operation-not-supported"),
        ("DELETE", DATA, None, 405, "operation-not-supported"),
        ("DELETE", f"{CAR}/name", None, 400, "invalid-value"),
        ("GET", f"{OPERATIONS}/toy:add-toy", None, 405, "operation-not-supported"),
        ("POST", f"{OPERATIONS}/toy:add-toy", None, 400, "missing-element"),
        ("POST", f"{OPERATIONS}/toy:other", None, 404, "invalid-value"),
        ("POST", f"{OPERATIONS}/ietf-netconf:commit", None, 501, "operation-not-supported"),
        ("POST", f"{BOX}/toy=bus/wind", None, 409, "data-missing"),
    ],
)
def test_a_refusal_changes_nothing(curl, server, method, path, body, status, tag):
    before = server.server.running
    assert curl(method, path, body, accept=JSON).refusal == (status, tag)
    assert server.server.running is before


def test_bodies_that_cannot_be_read(curl):
    assert curl("PATCH", BOX, "a=b", content_type="text/plain").status == 415
    assert curl("PATCH", BOX, {"toy:box": {}}, content_encoding="gzip").status == 415
    for text in (b"{", b"\xff", b"[" * 100_000, b'{"toy:box": 5}', b'{"toy:box": {"toy": [3]}}'):
        assert curl("PATCH", BOX, text, content_type=JSON).status in (400, 413)
    limits = {"flowconf-server:server": {"limits": {"max-message-size": 4096}}}
    assert curl("POST", DATA, limits).status == 201
    body = {"toy:label": "x" * 5000}
    assert curl("PUT", f"{BOX}/label", body).refusal == (413, "too-big")
    assert curl("PUT", f"{BOX}/label", body, transfer_encoding="chunked").status == 413


def test_an_error_names_its_place_in_both_encodings(curl):
    error = curl("PUT", f"{CAR}/size", {"toy:size": -1}).error
    assert error["error-path"] == "/toy:box/toy[name='car']/size"
    errors = curl("PUT", f"{CAR}/size", '<size xmlns="urn:toy">-1</size>').xml
    path = errors.find("{*}error/{*}error-path")
    assert (path.text, path.nsmap["toy"]) == (
        "/toy:box/toy:toy[toy:name='car']/toy:size",
        "urn:toy",
    )


def test_entity_tags_stop_a_lost_update(curl):
    tag = curl.get(CAR).headers["ETag"]
    curl("PUT", f"{BOX}/toy=top/size", {"toy:size": 5})
    body = {"toy:toy": [{"name": "car", "size": 7}]}
    assert curl("PATCH", CAR, body, if_match=tag).status == 204
    assert curl("DELETE", CAR, if_match=tag).refusal == (412, "operation-failed")
    assert curl("DELETE", CAR, if_match="no quotes").status == 412
    assert curl("PUT", CAR, body, if_none_match="*").status == 412
    assert curl("DELETE", CAR, if_unmodified_since="Thu, 26 Jan 2017 20:56:30 GMT").status == 412
    assert curl("DELETE", CAR, if_match=curl.get(CAR).headers["ETag"]).status == 204


def test_a_netconf_lock_or_trial_keeps_restconf_out(curl, server):
    client = server.raw()
    client.call("<lock><target><running/></target></lock>")
    assert curl("DELETE", CAR).refusal == (409, "in-use")
    client.call("<unlock><target><running/></target></unlock>")
    client.edit(box(toy("bus")), "candidate")
    client.call("<commit><confirmed/></commit>")
    assert curl("DELETE", CAR).refusal == (409, "in-use")
    client.call("<commit/>")
    assert curl("DELETE", CAR).status == 204


def test_operations_and_actions(curl, server):
    listed = curl.get(OPERATIONS).json["ietf-restconf:operations"]
    assert listed["toy:add-toy"] == [None]
    assert "ietf-netconf:lock" not in listed
    assert curl("POST", f"{OPERATIONS}/toy:add-toy", {"toy:input": {"name": "bus"}}).status == 204
    assert curl("POST", f"{OPERATIONS}/toy:count-candidate").json == {"toy:output": {"count": 3}}
    assert curl("POST", f"{CAR}/wind").json == {"toy:output": {"wound": 1}}
    output = curl("POST", f"{CAR}/wind", '<input xmlns="urn:toy"><turns>4</turns></input>')
    assert output.headers["Content-Type"] == XML
    assert (output.xml.tag, output.xml.findtext("{urn:toy}wound")) == ("{urn:toy}output", "5")
    assert curl("POST", f"{CAR}/wind", accept="text/plain").status == 406
    assert server.backend.wound == {"car": 5}
