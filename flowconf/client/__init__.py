"""A typed client for a node, on ncclient and xmltodict.

with connect(netconf="192.0.2.1:8830", key="ops_key") as node:
    node.add_rule(Rule("ntp", ip_match(to="203.0.113.7", protocol="udp"), DISCARD))
"""

from os import PathLike

from flowconf.client.client import Client
from flowconf.client.fleet import EdgeNode, FleetStatus, OnNode
from flowconf.client.rule import ACCEPT, DISCARD, Rule, ip_match, rate_limit
from flowconf.client.settings import Settings, load_settings
from flowconf.client.values import (
    Change,
    Commit,
    Delivery,
    Event,
    Filter,
    Installation,
    Json,
    Neighbor,
    Preview,
    RuleStatus,
)
from flowconf.client.waiting import NotInstalled
from flowconf.documents import Document
from flowconf.errors import ConnectionFailed, FlowconfError, Refused, SettingsError

__all__ = [
    "ACCEPT",
    "DISCARD",
    "Change",
    "Client",
    "Commit",
    "ConnectionFailed",
    "Delivery",
    "Document",
    "EdgeNode",
    "Event",
    "Filter",
    "FleetStatus",
    "FlowconfError",
    "Installation",
    "Json",
    "Neighbor",
    "NotInstalled",
    "OnNode",
    "Preview",
    "Refused",
    "Rule",
    "RuleStatus",
    "Settings",
    "SettingsError",
    "connect",
    "ip_match",
    "load_settings",
    "rate_limit",
]


def connect(**settings: str | PathLike[str] | float | None) -> Client:
    """Log in to a node. The arguments are those of `load_settings`, and all are optional."""
    return Client(load_settings(**settings))
