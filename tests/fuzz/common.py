"""What the harnesses of the wire formats share."""

from dataclasses import replace
from functools import cache

from bgp_bridge.northbound.actions import chain_from_data
from bgp_bridge.northbound.rules import FLOWSPEC, rule_from_data
from bgp_bridge.wire.profile import PRESETS, STANDARD, Fsv2Layout, RedirectIpForm
from flowconf.documents import Document
from flowconf.model import offline_schema
from nc_server.data import parse_xml, to_xml, tree_from_xml, tree_to_json
from tests.support.tools import ROOT

PROFILES = [
    *PRESETS.values(),
    replace(STANDARD, fsv2_layout=Fsv2Layout.DRAFT_2021, actions_in_nlri=True),
    replace(STANDARD, redirect_ip=RedirectIpForm.NEXT_HOP),
]


def pick(choices, octet):
    return choices[octet % len(choices)]


@cache
def example_rules():
    rules = []
    for file in sorted((ROOT / "examples/rules").iterdir()):
        config = Document.read(file).tree()[FLOWSPEC]
        for entry in config["rule"].values():
            chain = config.get("action-chain", {}).get(entry.get("action-chain"))
            rules.append(rule_from_data(entry, chain_from_data(chain) if chain else ()))
    return rules


def show(decoder):
    """Write what was decoded as data, and read that back by the model's types."""
    schema, tree = offline_schema(), decoder.tree(everything=True)
    tree_to_json(schema, tree)
    return tree_from_xml(schema, parse_xml(f"<a>{to_xml(schema, tree)}</a>".encode()), state=True)
