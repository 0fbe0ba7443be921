"""The limits of one tenant, and the checks of its rules and action chains against them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from ipaddress import ip_address
from typing import NamedTuple

from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.prefixes import parse_prefix
from bgp_bridge.flow.rd import parse_rd
from bgp_bridge.flow.values import Prefix
from bgp_bridge.northbound.actions import route_targets_from_data
from bgp_bridge.northbound.rules import FLOWSPEC, refusal, terms_from_data
from bgp_bridge.northbound.tenants.holdings import TENANTS
from bgp_bridge.rules.filter import LAST_ORDER
from bgp_bridge.rules.own import DEFAULT_ORDER
from nc_server.data.tree import EMPTY, Node, Path, get_at
from nc_server.errors import DataError

_DEFAULTS: Node = {
    "allowed-action": ("discard", "rate-limit"),
    "lowest-order": DEFAULT_ORDER,
    "highest-order": LAST_ORDER,
    "max-rules": 100,
}
_NOT_LIMITS = ("description", "user", "group")
_NOT_ACTIONS = ("order", "dependency-chain")
_IP_HEADERS = tuple(
    ("match", *way, version) for way in ((), ("tunnel", "outer")) for version in ("ipv4", "ipv6")
)
# An expiry that is worked out from a duration may have been rounded up to a whole second.
_ROUNDING_SECONDS = 1


def tenant_path(name: str) -> Path:
    """Where a tenant is configured."""
    return TENANTS, ("tenant", name)


def past_limit(message: str, path: Path) -> DataError:
    """The refusal of what a tenant's limits do not allow."""
    return DataError("invalid-value", message, path=path, app_tag="tenant-limit")


class Span(NamedTuple):
    """The addresses of a prefix. Spans sort by address, and the shorter prefix first."""

    bits: int
    prefix: Prefix

    @classmethod
    def parse(cls, text: str) -> "Span":
        """Read an IPv4 or IPv6 prefix. Raises InvalidRule."""
        bits = 128 if ":" in text else 32
        return cls(bits, parse_prefix(text, bits))

    def shortened(self, length: int) -> "Span":
        """The span of a length that holds the start of this one."""
        spare = self.bits - length
        return Span(self.bits, Prefix(self.prefix.address >> spare << spare, length))

    def covers(self, other: "Span") -> bool:
        """Whether another span lies inside."""
        length = self.prefix.length
        longer = self.bits == other.bits and length <= other.prefix.length
        return longer and other.shortened(length) == self


