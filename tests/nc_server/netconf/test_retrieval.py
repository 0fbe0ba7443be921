"""With-defaults, NMDA, monitoring and the YANG library."""

import subprocess
from urllib.parse import parse_qs

import pytest
from lxml import etree

from tests.support.tools import require
from tests.support.toy_server import box, texts, toy

NMDA = (
    'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda" '
    'xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores" '
    'xmlns:or="urn:ietf:params:xml:ns:yang:ietf-origin"'
)
MONITORING = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"'
LIBRARY = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-library"'
BOX = '<subtree-filter><box xmlns="urn:toy"/></subtree-filter>'
ORIGIN = "{urn:ietf:params:xml:ns:yang:ietf-origin}origin"


def get_data(datastore, options=BOX):
    return f"<get-data {NMDA}><datastore>ds:{datastore}</datastore>{options}</get-data>"


def edit_data(datastore, content):
    config = f"<config>{box(content)}</config>"
    return f"<edit-data {NMDA}><datastore>ds:{datastore}</datastore>{config}</edit-data>"


def leaves(reply):
    return " ".join(f"{etree.QName(e).localname}={e.text}" for e in reply.iter() if e.text)


@pytest.mark.parametrize(
    ("mode", "sizes", "tagged"),
    [
        (None, ["1", "2"], 0),
        ("explicit", ["1", "2"], 0),
        ("trim", ["2"], 0),
        ("report-all", ["1", "2", "1"], 0),
        ("report-all-tagged", ["1", "2", "1"], 1),
    ],
)
def test_with_defaults(server, client, mode, sizes, tagged):
    client.edit(box(toy("a", "<size>1</size>") + toy("b", "<size>2</size>") + toy("c")))
    data = server.connect().get_config("running", with_defaults=mode).data_ele
    assert texts(data, "size") == sizes
    marks = [
        e.get("{urn:ietf:params:xml:ns:netconf:default:1.0}default") for e in data.iter("{*}size")
    ]
    assert marks.count("true") == tagged


@pytest.mark.parametrize(
    ("datastore", "options", "expected"),
    [
        ("running", BOX, "name=a"),
        ("intended", BOX, "name=a"),
        ("candidate", BOX, "name=a name=b"),
        ("running", "<config-filter>false</config-filter>", ""),
        ("operational", BOX, "capacity=1000000 name=a size=1 wound=0 count=1"),
        ("operational", f"{BOX}<with-defaults>trim</with-defaults>", "name=a wound=0 count=1"),
        ("operational", f"{BOX}<config-filter>false</config-filter>", "name=a wound=0 count=1"),
        ("operational", f"{BOX}<max-depth>1</max-depth>", ""),
        ("operational", '<xpath-filter xmlns:t="urn:toy">/t:box/t:count</xpath-filter>', "count=1"),
        (
            "operational",
            f"{BOX}<config-filter>true</config-filter>"
            "<negated-origin-filter>or:default</negated-origin-filter>",
            "name=a",
        ),
    ],
)
def test_get_data(client, datastore, options, expected):
    client.call(edit_data("running", toy("a")))
    client.call(edit_data("candidate", toy("b")))
    reply = client.call(get_data(datastore, options))
    assert reply[0].tag == "{urn:ietf:params:xml:ns:yang:ietf-netconf-nmda}data"
    assert leaves(reply) == expected


@pytest.mark.parametrize(("datastore", "tagged"), [("running", 0), ("operational", 1)])
def test_only_operational_tags_a_default_that_was_set(client, datastore, tagged):
    client.edit(box(toy("a", "<size>1</size>") + toy("b", "<size>2</size>")))
    reply = client.call(
        get_data(datastore, f"{BOX}<with-defaults>report-all-tagged</with-defaults>")
    )
    assert len(reply.xpath("//*[local-name()='size'][@*[local-name()='default']]")) == tagged


