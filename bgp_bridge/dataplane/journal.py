"""Remembers the received filters that are installed, for the time after a restart.

It need not outlast the kernel's table, so it is never synced.
"""

import json
import logging
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from bgp_bridge.dataplane.compiler import Compiled, Key, Template
from bgp_bridge.dataplane.ruleset import differing

log = logging.getLogger(__name__)

_SLACK = 1000


class Journal:
    """One line of JSON for each filter that comes, and one for each that goes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: Mapping[str, Compiled] | None = None
        self._lines = 0

    def read(self, pause: Callable[[], None]) -> dict[str, Compiled]:
        """The filters that it names. A line that was cut short is left out."""
        filters = {}
        try:
            lines = self.path.read_bytes().splitlines()
        except OSError:
            return {}
        for line in lines:
            try:
                filter_id, *rest = json.loads(line)
                if rest:
                    filters[filter_id] = _compiled(filter_id, *rest)
                else:
                    filters.pop(filter_id, None)
            except (ValueError, TypeError):
                log.warning("%s has a damaged line", self.path)
            pause()
        return filters

    def write(self, filters: Mapping[str, Compiled], pause: Callable[[], None]) -> None:
        """Name exactly these filters. A failure is logged, and holds up no filter."""
        afresh = self._written is None or self._lines > 2 * len(filters) + _SLACK
        old, self._written = {} if afresh else self._written or {}, None
        lines = [json.dumps([key]) + "\n" for key in old.keys() - filters.keys()]
        shared = cache(json.dumps)
        for key, each in differing(filters, old).items():
            own = json.dumps([key, each.order, each.rank.hex(), each.name, each.key])
            lines.append(f"{own[:-1]}, {shared(each.template)}]\n")
            pause()
        target = self.path.with_suffix(".new") if afresh else self.path
        try:
            with target.open("w" if afresh else "a") as file:
                file.writelines(lines)
            target.replace(self.path)
        except OSError as error:
            log.warning("received filters may not outlast a restart: %s", error)
            return
        self._written, self._lines = filters, len(lines) + (0 if afresh else self._lines)

    def remove(self) -> None:
        """Forget everything."""
        self._written = None
        self.path.unlink(missing_ok=True)


def _compiled(filter_id: str, order: int, rank: str, name: str, key: Any, text: Any) -> Compiled:
    template = Template(*_tuples(text))
    return Compiled(order, bytes.fromhex(rank), filter_id, name, key and Key(*key), template)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
