"""GET, HEAD and OPTIONS with curl (RFC 8040 sections 3, 4.1 to 4.3 and 4.8)."""

import pytest

from tests.support.curl import JSON, XML
from tests.support.toy_server import YANG, box, toy
from tests.support.yanglint import OUR_MODULES, SEARCH_PATH, complaints, yanglint

DATA = "/restconf/data"
BOX = f"{DATA}/toy:box"
CAR = f"{BOX}/toy=car"
RESTCONF = "{urn:ietf:params:xml:ns:yang:ietf-restconf}"


def test_the_root_is_found_without_a_login(login, curl):
    link = login(None).get("/.well-known/host-meta").xml[0]
    assert dict(link.attrib) == {"rel": "restconf", "href": "/restconf"}
    assert login(None).get("/.well-known/host-meta.json").json["links"] == [dict(link.attrib)]
    root = {"data": {}, "operations": {}, "yang-library-version": "2019-01-04"}
    assert curl.get("/restconf").json == {"ietf-restconf:restconf": root}
    assert [e.tag for e in curl.get("/restconf", accept=XML).xml] == [RESTCONF + n for n in root]
    assert curl.get("/restconf/yang-library-version", accept=XML).xml.text == "2019-01-04"


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/label", {"toy:label": "old"}),
        ("/count", {"toy:count": 2}),
        ("/capacity", {"toy:capacity": 1000000}),
        ("/toy=car/tag", {"toy:tag": ["a", "b"]}),
        ("/toy=car/tag=b", {"toy:tag": ["b"]}),
        ("/toy=car/name", {"toy:name": "car"}),
        ("/toy=car/parts", {"toy:parts": {}}),
        ("/toy=car/status/wound", {"toy:wound": 0}),
        ("/toy=top/parts/part=a%2Cb%2Fc,2", {"toy:part": [{"kind": "a,b/c", "number": 2}]}),
        ("/toy=car?content=nonconfig", {"toy:toy": [{"name": "car", "status": {"wound": 0}}]}),
        ("/toy=car?content=config&fields=size;status", {"toy:toy": [{"name": "car", "size": 3}]}),
        ("/toy?fields=size", {"toy:toy": [{"name": "car", "size": 3}, {"name": "top"}]}),
        ("?depth=1", {"toy:box": {}}),
        (
            "?depth=2",
            {"toy:box": {"label": "old", "toy": [{"name": "car"}, {"name": "top"}], "count": 2}},
        ),
        ("/toy=top?depth=2", {"toy:toy": [{"name": "top", "parts": {}, "status": {}}]}),
        (
            "?fields=label;toy(size;status/wound)",
            {
                "toy:box": {
                    "label": "old",
                    "toy": [
                        {"name": "car", "size": 3, "status": {"wound": 0}},
                        {"name": "top", "status": {"wound": 0}},
                    ],
                }
            },
        ),
        (
            "/toy=top?fields=size&with-defaults=report-all",
            {"toy:toy": [{"name": "top", "size": 1}]},
        ),
        (
            "/toy=top/size?with-defaults=report-all-tagged",
            {"toy:size": 1, "toy:@size": {"ietf-netconf-with-defaults:default": True}},
        ),
    ],
)
def test_a_resource(curl, path, expected):
    reply = curl.get(BOX + path)
    expected = {name.replace("toy:@", "@toy:"): value for name, value in expected.items()}
    assert (reply.status, reply.json) == (200, expected)
    assert (reply.headers["Content-Type"], reply.headers["Cache-Control"]) == (JSON, "no-cache")


def test_trim_leaves_out_a_value_that_is_the_default(curl):
    curl("PUT", f"{CAR}/size", {"toy:size": 1})
    assert curl.get(CAR).json["toy:toy"][0]["size"] == 1
    assert "size" not in curl.get(f"{CAR}?with-defaults=trim").json["toy:toy"][0]


def test_both_encodings_are_valid_for_libyang(curl, tmp_path):
    modules = [YANG / "toy.yang"]
    assert complaints(curl.get(BOX, accept=XML).text, "data", modules) == ""
    modules += [*OUR_MODULES, SEARCH_PATH[1] / "ietf-restconf-monitoring.yang"]
    for top in ("toy:box", "ietf-restconf-monitoring:restconf-state", "flowconf-restconf:restconf"):
        (tmp_path / "reply.json").write_text(curl.get(f"{DATA}/{top}").text)
        assert yanglint("-e", "-t", "data", *modules, tmp_path / "reply.json") == ""


