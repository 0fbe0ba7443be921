"""The importers. The first octet chooses the format. Nothing may be raised: faults are reported."""

from flowconf import model
from flowconf.client import DISCARD, Rule, ip_match
from flowconf.importers import READERS, Collection, Format, detect
from flowconf.importers.addresses import read_addresses
from nc_server.data import read_config, to_xml
from tests.fuzz.common import pick
from tests.support.tools import ROOT

_FORMATS = list(Format)
_COLUMNS = (None, "1", "2", "address")
_MORE = (
    "neighbor 192.0.2.1 announce flow route source ::/64/8 port [ >1&<9 ] redirect [::1] mark 1"
    " interface-set transitive:input:1:1 extended-community [ 0x8006000000000000 target:1:1 ]"
    " community [ 1:1 0x10 ] rd 1:1 next-hop 192.0.2.1 action sample\nwithdraw flow route dscp 1",
    "template { neighbor t { announce { ipv4 { flow port 1 copy 192.0.2.1; } } } }"
    " neighbor 192.0.2.1 { inherit t; }",
    "gobgp global rib -a l2vpn-flowspec add rd 1:1 match vid 1 source-mac 00:00:5e:00:53:01"
    " then redirect 1.1:1 mark 1 rt 1:1 community 1:1 local-pref 1",
    "route flow6 { src ::/64 offset 8; fragment !is_fragment, last_fragment; dscp > 1 && < 9; }"
    " { bgp_community.add((1,1)); bgp_ext_community.add((rt,1,1)); bgp_local_pref = 1; };",
    "set policy-options community c members [ redirect:1:1 target:1L:1 large:1:1:1 ]\n"
    "set routing-options rib inet6.0 flow route r match source prefix ::/64 prefix-offset 8"
    " tcp-flags syn then community c\ndeactivate routing-options rib inet6.0 flow route r",
    "set routing-options flow route r match port 1-2 then rate-limit 1k mark 1 redirect 192.0.2.1\n"
    "set routing-options flow route s match dscp 1 then routing-instance target:1:1\n"
    "set routing-options flow route t then discard\ndelete routing-options flow route t",
    "neighbor 192.0.2.1, neighbor 192.0.2.2 announce flow route port 1 redirect 1:1\n"
    "neighbor 192.0.2.1 withdraw flow route port 1\n"
    "announce flow route port 2 extended-community [ redirect:1:1 ] large-community 1:1:1",
    "gobgp global rib -a flow6 add match destination 2001:db8:: 64 8 then rate-limit 1.5 as 1\n"
    "gobgp global rib -a flow6 add match label 1 then action sample\n"
    "gobgp global rib -a flow6 del match label 1",
    "sep=;\nip;note\n192.0.2.1 - 192.0.2.9;a # b\n2001:db8::/32;\n",
)


def seeds():
    texts = [file.read_text() for file in sorted((ROOT / "examples/import").iterdir())]
    return (bytes([_FORMATS.index(detect(text))]) + text.encode() for text in (*texts, *_MORE))


def _rule_for(prefix):
    return Rule(prefix, ip_match(source=prefix), DISCARD).to_json()


def feed(data):
    if not data:
        return False
    kind, text, found = pick(_FORMATS, data[0]), data[1:].decode(errors="replace"), Collection()
    detect(text)
    if kind in READERS:
        READERS[kind](text, found)
    else:
        read_addresses(text, found, _rule_for, pick(_COLUMNS, data[0] // len(_FORMATS)))
    if found.problems:
        return False
    if rules := found.rules():
        read_config(
            model.schema(), to_xml(model.schema(), {model.FLOWSPEC: {"rule": rules}}).encode()
        )
    return True
