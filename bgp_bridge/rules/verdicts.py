"""The outcomes of staged rollout, kept across restarts.

The file lists what has *ended* its trial. A rule that it does not list in its present form is
tried, so no crash, failed write or lost file can release one.
"""

import hashlib
import logging
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from bgp_bridge.rules.own import OwnRule

log = logging.getLogger(__name__)

_TABLE = "CREATE TABLE IF NOT EXISTS verdict (rule TEXT PRIMARY KEY, form BLOB NOT NULL, held TEXT)"


class Verdict(NamedTuple):
    """How the trial of one form of a rule ended."""

    form: bytes
    held: str | None
    """Why the rule is held; None if it is released."""


def form_of(own: OwnRule) -> bytes:
    """A digest of all whose change can call for a new trial. It is the same in every process."""
    route, scope = own.forms[-1], own.terms.scope
    actions = sorted({type(action).__name__ for action in own.treatment.actions})
    reach = scope and (sorted(scope.addresses), sorted(scope.groups))
    text = repr((route.family.value, route.nlri, actions, reach))
    return hashlib.blake2b(text.encode(), digest_size=16).digest()


class VerdictFile:
    """Verdicts by rule name. It is SQLite, so that a write costs only what it changes."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> dict[str, Verdict]:
        """All verdicts. Raises sqlite3.Error."""
        with self._transaction() as db:
            rows = db.execute("SELECT rule, form, held FROM verdict")
            return {name: Verdict(form, held) for name, form, held in rows}

    def write(self, verdicts: Mapping[str, Verdict | None]) -> None:
        """Set or, for None, remove some verdicts. A failure is logged."""
        try:
            with self._transaction() as db:
                gone = ((name,) for name, verdict in verdicts.items() if not verdict)
                db.executemany("DELETE FROM verdict WHERE rule = ?", gone)
                kept = ((name, *verdict) for name, verdict in verdicts.items() if verdict)
                db.executemany("REPLACE INTO verdict VALUES (?, ?, ?)", kept)
        except sqlite3.Error as error:
            log.error("cannot write %s, so a restart may try rules again: %s", self.path, error)

    def delete(self) -> None:
        """Forget all verdicts. A failure is logged."""
        try:
            self.path.unlink(missing_ok=True)
        except OSError as error:
            log.error("cannot delete %s: %s", self.path, error.strerror)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.path)) as db, db:
            db.execute(_TABLE)
            yield db
