"""The part of the backend that serves flowconf-flowspec."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from bgp_bridge.flow.chain import ActionSettings
from bgp_bridge.northbound.filter_state import FilterState
from bgp_bridge.northbound.part import Apply, Part
from bgp_bridge.northbound.rule_config import RuleConfig
from bgp_bridge.northbound.rule_events import RuleEvents
from bgp_bridge.northbound.rule_guards import RuleGuards
from bgp_bridge.northbound.rule_lifetimes import ADD_RULE, add_rule, purge
from bgp_bridge.northbound.rule_neighbors import RuleNeighbors
from bgp_bridge.northbound.rule_operations import RuleOperations
from bgp_bridge.northbound.rule_preview import preview
from bgp_bridge.northbound.rule_rollout import RuleRollout
from bgp_bridge.northbound.rule_status import RuleStatus
from bgp_bridge.northbound.rules import FLOWSPEC
from bgp_bridge.rules.filter import LAST_ORDER
from bgp_bridge.rules.filters import FilterTable
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.config import SpeakerConfig
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Call, Change, Host, Operation, StateProvider
from nc_server.data.tree import Node, get_at

# The loop's timers follow a monotonic clock, so a step of the wall clock must be looked for.
_CLOCK_CHECK_SECONDS = 1.0


class Flowspec(Part):
    """Configured rules on their way to the speaker, and the state of all filters."""

    def __init__(self, speaker: Speaker, bgp_of: Callable[[Node], SpeakerConfig | None]) -> None:
        """`bgp_of` reads the speaker's configuration from a whole tree."""
        self._speaker = speaker
        self._bgp_of = bgp_of
        self.rules = RuleTable(time.time())
        self.filters = FilterTable(self.rules, speaker.rib)
        self.config = RuleConfig(self.rules)
        self.filter_state = FilterState(self.filters, self.action_settings)
        self.status = RuleStatus(self.rules, speaker, self.filter_state, self.action_settings)
        self.events = RuleEvents(self.rules, self.filters, self.status)
        self._operations = RuleOperations(self.config, self.filters)
        self._guards = RuleGuards(self.rules, speaker, bgp_of)
        self._rollout = RuleRollout(self.rules, speaker)
        self._neighbors = RuleNeighbors(self.rules, speaker)
        self.status.additions.append(self._rollout.status)
        self._host: Host | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._rescheduled = asyncio.Event()
        self.rules.subscribe(lambda names: speaker.refresh(self.rules, names))
        speaker.add_originator(self.rules)
        speaker.subscribe(self.filters)
        speaker.subscribe(self.events)

    def action_settings(self) -> ActionSettings:
        """The settings in effect."""
        return self.config.context.settings

    def prepare(self, change: Change) -> Apply:
        """Compile and check the rules that a change touches."""
        plan = self.config.prepare(change, self._bgp_of(change.after))
        situation = self._guards.prepare(change, plan.revision)
        fsv1_order = get_at(change.after, (FLOWSPEC, "fsv1-start-order")) or LAST_ORDER

        def apply() -> None:
            self._rollout.apply(change, plan.revision.changes, situation.groups.get)
            settings = self.action_settings()
            self.config.apply(plan)
            if settings != self.action_settings():
                self.events.settings_changed()
            self._neighbors.apply(change)
            self._guards.apply(change, situation, plan.context.settings)
            self.filters.set_fsv1_order(fsv1_order)
            self._rescheduled.set()

        return apply

    def state(self) -> Mapping[str, StateProvider]:
        """Rule status and the filter table."""
        return {
            f"/{FLOWSPEC}/rule/status": self.status.full,
            f"/{FLOWSPEC}/filters": self.filter_state.container,
        }

    def operations(self) -> Mapping[str, Operation]:
        """The RPCs and actions of the module."""
        return {
            "/flowconf-flowspec:encode-rule": self._operations.encode_rule,
            "/flowconf-flowspec:decode-nlri": self._operations.decode_nlri,
            "/flowconf-flowspec:preview": self._preview,
            f"/{ADD_RULE}": self._add_rule,
            f"/{FLOWSPEC}/rule/resume-rollout": self._rollout.resume,
            f"/{FLOWSPEC}/filters/filter/adopt": self._adopt,
        }

    async def _preview(self, call: Call) -> Node:
        def updates(change: Change) -> Node:
            plan = self.config.prepare(change, self._bgp_of(change.after))
            self._guards.prepare(change, plan.revision)
            return preview(self.rules, plan.revision, self._speaker, call.may_read)

        return await call.rehearse(updates)

    async def _add_rule(self, call: Call) -> Node:
        assert self._host
        return await add_rule(self._host.schema, call)

    async def _adopt(self, call: Call) -> None:
        assert self._host
        await self._operations.adopt(self._host.schema, call)

    async def start(self, host: Host) -> None:
        """Start the clock of the rules, and the reports of their changes."""
        self._host = host
        self.rules.advance(time.time())
        self._rollout.start(host.state_dir)
        jobs = (self._tick(), self.events.run(host), purge(self.rules, host))
        self._tasks = [asyncio.create_task(job) for job in jobs]

    async def stop(self) -> None:
        """End the background work."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _tick(self) -> None:
        while True:
            self._rescheduled.clear()
            delay = min(self.rules.next_deadline() - time.time(), _CLOCK_CHECK_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout(delay):
                    await self._rescheduled.wait()
            self.rules.advance(time.time())
            self._rollout.rollout.release_due()
