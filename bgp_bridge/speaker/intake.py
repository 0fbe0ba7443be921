"""Turns one session's UPDATEs into paths, with the error handling of RFC 7606."""

import logging
import struct
from collections.abc import Iterator, Mapping, Sequence

from bgp_bridge.caching import sized_cache
from bgp_bridge.flow.conflicts import overruled_operations
from bgp_bridge.speaker.config import Identity, LimitAction, NeighborConfig
from bgp_bridge.speaker.judging import Case, Judge
from bgp_bridge.speaker.router import Router
from bgp_bridge.speaker.routes import Source
from bgp_bridge.speaker.statistics import BadMessage, Statistics
from bgp_bridge.wire.attribute_codec import decode_attributes
from bgp_bridge.wire.attribute_reader import AttributeReader
from bgp_bridge.wire.attributes import PathAttributes, neighbor_as
from bgp_bridge.wire.errors import ErrorCode, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import decode_actions
from bgp_bridge.wire.messages import Cease, MessageType, Notification, frame
from bgp_bridge.wire.open import FamilyNumber
from bgp_bridge.wire.sdwan_secrets import without_keys
from bgp_bridge.wire.update import Block, split_update

log = logging.getLogger(__name__)


class TooManyRoutes(Exception):
    """The neighbour passed its route limit, and the session must end."""

    def __init__(self, family: FamilyNumber, maximum: int) -> None:
        super().__init__(f"the neighbor sent more than {maximum} routes")
        data = struct.pack("!HBI", *family, maximum)  # RFC 4486 section 4
        self.notification = Notification(ErrorCode.CEASE, Cease.ROUTE_LIMIT, data)


