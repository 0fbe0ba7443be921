"""Which filters the kernel should hold, and why the others are left out."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from bgp_bridge.dataplane.compiler import Compiled, Compiler, Translation, kernel_name
from bgp_bridge.dataplane.settings import Site
from bgp_bridge.flow.algebra import could_overlap
from bgp_bridge.flow.chain import Result
from bgp_bridge.flow.match_index import MatchIndex
from bgp_bridge.flow.treatment import Treatment, treatment_of
from bgp_bridge.rules.filter import Filter
from bgp_bridge.rules.filters import FilterTable
from bgp_bridge.rules.installation import InstallationState

HELD_BACK = "it is held back, because an earlier accept that overlaps it cannot be installed"


class Wanted(NamedTuple):
    """A filter in force, as it was when it was translated."""

    entry: Filter
    translation: Translation
    compiled: Compiled | None
    treatment: Treatment


class Selection:
    """Follows the filter table at the cost of what changes in it."""

    def __init__(self, table: FilterTable, pause: Callable[[], None]) -> None:
        self._table, self._pause = table, pause
        self._compiler: Compiler | None = None
        self.stale: set[str] = set()
        """The ids of filters that may have changed since `update`."""
        self.wanted: dict[str, Wanted] = {}
        self.retained: dict[str, Compiled] = {}
        """Filters from before the restart that have not been received again."""
        self.refused: dict[str, str] = {}
        """What nft said of the filters that it would not take."""
        self.held: dict[str, str] = {}
        """Why filters are held back."""
        self._own: dict[str, Compiled] = {}
        self._received: dict[str, Compiled] = {}
        self._untranslated: set[str] = set()
        self._gaps: dict[str, Wanted] = {}
        self._unchecked: set[str] = set()

    @property
    def site(self) -> Site | None:
        """What the filters were last translated for."""
        return self._compiler.site if self._compiler else None

    def update(self, site: Site) -> set[str]:
        """Take in all changes, and return the ids concerned."""
        changed = set()
        if self._compiler is None or self._compiler.site is not site:
            self._compiler = Compiler(site)
            self.stale.update(self.wanted, (entry.id for entry in self._table))
            self.wanted = {}
        self._table.catch_up(self._pause)
        while self.stale:
            filter_id = self.stale.pop()
            self._translate(filter_id, self._compiler)
            changed.add(filter_id)
            self._pause()
            if not self.stale:
                # So that a change that came during a pause is not taken in by halves.
                self._table.catch_up(self._pause)
        self._unchecked |= changed
        return changed

    def _translate(self, filter_id: str, compiler: Compiler) -> None:
        for index in (self.wanted, self.refused, self._own, self._received):
            index.pop(filter_id, None)
        self._untranslated.discard(filter_id)
        entry = self._table.get(filter_id)
        if entry is None or self._table.obstacle(entry):
            return
        self.retained.pop(filter_id, None)
        key, translation = compiler.translate(entry.rule)
        compiled = None
        if template := translation.template:
            name = kernel_name(filter_id)
            compiled = Compiled(entry.order, entry.rank, filter_id, name, key, template)
            (self._own if entry.owner else self._received)[filter_id] = compiled
        elif translation.installation.state is InstallationState.FAILED:
            self._untranslated.add(filter_id)
        treatment = treatment_of(entry.rule, compiler.site.settings.actions)
        self.wanted[filter_id] = Wanted(entry, translation, compiled, treatment)

    def refuse(self, errors: Mapping[str, str]) -> None:
        """Leave out the filters that nft would not take."""
        for filter_id, error in errors.items():
            if self.retained.pop(filter_id, None) is None:
                self.refused[filter_id] = f"nftables refused it: {error}"

    def choose(self) -> tuple[dict[str, Compiled], dict[str, Compiled]]:
        """The own filters to install, and the received ones."""
        self._hold_back()
        own, received = self._own.copy(), self.retained | self._received
        for filter_id in (*self.refused, *self.held):
            own.pop(filter_id, None)
            received.pop(filter_id, None)
        return own, received

    def _hold_back(self) -> None:
        """Without an accept, later filters would harm the very packets that it is there for."""
        missing = (self.wanted[key] for key in (*self._untranslated, *self.refused))
        gaps = {m.entry.id: m for m in missing if _is_gap(m)}
        check, self._unchecked = self._unchecked, set()
        if gaps != self._gaps:
            self._gaps, self.held, check = gaps, {}, set(self.wanted) if gaps else set()
        if not gaps:
            return
        index: MatchIndex[Wanted] = MatchIndex(lambda gap: gap.entry.rule.match)
        for gap in gaps.values():
            index.add(gap)
        for filter_id in check:
            self.held.pop(filter_id, None)
            later = self.wanted.get(filter_id)
            if later and later.compiled and not later.treatment.idle:
                accepts = index.overlapping(later.entry.rule.match)
                if any(_shields(accept, later) for accept in accepts):
                    self.held[filter_id] = HELD_BACK
            self._pause()


def _is_gap(missing: Wanted) -> bool:
    """Whether a filter that is not installed was to let its packets through.

    One whose action failed is not: its failure mode has said what becomes of them.
    """
    failed = any(step.result is Result.FAILED for step in missing.translation.steps)
    return missing.treatment.accepts and not (failed and missing.compiled is None)


def _shields(accept: Wanted, later: Wanted) -> bool:
    return (
        accept.entry[:3] < later.entry[:3]
        and accept.translation.scope.meets(later.translation.scope)
        and could_overlap(accept.entry.rule.match, later.entry.rule.match)
    )
