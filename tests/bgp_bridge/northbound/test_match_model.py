"""The flowconf-match module, against the component table and as libyang reads it."""

import contextlib
from xml.sax.saxutils import escape

import pytest
from hypothesis import given, settings

from bgp_bridge.flow.components import COMPONENTS, LIST_FORMS, TUNNELS
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.northbound.match import match_from_data, match_to_data
from nc_server import data
from nc_server.errors import DataError
from nc_server.schema import Kind, load_schema
from tests.support.libyang import Libyang
from tests.support.matches import MATCHES, seeded

MODULE = """
module probe {
  yang-version 1.1;
  namespace "urn:probe";
  prefix p;
  import flowconf-checks { prefix fcc; }
  import flowconf-match { prefix fcm; }
  container shown { uses fcm:match; }
  container checked { presence "given"; uses fcc:checked-match; }
}
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yang")
    (folder / "probe.yang").write_text(MODULE)
    schema = load_schema(["probe"], search=[folder])
    return schema, Libyang(schema, [folder])


def test_the_model_offers_each_kind_exactly_the_components_of_the_table(model):
    shown = model[0].root.children["probe:shown"]
    for kind, components in COMPONENTS.items():
        nodes = (shown.children["tunnel"] if kind in TUNNELS else shown).children[kind].children
        others = {"destination-offset", "source-offset", "ipv4", "ipv6"}
        assert nodes.keys() - others == {component.name for component in components}
        for component in components:
            assert (nodes[component.name].kind is Kind.LEAF_LIST) == (component.form in LIST_FORMS)


@settings(seeded, max_examples=80)
@given(MATCHES)
def test_any_match_can_be_shown_and_any_sound_one_configured(model, match):
    schema, libyang = model
    tree = {"probe:shown": match_to_data(match)}
    with contextlib.suppress(InvalidRule):
        tree["probe:checked"] = match_to_data(match_from_data(tree["probe:shown"]))
    xml = data.to_xml(schema, tree)
    assert libyang.complaint(xml) is None
    read = data.read_config(schema, xml.encode())
    data.validate(schema, read)
    assert match_from_data(read["probe:shown"], lenient=True) == match


def document(path, **leaves):
    xml = "".join(
        f"<{name}>{escape(value)}</{name}>".replace("_", "-") for name, value in leaves.items()
    )
    if path.startswith("tunnel/"):
        kind = path.removeprefix("tunnel/")
        path, xml = "tunnel", f"<outer><ipv4/></outer><{kind}>{xml}</{kind}>"
    return f'<checked xmlns="urn:probe"><{path}>{xml}</{path}></checked>'


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        (document("ipv4", source_prefix="2001:db8::/32"), "cannot mix address families"),
        (document("ipv6", source_prefix="192.0.2.0/24"), "cannot mix address families"),
        (document("ipv4", source_prefix="10.0.0.1/8"), "host bits"),
        (document("ipv6", source_prefix="2001:db8::1/64"), "host bits"),
        (document("ipv4", protocol="icmp", destination_port="80"), "only to tcp or udp"),
        (document("ipv6", protocol="58", port="80"), "only to tcp or udp"),
        (document("ipv4", source_port="2048-1024"), "reversed"),
        (document("ipv4", packet_length="99971-99985"), "too large"),
        (document("ipv4", port="80,443"), "Write a number"),
        (document("ipv4", tcp_flags="syn,ack"), "Write a flag"),
        (document("ipv6", source_offset="8"), "needs a source-prefix"),
        (document("ipv6", source_prefix="::/8", source_offset="8"), "below its length"),
        (document("unknown", filter_type="9"), "not configured"),
        (document("tunnel/vxlan", key="1"), "key"),
    ],
)
def test_the_model_itself_catches_common_mistakes(model, xml, cause):
    schema, libyang = model
    assert cause in libyang.complaint(xml)
    with pytest.raises(DataError, match=cause):
        data.validate(schema, data.read_config(schema, xml.encode()))


@pytest.mark.parametrize(
    ("path", "component"),
    [
        (f"tunnel/{kind}" if kind in TUNNELS else str(kind), component)
        for kind, components in COMPONENTS.items()
        for component in components
        if component.is_numeric and component.bits <= 32
    ],
    ids=str,
)
def test_the_model_bounds_each_number_by_its_field(model, path, component):
    top = component.maximum
    near = {top + sign * 10**power for sign in (1, -1) for power in range(len(str(top)))}
    for number in sorted(number for number in near | {top, top * 10} if number >= 0):
        for entry in (f"{number}", f"0-{number}", f">0&<={number:#x}"):
            complaint = model[1].complaint(document(path, **{component.name: entry}))
            assert bool(complaint) == (number > top), entry
