"""The bridge as the server's backend."""

from collections.abc import Mapping, Sequence

from bgp_bridge.northbound import MODULES
from bgp_bridge.northbound.bgp.part import Bgp
from bgp_bridge.northbound.dataplane import Dataplane
from bgp_bridge.northbound.evpn.part import Evpn
from bgp_bridge.northbound.explain import Explain
from bgp_bridge.northbound.fleet.part import Fleet
from bgp_bridge.northbound.flowspec import Flowspec
from bgp_bridge.northbound.part import Apply, Part
from bgp_bridge.northbound.sdwan.part import Sdwan
from bgp_bridge.northbound.tenants.part import Tenants
from nc_server.backend import Change, Host, Operation, StateProvider


class Bridge:
    """Implements `nc_server.backend.Backend` by passing each call to all of its parts.

    Making one opens nothing, so it also serves to check a configuration offline.
    """

    modules: Sequence[str] = MODULES

    def __init__(self) -> None:
        self.bgp = Bgp()
        self.flowspec = Flowspec(self.bgp.speaker, self.bgp.config_of)
        self.explain = Explain(self.flowspec.filters, self.flowspec.action_settings)
        self.fleet = Fleet(self.flowspec, self.bgp.speaker)
        self.tenants = Tenants(self.flowspec, self.explain, self.operations)
        self.realm_of = self.tenants.realm_of
        self._parts: list[Part] = [
            self.tenants,  # Before all that can refuse a rule.
            self.bgp,
            self.flowspec,
            Dataplane(self.bgp.speaker, self.flowspec),
            self.explain,
            self.fleet,
            Evpn(self.bgp.speaker, self.bgp.config_of),
            Sdwan(self.bgp.speaker, self.bgp.config_of),
        ]

    def prepare(self, change: Change) -> list[Apply]:
        """Let every part check a change before any part applies it."""
        return [part.prepare(change) for part in self._parts]

    def apply(self, plan: list[Apply]) -> None:
        """Put a stored change into effect."""
        for apply in plan:
            apply()

    def state(self) -> Mapping[str, StateProvider]:
        """The providers of operational state, by schema path."""
        return {path: each for part in self._parts for path, each in part.state().items()}

    def operations(self) -> Mapping[str, Operation]:
        """The handlers of RPCs and actions, by schema path."""
        return {path: each for part in self._parts for path, each in part.operations().items()}

    async def start(self, host: Host) -> None:
        """Start the rules first and the speaker last, so that nothing acts on a table too early."""
        others = [part for part in self._parts if part not in (self.flowspec, self.bgp)]
        for part in (self.flowspec, *reversed(others), self.bgp):
            await part.start(host)

    async def stop(self) -> None:
        """Stop the speaker first."""
        for part in self._parts:
            await part.stop()