def test_origins(client):
    client.edit(box(toy("a")))
    reply = client.call(get_data("operational", f"{BOX}<with-origin/>"))
    origins = {etree.QName(e).localname: e.get(ORIGIN) for e in reply.iter() if e.get(ORIGIN)}
    assert origins == {"box": "or:intended", "capacity": "or:default", "size": "or:default"}


@pytest.mark.parametrize(
    "operation",
    [
        get_data("startup"),
        get_data("running", "<with-origin/>"),
        edit_data("operational", toy("a")),
        edit_data("intended", toy("a")),
        f"<lock><target><datastore {NMDA}>ds:operational</datastore></target></lock>",
        f"<validate><source><datastore {NMDA}>ds:operational</datastore></source></validate>",
        f"<get-schema {MONITORING}><identifier>../toy</identifier></get-schema>",
        f"<get-schema {MONITORING}><identifier>toy</identifier><version>1</version></get-schema>",
        f"<get-schema {MONITORING}><identifier>toy</identifier><format>yin</format></get-schema>",
    ],
)
def test_what_does_not_exist_is_an_invalid_value(client, operation):
    assert client.refusal(operation).tag == "invalid-value"


def test_monitoring_shows_sessions_locks_and_counters(client, other):
    client.call(f"<lock><target><datastore {NMDA}>ds:running</datastore></target></lock>")
    client.refusal("<sing/>")
    client.refusal("<unclosed>")
    state = other.get(f"<netconf-state {MONITORING}/>")
    assert texts(state, "locked-by-session") == [str(client.session_id)]
    assert texts(state, "capability") == texts(other.hello, "capability")
    (entry,) = state.xpath("//*[local-name()='session'][*[1]=$id]", id=client.session_id)
    assert "username=admin source-host=127.0.0.1" in leaves(entry)
    assert leaves(entry).endswith("in-rpcs=2 in-bad-rpcs=1 out-rpc-errors=2 out-notifications=0")


def test_the_hello_and_both_libraries_agree(client):
    library = client.get(f"<yang-library {LIBRARY}/>")
    older = client.get(f"<modules-state {LIBRARY}/>")
    queries = [parse_qs(uri.partition("?")[2]) for uri in texts(client.hello, "capability")]
    for name, tree in (("content-id", library), ("module-set-id", older)):
        assert [query[name] for query in queries if name in query] == [texts(tree, name)]
    implemented = {entry[0].text for entry in library.iter("{*}module")}
    assert implemented == {
        entry[0].text for entry in older.iter("{*}module") if "implement" in texts(entry, "*")
    }
    assert (
        {"toy", "ietf-netconf"} <= implemented <= {q["module"][0] for q in queries if "module" in q}
    )
    assert not {"startup", "url"} & set(texts(library, "feature"))


def test_all_that_the_server_says_is_valid_under_the_modules_that_it_serves(client, tmp_path):
    client.edit(box(toy("a", "<colour>red</colour><price>1.5</price>")))
    client.call("<lock><target><running/></target></lock>")
    client.call("<commit><confirmed/></commit>")
    for entry in client.get(f"<netconf-state {MONITORING}><schemas/></netconf-state>")[0][0]:
        name, version = entry[0].text, entry[1].text
        asked = f"<identifier>{name}</identifier><version>{version}</version>"
        reply = client.call(f"<get-schema {MONITORING}>{asked}</get-schema>")
        (tmp_path / f"{name}@{version}.yang").write_text(reply[0].text)
    data = client.call(get_data("operational", ""))[0]
    library = [tree for tree in data if tree.tag.endswith(("yang-library", "modules-state"))]
    (tmp_path / "library.xml").write_bytes(b"".join(map(etree.tostring, library)))
    (tmp_path / "data.xml").write_bytes(b"".join(map(etree.tostring, data)))
    command = [require("yanglint"), "-p", ".", "-Y", "library.xml", "-t", "data", "-f", "json"]
    result = subprocess.run([*command, "data.xml"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert '"pending-commit"' in result.stdout
