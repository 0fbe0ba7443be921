"""YANG data on one line, for tables and events."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime

from flowconf.client.values import Change, Installation, Json

_PREFIXES = {"destination-prefix": "to", "source-prefix": "from"}
_BOOKKEEPING = ("position", "order", "source", "dependency-chain")
_RATE_UNITS = {"bits-per-second": "bit/s", "bytes-per-second": "B/s", "packets-per-second": "pps"}
_LONGEST_NAME = 120


def words(data: Json) -> str:
    """Write the members of any node: `protocol udp port 53,123 inner(ttl 1)`."""
    return " ".join(word for name, value in data.items() for word in _member(name, value))


def _member(member: str, value: object) -> Iterator[str]:
    name = member.rpartition(":")[2]
    if value == [None]:
        yield name
    elif isinstance(value, dict):
        units = _RATE_UNITS.keys() & value if name == "rate-limit" else ()
        rates = [f"{name} {value[unit]} {_RATE_UNITS[unit]}" for unit in units]
        yield from rates or [f"{name}({words(value)})"]
    elif isinstance(value, list) and any(isinstance(entry, dict) for entry in value):
        yield from (f"{name}({words(entry)})" for entry in value)
    else:
        yield f"{_PREFIXES.get(name, name)} {value_text(value)}"


def value_text(value: object) -> str:
    """Write any value. Text that could pass for several values is quoted."""
    if isinstance(value, dict):
        return words(value)
    if isinstance(value, list):
        return ",".join(map(value_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    text = "" if value is None else str(value).removeprefix("flowconf-bgp:")
    return json.dumps(text, ensure_ascii=False) if set(text) & set(' ,()"') else text


def match_text(rule: Json) -> str:
    """Write what a rule or a filter matches. A prefix speaks for its IP version."""
    match = rule.get("match", {})
    header = match.get("ipv4") or match.get("ipv6") or {}
    text = words(header if len(match) == 1 and header.keys() & _PREFIXES else match)
    distinguisher = rule.get("route-distinguisher")
    return f"rd {distinguisher} {text}" if distinguisher else text


def name_for(rule: Json) -> str:
    """Make a name that needs no quotes in a shell, and that only the same match would get."""
    text = match_text(rule)
    plain = re.sub(r"[^\w.:/,]+", "-", text).strip("-")
    if plain == text.replace(" ", "-") and len(plain) <= _LONGEST_NAME:
        return plain
    return f"{plain[:_LONGEST_NAME]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def actions_text(rule: Json) -> str:
    """Write what a rule or a filter does."""
    parts = [words(rule.get("actions", {}))]
    chain = rule.get("action-chain")
    if isinstance(chain, dict):
        steps = ({k: v for k, v in step.items() if k != "order"} for step in chain.get("step", []))
        parts.append(f"chain({' then '.join(map(words, steps))})")
    elif chain:
        parts.append(f"chain {value_text(chain)}")
    text = " ".join(filter(None, parts))
    defaults = (entry for entry in rule.get("effective-action", []) if not text)
    plain = ({k: v for k, v in entry.items() if v == [None]} for entry in defaults)
    return text or " ".join(f"{words(entry)} (by default)" for entry in plain if entry)


def steps_text(holder: Json) -> str:
    """Write the actions of a hit or a result of `explain`."""
    steps = holder.get("action", [])
    return " then ".join(
        words({k: v for k, v in s.items() if k not in _BOOKKEEPING}) for s in steps
    )


def installation_cells(installation: Installation) -> tuple[object, ...]:
    """Return the cells under "installation", "packets" and "bytes"."""
    return installation.state, installation.packets, installation.bytes


def time_text(moment: datetime | None) -> str | None:
    """Write a time in UTC, to the second."""
    if moment is None:
        return None
    with suppress(OverflowError):
        moment = moment.astimezone(UTC)
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


def change_lines(changes: Iterable[Change]) -> Iterator[str]:
    """Write each difference: + for what is new, - for what goes, and ~ for what changes."""
    for change in changes:
        before, after = value_text(change.before), value_text(change.after)
        if change.operation == "create":
            yield f"+ {change.path} {after}".rstrip()
        elif change.operation == "delete":
            yield f"- {change.path} {before}".rstrip()
        else:
            yield f"~ {change.path} {f'{before} -> {after}' if before or after else 'is moved'}"
