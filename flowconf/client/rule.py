"""A rule to send to a node, and builders for the usual matches and actions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from ipaddress import ip_network
from types import MappingProxyType
from typing import Any, TypeAlias

from flowconf.client.values import Json
from flowconf.errors import Refused
from flowconf.quantities import parse_rate

Values: TypeAlias = str | int | Iterable[str | int]
"""One test, such as 53, "udp" or ">=1024", or several, of which a packet must pass one."""

ACCEPT: Mapping[str, Any] = MappingProxyType({"accept": [None]})
DISCARD: Mapping[str, Any] = MappingProxyType({"discard": [None]})


@dataclass(frozen=True, slots=True)
class Rule:
    """A rule. `match`, `actions` and `more` are data of flowconf-flowspec, as in RFC 7951."""

    name: str
    match: Mapping[str, Any]
    actions: Mapping[str, Any] = field(default_factory=dict)
    order: int | None = None
    description: str | None = None
    expires_at: datetime | None = None
    """A time with no zone is local time."""
    more: Mapping[str, Any] = field(default_factory=dict)
    """Any other members of the rule, such as "route-distinguisher" or "action-chain"."""

    def to_json(self) -> Json:
        """Return the entry of the `rule` list."""
        expires = self.expires_at and self.expires_at.astimezone().isoformat(timespec="seconds")
        members = {
            "name": self.name,
            "description": self.description,
            "order": self.order,
            "expires-at": expires,
            "match": dict(self.match),
            "actions": dict(self.actions) or None,
            **self.more,
        }
        return {name: value for name, value in members.items() if value is not None}


def ip_match(
    to: str | None = None,
    source: str | None = None,
    version: int | None = None,
    **components: Values | None,
) -> Json:
    """Return an IPv4 or IPv6 match: `ip_match("203.0.113.7", protocol="udp", source_port=123)`.

    An address stands for itself alone. `version` is needed only for IPv6 with no prefix.
    """
    members: Json = {}
    versions = {version} if version else set()
    for name, text in (("destination-prefix", to), ("source-prefix", source)):
        if text is not None:
            try:
                network = ip_network(text.strip())
            except ValueError as error:
                raise Refused(str(error), path=name) from None
            members[name] = str(network)
            versions.add(network.version)
    if len(versions) > 1:
        raise Refused("a rule is either IPv4 or IPv6; write one for each")
    for keyword, given in components.items():
        name = keyword.replace("_", "-")
        if given is not None:
            tests = [given] if isinstance(given, str | int) else list(given)
            if not tests:
                # Left out, the component would match everything.
                raise Refused("the list of values is empty", path=name)
            members[name] = list(dict.fromkeys(str(test).strip() for test in tests))
    return {f"ipv{versions.pop() if versions else 4}": members}


def rate_limit(rate: str) -> Json:
    """Return the action that limits traffic to a rate such as "10Mbit", "500kB" or "1000pps"."""
    unit, value = parse_rate(rate)
    return {"rate-limit": {unit: format(value.normalize(), "f")}}