class Intake:
    """The receiving half of an established session."""

    def __init__(
        self,
        router: Router,
        source: Source,
        identity: Identity,
        config: NeighborConfig,
        families: Mapping[FamilyNumber, Family],
        statistics: Statistics,
        *,
        four_octet_as: bool,
    ) -> None:
        self.config = config
        self._router = router
        self._source = source
        self._identity = identity
        self._families = families
        self._statistics = statistics
        self._four_octet_as = four_octet_as
        self._reader = AttributeReader(four_octet_as=four_octet_as, external=source.external)
        self._faults = 0
        self._clashes = 0
        self._body = b""
        # Neighbours repeat the same attributes in UPDATE after UPDATE.
        self._case = sized_cache(1024, lambda _judge, _family, _hop, data: len(data))(self._decode)

    def receive(self, body: bytes) -> Family | None:
        """Apply an UPDATE. If it is an End-of-RIB marker, return its family.

        Raises SessionReset, before anything is applied, or TooManyRoutes.
        """
        self._body = body
        update = split_update(body)
        if not update.announced and (finished := update.end_of_rib):
            return self._families.get(finished)
        announced = self._split(update.announced)
        for family, _, nlris in self._split(update.withdrawn) if update.withdrawn else ():
            # Beside announced routes, the attributes are theirs.
            if update.attributes and not update.announced:
                self._mark(family, nlris, update.attributes)
            self._withdraw(family, nlris)
        for family, block, nlris in announced:
            judge = self._router.judges[self._source]
            try:
                case, discarded = self._case(judge, family, block.next_hop, update.attributes)
            except TreatAsWithdraw as error:
                self._reject(family, nlris, error)
                continue
            if discarded:
                self._statistics.attributes_discarded += len(discarded)
                self._record("; ".join(discarded), "attribute-discard")
            if case is None:
                self._statistics.looped_routes += len(nlris)
                self._withdraw(family, nlris)
            else:
                self._announce(family, block, nlris, case)
        return None

    def _split(self, blocks: Sequence[Block]) -> list[tuple[Family, Block, list[bytes]]]:
        parts = []
        for block in blocks:
            if family := self._families.get(block.family):
                nlris = self._router.handlers[family].split(block.nlri, self._source.profile)
                parts.append((family, block, nlris))
            else:
                self._statistics.updates_ignored += 1
        return parts

    def _decode(
        self, judge: Judge, family: Family, next_hop: bytes | None, data: bytes
    ) -> tuple[Case | None, Sequence[str]]:
        """The routes' case, or None if they have looped; and what was discarded."""
        source = self._source
        attributes, discarded = self._reader.decode(data, next_hop)
        if source.external:
            self._check_external_path(attributes)
        attributes = self._router.handlers[family].check_attributes(attributes, source)
        if attributes.container and family.flow_version == 2:
            self._log_clash(family, attributes)
        return None if self._has_looped(attributes) else judge.case(family, attributes), discarded

    def _log_clash(self, family: Family, attributes: PathAttributes) -> None:
        """As draft-hares-idr-fsv2-ip-basic-00 section 3.2.3.3 requires; paced like `_record`."""
        source = self._source
        actions, chain, _ = decode_actions(family, attributes, source.profile, source.codepoints)
        if clash := next(overruled_operations(actions, chain), None):
            self._clashes += 1
            if self._clashes.bit_count() == 1:
                log.warning(
                    "neighbor %s: %s: %s (%d so far)",
                    *(source.address, family, clash.reason, self._clashes),
                )

    def _check_external_path(self, attributes: PathAttributes) -> None:
        path, peer_as = attributes.as_path, self._source.peer_as
        if any(segment.is_confederation for segment in path):  # RFC 5065 section 5
            raise TreatAsWithdraw("the AS_PATH from an external neighbor names a confederation")
        # An empty path would pass for that of a local route, wherever it was reflected to.
        if not path or (self.config.session.enforce_first_as and neighbor_as(path) != peer_as):
            raise TreatAsWithdraw(f"the AS_PATH does not start with the neighbor's AS {peer_as}")

    def _has_looped(self, attributes: PathAttributes) -> bool:
        identity = self._identity
        for segment in attributes.as_path:
            if identity.asn in segment.numbers:
                return True
        return (
            attributes.originator_id == identity.router_id
            or identity.cluster_id in attributes.cluster_list
        )

    def _announce(self, family: Family, block: Block, nlris: list[bytes], case: Case) -> None:
        router = self._router
        handler = router.handlers[family]
        limited = self.config.limit.maximum is not None
        if not limited and (path := case.path_of_all(nlris)):
            router.store_rules(family, nlris, path)
            return
        for nlri in nlris:
            key = handler.key(nlri)
            if limited and not self._has_room(family, block, key):
                continue
            try:
                router.store(family, key, case.path(key, nlri))
            except TreatAsWithdraw as error:
                self._reject(family, [nlri], error)
        if handler.marks_withdrawals and router.marks:
            for key in self._valid_keys(family, nlris):
                router.marks.set(family, key, ())

    def _valid_keys(self, family: Family, nlris: list[bytes]) -> Iterator[bytes]:
        """Only a neighbour whose route is in use has a say in how it is withdrawn."""
        for key in map(self._router.handlers[family].key, nlris):
            paths = self._router.rib.paths(family, key)
            if any(path.valid and path.source.address == self._source.address for path in paths):
                yield key

    def _mark(self, family: Family, nlris: list[bytes], data: bytes) -> None:
        handler = self._router.handlers[family]
        if not handler.marks_withdrawals:
            return
        try:
            decoded = decode_attributes(data, four_octet_as=self._four_octet_as, complete=False)
        except TreatAsWithdraw as error:
            self._statistics.attributes_discarded += 1
            self._record(f"{family}: on a withdrawal, {error}", "attribute-discard")
            return
        if mark := handler.mark_of(decoded.attributes, self._source):
            for key in self._valid_keys(family, nlris):
                self._router.marks.set(family, key, mark)

    def _has_room(self, family: Family, block: Block, key: bytes) -> bool:
        rib, limit = self._router.rib, self.config.limit
        if limit.maximum is None or rib.count(self._source) < limit.maximum:
            return True
        if key in rib.held(self._source, family):
            return True
        self._statistics.routes_over_limit += 1
        if limit.action is LimitAction.RESET:
            raise TooManyRoutes(block.family, limit.maximum)
        return False

    def _withdraw(self, family: Family, nlris: list[bytes]) -> None:
        key = self._router.handlers[family].key
        for nlri in nlris:
            self._router.drop(family, key(nlri), self._source.address)

    def _reject(self, family: Family, nlris: list[bytes], error: TreatAsWithdraw) -> None:
        self._statistics.treated_as_withdraw += len(nlris)
        self._record(f"{family}: {error}", "treat-as-withdraw")
        self._withdraw(family, nlris)

    def _record(self, reason: str, handling: str) -> None:
        message = without_keys(frame(MessageType.UPDATE, self._body))
        self._statistics.last_bad_message = BadMessage(reason, handling, message)
        self._faults += 1
        # Logged at each power of two, so that a neighbour cannot fill the disk.
        if self._faults.bit_count() == 1:
            log.warning(
                "neighbor %s: fault %d of this session, %s: %s; message %s",
                self._source.address,
                self._faults,
                handling,
                reason,
                message.hex(),
            )
