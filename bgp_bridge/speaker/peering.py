"""An established session: its routes in and its routes out."""

import asyncio
from dataclasses import dataclass, field, replace
from weakref import WeakValueDictionary

from bgp_bridge.speaker.config import Identity, NeighborConfig
from bgp_bridge.speaker.connection import Connection, Crowd
from bgp_bridge.speaker.export import Exporter, Terms
from bgp_bridge.speaker.intake import Intake
from bgp_bridge.speaker.negotiation import Agreement
from bgp_bridge.speaker.offers import Offers
from bgp_bridge.speaker.outbox import Outbox
from bgp_bridge.speaker.restart import Deferral
from bgp_bridge.speaker.router import Router
from bgp_bridge.speaker.routes import Audience, Source
from bgp_bridge.speaker.statistics import Statistics
from bgp_bridge.speaker.suspects import Suspects
from bgp_bridge.speaker.validation import VALIDATING_FAMILIES
from bgp_bridge.speaker.writer import UpdateWriter
from bgp_bridge.wire.family import Family, families_by_number


@dataclass(slots=True)
class Commons:
    """What the speaker shares with all its neighbours."""

    router: Router = field(default_factory=Router)
    deferral: Deferral = field(default_factory=Deferral)
    exporters: WeakValueDictionary[Terms, Exporter] = field(default_factory=WeakValueDictionary)
    crowd: Crowd = field(default_factory=Crowd)


class Peering:
    """Lives from Established to the end of the session."""

    def __init__(
        self,
        commons: Commons,
        address: str,
        identity: Identity,
        config: NeighborConfig,
        connection: Connection,
        agreement: Agreement,
        statistics: Statistics,
        suspects: Suspects,
    ) -> None:
        self.connection = connection
        self.agreement = agreement
        self._commons = commons
        self._identity = identity
        self._config = config
        router, remote = commons.router, agreement.remote
        by_number = families_by_number(identity.codepoints)
        self.families = {number: by_number[number] for number in agreement.families}
        self.complete: set[Family] = set()
        """The families whose End-of-RIB has been received."""
        external, profile = remote.asn != identity.asn, config.session.profile
        codepoints = identity.codepoints
        name = connection.certificate.name if connection.certificate else None
        self.source = Source(
            address, remote.router_id, remote.asn, external, profile, codepoints, peer_name=name
        )
        self.intake = Intake(
            router,
            self.source,
            identity,
            config,
            self.families,
            statistics,
            four_octet_as=remote.four_octet_as,
        )
        numbers = {family: number for number, family in self.families.items()}
        audience = Audience(
            address, config.group, frozenset(numbers), profile, codepoints, external, name
        )
        self.offers = Offers(router, audience, self._exporter(), connection.local_address)
        self.writer = UpdateWriter(
            router, connection.write, numbers, agreement.max_length, statistics, suspects
        )
        self.outbox = Outbox(router, self.offers, self.writer, self._may_finish)
        if not VALIDATING_FAMILIES.isdisjoint(numbers):
            router.expect_revalidation()
        self._apply()
        self.outbox.everything_changed()
        router.listeners.append(self.outbox)
        self._task = asyncio.create_task(self._send())

    def restartable(self, *, preserved_only: bool = False) -> set[Family]:
        """The families for which the neighbour announced graceful restart."""
        capability = self.agreement.graceful_restart
        listed = capability.families if capability else {}
        return {
            family
            for number, family in self.families.items()
            if number in listed and (listed[number] or not preserved_only)
        }

    def reconfigure(self, config: NeighborConfig) -> bool:
        """Take on settings that need no restart. Tell whether what we send may change."""
        old, self._config = self._config, config
        self._apply()
        sending = config.export_policy, config.group, config.client
        if (old.export_policy, old.group, old.client) == sending:
            return False
        self.outbox.everything_changed()
        return True

    def end(self) -> None:
        """Stop sending."""
        self._task.cancel()
        self._commons.router.listeners.remove(self.outbox)

    def _apply(self) -> None:
        config, offers = self._config, self.offers
        self.intake.config = config
        self._commons.router.adopt(self.source, config)
        if offers.audience.group != config.group:
            offers.audience = replace(offers.audience, group=config.group)
        offers.exporter = self._exporter()
        offers.client = config.client
        offers.relays = config.export_policy.relays(external=self.source.external)

    def _exporter(self) -> Exporter:
        terms = Terms(
            self._identity,
            self.source.external,
            self.agreement.remote.four_octet_as,
            self.agreement.max_length,
            self.source.profile,
            self._config.export_policy,
        )
        exporter = Exporter(terms, self._commons.router.handlers, self._commons.router.rib)
        return self._commons.exporters.setdefault(terms, exporter)

    def _may_finish(self) -> bool:
        if self.agreement.graceful_restart is None:
            return True
        held = self._commons.deferral.holds(self.source.address, self._config, self._identity)
        return not held and self._commons.router.idle

    async def _send(self) -> None:
        try:
            await self.outbox.run()
        except ConnectionError:
            pass  # The connection reports its own end.
        except Exception:
            self.connection.crash()
