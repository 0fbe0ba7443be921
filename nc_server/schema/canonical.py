"""Canonical forms that RFC 6991 gives in prose. Each function gets text that fits the pattern."""

import socket
from collections.abc import Callable
from datetime import UTC, datetime, timedelta


def _packed(family: int, address: str) -> bytes:
    try:
        return socket.inet_pton(family, address)
    except OSError:
        raise ValueError("is not an IP address") from None


def _ipv6_address(text: str) -> str:
    address, percent, zone = text.partition("%")
    return socket.inet_ntop(socket.AF_INET6, _packed(socket.AF_INET6, address)) + percent + zone


def _prefix(text: str) -> str:
    address, _, length = text.partition("/")
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    packed = _packed(family, address)
    host_bits = 8 * len(packed) - int(length)
    network = int.from_bytes(packed) >> host_bits << host_bits
    return f"{socket.inet_ntop(family, network.to_bytes(len(packed)))}/{int(length)}"


def _date_and_time(text: str) -> str:
    zone = "Z" if text.endswith("Z") else text[-6:]
    seconds, fraction = text[17:19], text[19 : -len(zone)]
    try:
        if int(seconds) > 60 or int(zone[4:] or 0) > 59:
            raise ValueError
        # Seconds are added, because a leap second is legal and datetime has none.
        moment = datetime.fromisoformat(f"{text[:17]}00{zone}") + timedelta(seconds=int(seconds))
        moment = moment.astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError("is not a date and time that exists") from None
    # "-00:00" says that the local offset is unknown (RFC 3339 section 4.3).
    return moment.isoformat()[:19] + fraction + (zone if zone == "-00:00" else "+00:00")


CANONICAL_FORMS: dict[str, Callable[[str], str]] = {
    "ietf-inet-types:domain-name": str.lower,
    "ietf-inet-types:ipv6-address": _ipv6_address,
    "ietf-inet-types:ipv4-prefix": _prefix,
    "ietf-inet-types:ipv6-prefix": _prefix,
    "ietf-yang-types:date-and-time": _date_and_time,
    "ietf-yang-types:hex-string": str.lower,
    "ietf-yang-types:mac-address": str.lower,
    "ietf-yang-types:phys-address": str.lower,
    "ietf-yang-types:uuid": str.lower,
}
