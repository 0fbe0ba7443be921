"""Each action as a value, as YANG data and as octets worked out field by field from the drafts."""

from ipaddress import ip_address
from typing import NamedTuple

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.components import IPV4_DESTINATION, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import Prefix

TO_TEST_NET = Match(Kind.IPV4, ((IPV4_DESTINATION, Prefix(0xC0000200, 24)),))
V6 = "20010db8 00000000 00000000 00000009"
rt = RouteTarget.parse


def rule(*actions, **fields):
    """Return a rule for 192.0.2.0/24, of order 10."""
    return Rule(TO_TEST_NET, actions, **{"order": 10, **fields})


def xml(node, **leaves):
    """Return an element with these leaves."""
    names = {name: name.strip("_").replace("_", "-") for name in leaves}
    inner = "".join(f"<{names[name]}>{value}</{names[name]}>" for name, value in leaves.items())
    return f"<{node}>{inner}</{node}>"


class Vector(NamedTuple):
    action: a.Action
    xml: str
    sub_tlv: str | None
    community: str | None


# fmt: off
VECTORS = [Vector(*row) for row in [
    (a.ChainOperation(a.OnFailure.ROLL_BACK, True, 7),
     xml("chain-operation", on_failure="roll-back", implementation_order="true", failure_value=7),
     "0001 0006 01 03 00000007", "8f01 01 03 00000007"),
    (a.InterfaceSet(65001, 10, a.Direction.INBOUND),
     xml("interface-set", as_=65001, group=10, direction="inbound"),
     "0002 0008 0000fde9 000a 0002", "0702 0000fde9 400a"),
    (a.InterfaceSet(65001, 16383, a.Direction.OUTBOUND),
     xml("interface-set", as_=65001, group=16383, direction="outbound"),
     "0002 0008 0000fde9 3fff 0001", "0702 0000fde9 bfff"),
    (a.InterfaceSet(1, 2, a.Direction.BOTH, transitive=False),
     xml("interface-set", as_=1, group=2, direction="both", transitive="false"),
     None, "4702 00000001 c002"),
    (a.Discard(), "<discard/>", "0006 0008 00000000 00000000", "8006 0000 00000000"),
    (a.ByteRate(asn=65001, rate=1250000.5),
     xml("rate-limit", bytes_per_second="1250000.5", as_=65001),
     "0006 0008 0000fde9 49989684", "8006 fde9 49989684"),
    (a.PacketRate(rate=1000.0), xml("rate-limit", packets_per_second=1000),
     "000c 0008 00000000 447a0000", "800c 0000 447a0000"),
    (a.Accept(), "<accept/>", "0007 0001 00", "8007 0000000000 00"),
    (a.Continue(), "<continue/>", "0007 0001 01", "8007 0000000000 01"),
    (a.Sample(), "<sample/>", "0007 0001 02", "8007 0000000000 02"),
    (a.Copy(), "<copy/>", "0007 0001 04", "8007 0000000000 04"),
    (a.RedirectVrf(rt("65001:70000")), "<redirect-vrf>65001:70000</redirect-vrf>",
     "0008 000d 0000fde9 00000000 00011170 00", "8008 fde9 00011170"),
    (a.RedirectVrf(rt("192.0.2.9:100")), "<redirect-vrf>192.0.2.9:100</redirect-vrf>",
     "0008 000d 00000000 c0000209 00000064 00", "8108 c0000209 0064"),
    (a.RedirectVrf(rt("65546:100")), "<redirect-vrf>65546:100</redirect-vrf>",
     "0008 000d 0001000a 00000000 00000064 00", "8208 0001000a 0064"),
    (a.RedirectVrf(rt("2:65001:100")), "<redirect-vrf>2:65001:100</redirect-vrf>",
     None, "8208 0000fde9 0064"),
    (a.RedirectVrf(rt("[2001:db8::9]:100")), "<redirect-vrf>[2001:db8::9]:100</redirect-vrf>",
     f"000d 0017 00000000 {V6} 0064 00", f"000d {V6} 0064"),
    (a.MirrorVrf(rt("65001:100")), "<mirror-vrf>65001:100</mirror-vrf>",
     "0008 000d 0000fde9 00000000 00000064 01", None),
    (a.RedirectIp(ip_address("192.0.2.9")), "<redirect-ip>192.0.2.9</redirect-ip>",
     "0008 000d 00000000 c0000209 00000000 00", "010c c0000209 0000"),
    (a.MirrorIp(ip_address("192.0.2.9")), "<mirror-ip>192.0.2.9</mirror-ip>",
     "0008 000d 00000000 c0000209 00000000 01", "010c c0000209 0001"),
    (a.RedirectIp(ip_address("2001:db8::9")), "<redirect-ip>2001:db8::9</redirect-ip>",
     f"000d 0017 00000000 {V6} 0000 00", f"000c {V6} 0000"),
    (a.MirrorIp(ip_address("2001:db8::9")), "<mirror-ip>2001:db8::9</mirror-ip>",
     f"000d 0017 00000000 {V6} 0000 01", f"000c {V6} 0001"),
    (a.MarkDscp(46), "<mark-dscp>46</mark-dscp>", "0009 0001 2e", "8009 0000000000 2e"),
    (a.MarkDscp(0), "<mark-dscp>0</mark-dscp>", "0009 0001 00", "8009 0000000000 00"),
    (a.L2Information(19, 2, 1500),
     xml("l2-information", encapsulation=19, control_flags=2, mtu=1500),
     "000a 0006 0013 0002 05dc", None),
    (a.ETree(b"\x01\xfe"), "<e-tree>01:fe</e-tree>", "000b 0002 01fe", None),
    (a.SfcClassifier(0x010203, 255, 41),
     xml("sfc-classifier", path=0x010203, index=255, function_type=41),
     "000e 0006 010203 ff 0029", "800d 010203 ff 0029"),
    (a.RedirectIndirection(a.IndirectionType.TUNNEL_ID, 77, sequence=3, copy=True),
     xml("redirect-indirection", type="tunnel-id", id=77, sequence=3, copy="true"),
     "000f 0006 07 05 0000004d", "0900 07 05 0000004d"),
    # Label 1000 is 0x003e8; EXP 5 and the S bit make the nibble b.
    (a.MplsLabel(1, a.LabelOperation.SWAP, 1000, 5, True, 64),
     xml("mpls-label", order=1, operation="swap", label=1000, exp=5, bottom_of_stack="true",
         ttl=64),
     "0010 0006 02 01 003e8b40", "8f10 02 01 003e8b40"),
    (a.NrpId(9, True), xml("nrp-id", id=9, global_scope="true"),
     "0011 0006 8000 00000009", "8f11 8000 00000009"),
    (a.GroupId(a.GroupType.APN, 258), xml("group-id", type="apn", id=258),
     "0012 0006 05 00 00000102", "8f12 05 00 00000102"),
    # The example of draft-ietf-idr-flowspec-l2vpn-21, section 4.1.
    (a.Vlan(a.VlanOperation.PUSH, a.VlanOperation.PUSH, 10, 20, first_pcp=5, second_pcp=6),
     xml("vlan", first_operation="push", first_vlan_id=10, first_pcp=5,
         second_operation="push", second_vlan_id=20, second_pcp=6),
     "0016 0006 4040 00aa 014c", "8f16 4040 00aa 014c"),
    (a.Vlan(a.VlanOperation.REWRITE_OUTER, a.VlanOperation.POP, 4095, first_dei=True),
     xml("vlan", first_operation="rewrite-outer", first_vlan_id=4095, first_dei="true",
         second_operation="pop"),
     "0016 0006 0880 fff1 0000", "8f16 0880 fff1 0000"),
    (a.Tpid(outer=0x88A8), xml("tpid", outer=0x88A8),
     "0017 0006 4000 0000 88a8", "8f17 4000 0000 88a8"),
    (a.Tpid(0x8100, 0x9100), xml("tpid", inner=0x8100, outer=0x9100),
     "0017 0006 c000 8100 9100", "8f17 c000 8100 9100"),
]]
# fmt: on
IN_STEPS = [vector for vector in VECTORS if vector.sub_tlv]
IN_COMMUNITIES = [vector for vector in VECTORS if vector.community]
