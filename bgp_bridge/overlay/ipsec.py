"""The IPsec SAs that an edge offers, and what two edges agree on.

Nothing is negotiated: offers match or there is no tunnel (draft-ietf-idr-sdwan-edge-discovery-13,
section 10.2). Keys and nonces stay out of every `repr`, and so out of logs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, TypeVar

T = TypeVar("T")

_KEY_LENGTH = b"\x80\x0e"  # RFC 7296 section 3.3.5


class TransformType(IntEnum):
    """The types of IKEv2 transform that a proposal may have."""

    ENCRYPTION = 1
    INTEGRITY = 3
    EXTENDED_SEQUENCE_NUMBERS = 5


class IpsecProtocol(IntEnum):
    """The transform of a simplified SA."""

    AH = 1
    ESP = 2
    AH_ESP = 3


class Mode(IntEnum):
    """The mode of a simplified SA."""

    TUNNEL = 1
    TRANSPORT = 2


class Transform(NamedTuple):
    """One proposal."""

    type: TransformType
    id: int
    attributes: bytes = b""

    @classmethod
    def of(cls, kind: TransformType, number: int, key_length: int | None) -> "Transform":
        """A transform whose only attribute, if any, is a key length."""
        return cls(kind, number, _KEY_LENGTH + key_length.to_bytes(2) if key_length else b"")

    @property
    def key_length(self) -> int | None:
        """The key length in bits, if that is the only attribute."""
        only = len(self.attributes) == 4 and self.attributes.startswith(_KEY_LENGTH)
        return int.from_bytes(self.attributes[2:]) if only else None

    def __str__(self) -> str:
        detail = self.key_length or self.attributes.hex()
        return f"{self.id}/{detail}" if detail else str(self.id)


@dataclass(frozen=True, slots=True)
class Rekey:
    """The rekey counter and the nonce of an SA."""

    sa_id: int
    counter: int
    nonce: bytes = field(repr=False)
    initial_contact: bool = False


@dataclass(frozen=True, slots=True)
class PublicKey:
    """A Diffie-Hellman public value."""

    dh_group: int
    key: bytes = field(repr=False)
    lifetime: int


class Suite(NamedTuple):
    """The algorithms of a simplified SA. That of a protocol which is not used is 0."""

    protocol: IpsecProtocol
    mode: Mode
    ah_algorithm: int
    esp_algorithm: int


@dataclass(frozen=True, slots=True)
class SimplifiedSa:
    """An SA with one fixed set of algorithms."""

    suite: Suite
    rekey_counter: int
    key_1: bytes = field(repr=False)
    key_2: bytes = field(repr=False)
    nonce: bytes = field(repr=False)
    lifetime: int


class Offer(NamedTuple):
    """The SAs of a port or of an edge, in all three forms, the most preferred first."""

    sa_ids: tuple[int, ...] = ()
    rekeys: tuple[Rekey, ...] = ()
    public_keys: tuple[PublicKey, ...] = ()
    proposals: tuple[Transform, ...] = ()
    simplified: tuple[SimplifiedSa, ...] = ()

    def __bool__(self) -> bool:
        return any(self)

    @property
    def exchanges_keys(self) -> bool:
        """Whether it has all three parts of the full form."""
        return bool(self.rekeys and self.public_keys and self.proposals)

    @property
    def identifiers(self) -> set[int]:
        """Every SA that it names."""
        return {*self.sa_ids, *(rekey.sa_id for rekey in self.rekeys)}


NO_IPSEC = Offer()


class Agreement(NamedTuple):
    """The SA of a tunnel. `form` is the name of a YANG enum."""

    form: str
    sa_id: int | None = None
    rekey_counter: int | None = None
    dh_group: int | None = None
    transforms: tuple[Transform, ...] = ()
    suite: Suite | None = None


def agree(local: Offer, remote: Offer, *, local_leads: bool) -> Agreement | str:
    """The SA that both ends arrive at, or why there is none.

    The order of the end that leads counts, so that both make the same choice.
    """
    if not local and not remote:
        return Agreement("none")
    if not local or not remote:
        return f"only the {'local' if local else 'remote'} port uses IPsec"
    reasons = []
    for attempt in (_established, _key_exchange, _simplified):
        result = attempt(local, remote, local_leads)
        if isinstance(result, Agreement):
            return result
        if result:
            reasons.append(result)
    return "; ".join(reasons) or "the ports have no complete form of SA in common"


def _common(local: Sequence[T], remote: Sequence[T], local_leads: bool) -> T | None:
    first, second = (local, remote) if local_leads else (remote, local)
    return next((item for item in first if item in second), None)


def _differ(what: str, local: Sequence[object], remote: Sequence[object]) -> str:
    ours, theirs = (", ".join(map(str, items)) or "none" for items in (local, remote))
    return f"no common {what}: local {ours}, remote {theirs}"


def _established(local: Offer, remote: Offer, local_leads: bool) -> Agreement | str | None:
    if not (local.sa_ids and remote.sa_ids):
        return None
    sa_id = _common(local.sa_ids, remote.sa_ids, local_leads)
    if sa_id is None:
        return _differ("SA identifier", local.sa_ids, remote.sa_ids)
    return Agreement("sa-id", sa_id)


def _key_exchange(local: Offer, remote: Offer, local_leads: bool) -> Agreement | str | None:
    if not (local.exchanges_keys and remote.exchanges_keys):
        return None
    transforms = []
    for kind in TransformType:
        ours, theirs = ([t for t in end.proposals if t.type is kind] for end in (local, remote))
        if transform := _common(ours, theirs, local_leads):
            transforms.append(transform)
        elif ours or theirs:
            return _differ(f"transform for {kind.name.lower().replace('_', ' ')}", ours, theirs)
    our_groups, their_groups = ([k.dh_group for k in end.public_keys] for end in (local, remote))
    group = _common(our_groups, their_groups, local_leads)
    if group is None:
        return _differ("Diffie-Hellman group", our_groups, their_groups)
    rekey = remote.rekeys[0]
    return Agreement("key-exchange", rekey.sa_id, rekey.counter, group, tuple(transforms))


def _simplified(local: Offer, remote: Offer, local_leads: bool) -> Agreement | str | None:
    if not (local.simplified and remote.simplified):
        return None
    ours, theirs = ([sa.suite for sa in end.simplified] for end in (local, remote))
    suite = _common(ours, theirs, local_leads)
    if suite is None:
        return "no common transform: the simplified SAs differ in protocol, mode or algorithm"
    counter = remote.simplified[theirs.index(suite)].rekey_counter
    return Agreement("simplified", rekey_counter=counter, suite=suite)
