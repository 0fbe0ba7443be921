"""The speaker's observations as the operational state of flowconf-bgp."""

from collections.abc import Iterator
from datetime import datetime
from ipaddress import IPv4Address
from itertools import islice

from bgp_bridge.northbound.bgp.config import family_to_data
from bgp_bridge.northbound.members import present
from bgp_bridge.speaker.listening import ListeningSocket
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.peering import Peering
from bgp_bridge.speaker.rib import Rib
from bgp_bridge.speaker.rtr import RtrClient
from bgp_bridge.speaker.statistics import Failure, Statistics
from bgp_bridge.speaker.suspects import Suspects
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.messages import MAX_LENGTH, MessageType
from nc_server.data.tree import Node

_LISTED_ROUTES = 100


def _time(time: datetime | None) -> str | None:
    return time.isoformat(timespec="seconds") if time else None


def neighbor_state(neighbor: Neighbor, rib: Rib) -> Node:
    """The `state` container of a neighbour."""
    statistics, peering = neighbor.statistics, neighbor.peering
    failure, bad = statistics.last_failure, statistics.last_bad_message
    return present(
        {
            "session-state": str(neighbor.state),
            "established-at": _time(statistics.established_at) if peering else None,
            "established-transitions": statistics.established_transitions,
            **(_session(peering) if peering else {}),
            "family": {entry["name"]: entry for entry in _families(neighbor, rib)},
            "counters": _counters(statistics),
            "last-error": failure and {"time": _time(failure.time), **failure_to_data(failure)},
            "last-bad-message": bad
            and {
                "time": _time(bad.time),
                "reason": bad.reason,
                "handling": bad.handling,
                "message": bad.message.hex(),
            },
            "suspects": _suspects(neighbor.suspects),
            "withheld": _withheld(peering) if peering else None,
        }
    )


def _session(peering: Peering) -> Node:
    agreement = peering.agreement
    remote, certificate = agreement.remote, peering.connection.certificate
    capabilities = {
        "four-octet-as": remote.four_octet_as,
        "route-refresh": remote.route_refresh,
        "extended-messages": agreement.max_length > MAX_LENGTH,
        "graceful-restart": agreement.graceful_restart is not None,
    }
    return {
        "peer-as": remote.asn,
        "router-id": str(IPv4Address(remote.router_id)),
        "local-address": peering.connection.local_address,
        "hold-time": agreement.hold_time,
        "capability": tuple(name for name, agreed in capabilities.items() if agreed),
        "tls": certificate
        and {"peer-name": certificate.name, "expires-at": _time(certificate.expires_at)},
        "queued-changes": peering.outbox.backlog,
    }


def _families(neighbor: Neighbor, rib: Rib) -> Iterator[Node]:
    peering, retention = neighbor.peering, neighbor.retention
    for family in Family:
        stale = len(rib.held(retention.source, family)) if retention.source else 0
        entry = {"name": family_to_data(family), "stale": stale}
        if peering and family in peering.writer.sent:
            yield entry | {
                "received": len(rib.held(peering.source, family)),
                "advertised": len(peering.writer.sent[family]),
                "end-of-rib-received": family in peering.complete,
                "end-of-rib-sent": family not in peering.outbox.unfinished,
            }
        elif stale:
            yield entry


def _counters(statistics: Statistics) -> Node:
    return {
        "messages-received": statistics.received.total(),
        "updates-received": statistics.received[MessageType.UPDATE],
        "updates-sent": statistics.updates_sent,
        "treated-as-withdraw": statistics.treated_as_withdraw,
        "attributes-discarded": statistics.attributes_discarded,
        "error-resets": statistics.error_resets,
        "looped-routes": statistics.looped_routes,
        "routes-over-limit": statistics.routes_over_limit,
        "updates-ignored": statistics.updates_ignored,
    }


def failure_to_data(failure: Failure) -> Node:
    """The grouping `failure`."""
    notification = failure.notification
    if notification is None:
        return {"reason": str(failure)}
    return present(
        {
            "reason": str(failure),
            "direction": "received" if failure.by_neighbor else "sent",
            "code": int(notification.code),
            "subcode": int(notification.subcode),
            "shutdown-message": notification.communication,
        }
    )


def _route_name(family: Family, nlri: bytes) -> Node:
    return {"family": family_to_data(family), "nlri": nlri.hex()}


def _suspects(suspects: Suspects) -> Node | None:
    if not suspects.routes:
        return None
    routes = [
        present({**_route_name(family, nlri), "rule": key if isinstance(key, str) else None})
        for family, nlri, key in suspects.routes[:_LISTED_ROUTES]
    ]
    return {"resets": suspects.resets, "count": len(suspects.routes), "route": routes}


def _withheld(peering: Peering) -> Node | None:
    reasons = peering.offers.inexpressible
    routes = [
        {**_route_name(*route), "reason": reason}
        for route, reason in islice(reasons.items(), _LISTED_ROUTES)
    ]
    return {"count": len(reasons), "route": routes} if routes else None


def listen_state(listening: ListeningSocket) -> Node:
    """The `state` container of a `listen` entry."""
    return present({"listening": listening.error is None, "error": listening.error})


def cache_state(client: RtrClient) -> Node:
    """The `state` container of an RPKI cache."""
    return present(
        {
            "synchronized": client.synchronized,
            "roas": len(client.replica.roas),
            "serial": client.replica.serial,
            "updated-at": _time(client.updated_at),
            "error": client.error,
        }
    )
