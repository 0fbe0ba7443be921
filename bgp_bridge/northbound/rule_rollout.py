"""The settings, status and action of staged rollout, and its file in the state folder."""

import pathlib
import sqlite3
import time

from bgp_bridge.northbound.rules import FLOWSPEC, rule_path, scope_from_data
from bgp_bridge.rules.groups import Changes
from bgp_bridge.rules.own import GroupOf, OwnRule
from bgp_bridge.rules.rollout import Rollout, RolloutConfig
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.rules.verdicts import VerdictFile
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Call, Change, StartupError
from nc_server.data.tree import EMPTY, Node, get_at
from nc_server.errors import DataError

_FILE = "rollout.db"
_DEFAULT_SOAK_SECONDS = 120


class RuleRollout:
    """Keeps a `Rollout` as configured, and its verdicts across restarts."""

    def __init__(self, table: RuleTable, speaker: Speaker) -> None:
        self.rollout = Rollout(table, speaker.neighbors(), time.monotonic)
        self._config: RolloutConfig | None = None
        self._file: VerdictFile | None = None
        speaker.subscribe(self.rollout)

    def apply(self, change: Change, changes: Changes, group_of: GroupOf) -> None:
        """Call just before the rule table gets the changes."""
        node = get_at(change.after, (FLOWSPEC, "rollout"))
        old, self._config = self._config, None
        if node is not None:
            canaries = scope_from_data(node.get("canaries", EMPTY))
            soak_time = node.get("soak-time", _DEFAULT_SOAK_SECONDS)
            self._config = RolloutConfig(canaries, soak_time, group_of)
        if self._file is None:
            return  # Of the rules that are loaded at start-up, the file says which are new.
        if old and not self._config:
            self._file.delete()
        self.rollout.configure(self._config)
        self.rollout.stage(changes)

    def start(self, state_dir: pathlib.Path) -> None:
        """Read the file. Call it before any rule is sent or installed."""
        file = self._file = VerdictFile(state_dir / _FILE)
        self.rollout.save = file.write
        if self._config is None:
            file.delete()
            return
        try:
            verdicts = file.read()
        except sqlite3.Error as error:
            advice = "delete it to try every rule again"
            raise StartupError(f"{file.path} cannot be read: {error}; {advice}") from None
        self.rollout.restore(self._config, verdicts)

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