def test_the_whole_datastore(curl):
    data = curl.get(DATA).json["ietf-restconf:data"]
    assert {"toy:box", "ietf-yang-library:modules-state"} <= data.keys()
    assert curl.get(DATA, accept=XML).xml.tag == f"{RESTCONF}data"
    assert curl.get(f"{DATA}?depth=1").json == {"ietf-restconf:data": {}}
    only = curl.get(f"{DATA}?fields=toy:box/label").json
    assert only == {"ietf-restconf:data": {"toy:box": {"label": "old"}}}


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        (f"{BOX}/toy=bus", 404, "no such data"),
        (f"{BOX}/toy=bus/parts", 404, "no such data"),
        (f"{BOX}/toy=bus/size", 404, "no such data"),
        (f"{BOX}/lid", 404, "no such data"),
        (f"{BOX}/queue", 404, "no such data"),
        (f"{CAR}/tag=z", 404, "no such data"),
        (f"{BOX}/lable", 404, "label"),
        ("/restconf/other", 404, "no such resource"),
        ("/other", 404, "Not Found"),
        (f"{BOX}/toy/size", 400, "needs its keys"),
        (f"{BOX}/label=x", 400, "no key"),
        (f"{CAR}/parts/part=a", 400, "kind,number"),
        (f"{CAR}/parts/part=a,999", 400, "number"),
        (f"{BOX}/toy=%ff", 400, "UTF-8"),
        (f"{BOX}?depth=0", 400, "depth"),
        (f"{BOX}?depth=1&depth=2", 400, "twice"),
        (f"{BOX}?content=some", 400, "content"),
        (f"{BOX}?with-defaults=x", 400, "with-defaults"),
        (f"{BOX}?insert=first", 400, "no meaning"),
        (f"{BOX}?fields=", 400, "fields"),
        (f"{BOX}?fields=toy(size", 400, "parenthesis"),
        (f"{BOX}?fields=label)", 400, "unexpected"),
        (f"{BOX}?fields=label/x", 400, "no child"),
    ],
)
def test_a_refusal(curl, path, status, words):
    reply = curl.get(path)
    assert reply.refusal == (status, "invalid-value")
    assert words in reply.error["error-message"]


def test_xml_holds_one_instance(curl):
    assert curl.get(f"{BOX}/toy", accept=XML).status == 400
    assert curl.get(CAR, accept=XML).xml.tag == "{urn:toy}toy"


def test_accept_chooses_the_encoding(curl):
    for accept, chosen in [
        (f"{JSON};q=0.2, {XML}", XML),
        ("application/json", JSON),
        ("*/*", JSON),
    ]:
        assert curl.get(BOX, accept=accept).headers["Content-Type"] == chosen
    assert curl.get(BOX, accept="text/plain").refusal == (406, "invalid-value")


def test_a_long_reply_is_streamed_whole_and_head_has_its_headers(curl):
    curl("PATCH", BOX, box("".join(toy(f"{'é' * 100}{n}") for n in range(1500))))
    reply, head = curl.get(BOX), curl("HEAD", BOX)
    assert reply.headers["Transfer-Encoding"] == "chunked"
    assert len(reply.json["toy:box"]["toy"]) == 1502
    assert (head.status, head.text, head.headers["ETag"]) == (200, "", reply.headers["ETag"])


def test_options(curl):
    for path, methods in {
        DATA: "GET, HEAD, POST, PUT, PATCH, OPTIONS",
        CAR: "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS",
        f"{BOX}/count": "GET, HEAD, OPTIONS",
        f"{CAR}/wind": "POST, OPTIONS",
    }.items():
        headers = curl("OPTIONS", path).headers
        assert (headers["Allow"], headers["Accept-Patch"]) == (methods, f"{JSON}, {XML}")


def test_not_modified_is_said_only_of_configuration(curl):
    first = curl.get(f"{CAR}?content=config")
    tag = first.headers["ETag"]
    assert curl.get(f"{CAR}?content=config", if_none_match=tag).status == 304
    assert curl.get(CAR, if_none_match=tag).status == 200
    assert curl.get(CAR, accept=XML).headers["ETag"] != tag
    curl("PUT", f"{CAR}/size", {"toy:size": 4})
    assert curl.get(f"{CAR}?content=config", if_none_match=tag).status == 200


def test_state_leaves_the_datastores_tag_alone(curl):
    before = curl("HEAD", DATA).headers["ETag"]
    curl("POST", f"{CAR}/wind")
    assert curl("HEAD", DATA).headers["ETag"] == before
    curl("DELETE", CAR)
    assert curl("HEAD", DATA).headers["ETag"] != before
