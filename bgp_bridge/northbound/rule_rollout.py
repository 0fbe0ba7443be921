"""The settings, status and action of staged rollout, and its file in the state folder."""

import json
import logging
import pathlib
import time

from bgp_bridge.northbound.rules import FLOWSPEC, rule_path, scope_from_data
from bgp_bridge.rules.groups import Changes
from bgp_bridge.rules.own import OwnRule
from bgp_bridge.rules.rollout import Rollout, RolloutConfig
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Call, Change, StartupError
from nc_server.data.tree import EMPTY, Node, get_at
from nc_server.datastore.folder import replacing
from nc_server.errors import DataError

log = logging.getLogger(__name__)

_FILE = "rollout.json"
_DEFAULT_SOAK_SECONDS = 120


class RuleRollout:
    """Keeps a `Rollout` as configured, and its unreleased rules across restarts."""

    def __init__(self, table: RuleTable, speaker: Speaker) -> None:
        self.rollout = Rollout(table, speaker.neighbors(), time.monotonic)
        self.rollout.save = self._save
        self._file: pathlib.Path | None = None
        speaker.subscribe(self.rollout)

    def apply(self, change: Change, changes: Changes) -> None:
        """Call just before the rule table gets the changes."""
        node = get_at(change.after, (FLOWSPEC, "rollout"))
        config = None
        if node is not None:
            canaries = scope_from_data(node.get("canaries", EMPTY))
            config = RolloutConfig(canaries, node.get("soak-time", _DEFAULT_SOAK_SECONDS))
        self.rollout.configure(config)
        # Of the rules that are loaded at start-up, the file says which are new.
        if self._file or not change.restored:
            self.rollout.stage(changes)

    def start(self, state_dir: pathlib.Path) -> None:
        """Read the file, before the speaker sends anything."""
        file = state_dir / _FILE
        try:
            if file.exists():
                self.rollout.restore(dict(json.loads(file.read_text())))
        except (OSError, TypeError, ValueError) as error:
            advice = "delete it to release every rule"
            raise StartupError(f"{file} cannot be read: {error}; {advice}") from None
        self._file = file
        self._save()

    def _save(self) -> None:
        if self._file is None:
            return
        try:
            if self.rollout.unreleased:
                with replacing(self._file) as file:
                    file.write_text(json.dumps(self.rollout.unreleased))
            else:
                self._file.unlink(missing_ok=True)
        except OSError as error:
            log.error("a restart would not know which rules are staged: %s", error)

    def status(self, own: OwnRule) -> Node:
        """The nodes of the grouping `rollout-status`."""
        status = self.rollout.status(own)
        if status is None:
            return EMPTY
        stage, reason = status
        return {"rollout": {"state": stage.value} | ({"reason": reason} if reason else {})}

    async def resume(self, call: Call) -> None:
        """The action `resume-rollout`."""
        (name,) = call.keys
        if name not in self.rollout.unreleased:
            raise DataError("data-missing", "the rule is released already", path=rule_path(name))
        self.rollout.resume(name, skip_canaries=call.input["skip-canaries"])