class Limits:
    """One entry of `tenant`, read. `leaves` is what the tenant may know of it."""

    def __init__(self, entry: Node) -> None:
        self.leaves = {**_DEFAULTS, **{m: v for m, v in entry.items() if m not in _NOT_LIMITS}}
        self.name: str = entry["name"]
        self.max_rules: int = self.leaves["max-rules"]
        vpn, path = entry.get("vpn", EMPTY), tenant_path(self.name)
        with _refusing((*path, "prefix")):
            self.spans = {Span.parse(text): text for text in entry.get("prefix", ())}
        with _refusing((*path, "vpn")):
            self._rd = parse_rd(vpn["route-distinguisher"]) if vpn else None
            self._targets = _targets(vpn.get("route-target", ()))
        with _refusing((*path, "allowed-vrf")):
            self._vrfs = _targets(entry.get("allowed-vrf", ()))
        self._next_hops = frozenset(map(ip_address, entry.get("allowed-next-hop", ())))
        self._lengths = {span.prefix.length for span in self.spans}

    def networks(self) -> list[Hashable]:
        """Two tenants that have one of these in common must have different addresses."""
        return [("distinguisher", self._rd), *self._targets]

    def too_many(self, member: str) -> DataError:
        """The refusal of more entries of a list than `max_rules`."""
        message = f"tenant {self.name!r} may have at most {self.max_rules} of the list {member}"
        return DataError("resource-denied", message, path=(FLOWSPEC,), app_tag="tenant-limit")

    def check_rule(self, rule: Node, path: Path, now: float) -> None:
        """Refuse a rule that is past a limit."""
        with _refusing(path):
            self._check_destination(rule, path)
            self._check_vpn(rule, path)
            self._check_actions(rule.get("actions", EMPTY), (*path, "actions"))
            self._check_lifetime(rule, path, now)
        lowest, highest = self.leaves["lowest-order"], self.leaves["highest-order"]
        if not lowest <= rule.get("order", DEFAULT_ORDER) <= highest:
            raise self._past(f"an order from {lowest} to {highest}", (*path, "order"))

    def check_chain(self, chain: Node, path: Path) -> None:
        """Refuse an action chain that does what the tenant may not."""
        for order, step in chain.get("step", EMPTY).items():
            actions = {member: step[member] for member in step if member not in _NOT_ACTIONS}
            place = (*path, ("step", order))
            with _refusing(place):
                self._check_actions(actions, place)

    def _check_destination(self, rule: Node, path: Path) -> None:
        way = next((way for way in _IP_HEADERS if get_at(rule, way) is not None), None)
        header = get_at(rule, way) if way else EMPTY
        if way and header.get("destination-offset"):
            raise self._past("a destination with no offset", (*path, *way, "destination-offset"))
        if way is None or "destination-prefix" not in header:
            raise self._past("an IP match with a destination prefix", (*path, "match"))
        place = (*path, *way, "destination-prefix")
        with _refusing(place):
            span = Span.parse(header["destination-prefix"])
        lengths = (length for length in self._lengths if length <= span.prefix.length)
        if not any(span.shortened(length) in self.spans for length in lengths):
            raise self._past(f"a destination within {_listed(self.spans.values())}", place)

    def _check_vpn(self, rule: Node, path: Path) -> None:
        vpn, text = self.leaves.get("vpn"), rule.get("route-distinguisher")
        if (parse_rd(text) if text else None) != self._rd:
            need = f"the route distinguisher {vpn['route-distinguisher']}" if vpn else None
            raise self._past(need or "no route distinguisher", (*path, "route-distinguisher"))
        targets = _targets(rule.get("route-target", ()))
        if not targets <= self._targets or (vpn and not targets):
            need = f"route targets among {_listed(vpn['route-target'])}" if vpn else None
            raise self._past(need or "no route target", (*path, "route-target"))

    def _check_actions(self, actions: Node, path: Path) -> None:
        allowed = self.leaves["allowed-action"]
        for member, value in actions.items():
            if member not in allowed:
                raise self._past(f"actions among {_listed(allowed)}", (*path, member))
            if member == "redirect-vrf" and not _targets((value,)) <= self._vrfs:
                known = _listed(self.leaves.get("allowed-vrf", ()))
                raise self._past(f"a VRF among {known}", (*path, member))
            if member in ("redirect-ip", "mirror-ip") and ip_address(value) not in self._next_hops:
                known = _listed(self.leaves.get("allowed-next-hop", ()))
                raise self._past(f"a next hop among {known}", (*path, member))

    def _check_lifetime(self, rule: Node, path: Path, now: float) -> None:
        longest = self.leaves.get("max-lifetime")
        if longest is not None:
            terms = terms_from_data(rule)
            if terms.expires_at - max(terms.starts_at, now) > longest + _ROUNDING_SECONDS:
                need = f"an expires-at that gives a lifetime of at most {longest} seconds"
                raise self._past(need, (*path, "expires-at"))

    def _past(self, need: str, path: Path) -> DataError:
        return past_limit(f"a rule of tenant {self.name!r} needs {need}", path)


def check_disjoint(tenants: Mapping[str, Limits]) -> None:
    """Refuse tenants that share addresses: each could filter, and detect, the other's traffic."""
    by_network: dict[Hashable, list[tuple[Span, str]]] = {}
    for name, limits in tenants.items():
        for network in limits.networks():
            by_network.setdefault(network, []).extend((span, name) for span in limits.spans)
    for spans in by_network.values():
        outer, holder = None, ""
        for span, name in sorted(spans):
            if outer is None or not outer.covers(span):
                outer, holder = span, name
            elif holder != name:
                ours, theirs = tenants[name].spans[span], tenants[holder].spans[outer]
                message = f"{ours} overlaps {theirs} of tenant {holder!r}"
                raise past_limit(message, (*tenant_path(name), ("prefix", ours)))


def _targets(texts: Iterable[str]) -> frozenset[Hashable]:
    return frozenset(route_targets_from_data(tuple(texts)))


def _listed(texts: Iterable[str], most: int = 10) -> str:
    items = list(texts)
    return ", ".join(items[:most]) + ", ..." * (len(items) > most) or "those given to it: none"


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except InvalidRule as error:
        raise refusal(error, path) from None
