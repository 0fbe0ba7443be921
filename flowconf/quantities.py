"""Rates and durations as people type them."""

import re
from datetime import timedelta
from decimal import Decimal

from flowconf.errors import Refused

_RATE = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?([kKmMgGtT]?)([A-Za-z/]+)")
_SCALES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
# A lone "b" is left out: people mean bits by it as often as bytes, which are eight times more.
_UNITS = {
    "bits-per-second": ("bit", "bits", "bit/s", "bits/s", "bps", "b/s"),
    "bytes-per-second": ("B", "B/s", "Bps", "byte", "bytes", "byte/s", "bytes/s"),
    "packets-per-second": ("pps", "PPS", "p/s", "packets", "packets/s"),
}
_SECONDS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}
_DURATION_PART = re.compile(r"([0-9]{1,9})([wdhms])")
_LONGEST = timedelta(days=36500)


def parse_rate(text: str) -> tuple[str, Decimal]:
    """Read `10Mbit`, `1.5MB` or `20kpps` as a leaf of `rate-limit` and its value."""
    found = _RATE.fullmatch(text.strip())
    for leaf, spellings in _UNITS.items():
        if found and found[3] in spellings:
            return leaf, Decimal(found[1]) * _SCALES[found[2].lower()]
    raise Refused(f"{text!r} is not a rate with its unit, such as 10Mbit, 500kB or 1000pps")


def parse_duration(text: str) -> timedelta:
    """Read `90s`, `30m` or `1h30m`; a bare number is in seconds."""
    spelt = f"{text}s" if text.isdigit() else text
    parts = _DURATION_PART.findall(spelt)
    seconds = sum(int(number) * _SECONDS[unit] for number, unit in parts)
    if "".join(map("".join, parts)) != spelt or not 0 < seconds <= _LONGEST.total_seconds():
        raise Refused(f"{text!r} is not a duration, such as 90s, 30m, 1h30m or 7d")
    return timedelta(seconds=seconds)
