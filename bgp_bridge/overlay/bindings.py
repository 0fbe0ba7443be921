"""Client IP bindings, and what a node makes of those that other nodes send it.

See draft-saumthimma-evpn-ip-binding-sync-04, section 6.1.1.
"""

from collections import OrderedDict
from collections.abc import Collection, Iterator
from enum import StrEnum
from typing import NamedTuple

MOST_RETAINED = 100_000


class Binding(NamedTuple):
    """An IP address and the MAC address that may use it, within one group of switches."""

    sync_id: int
    ip: bytes
    mac: bytes


class BindingState(StrEnum):
    """Where a received binding stands."""

    IMPORTED = "imported"
    CLASH = "clash"
    WITHDRAWN = "withdrawn"  # Its route is gone, but nobody said that it is invalid.
    INVALID = "invalid"
    NOT_IMPORTED = "not-imported"


class Claim(NamedTuple):
    """A local binding, as it stands against others for the same address."""

    vlan: int
    mac: bytes


class Received(NamedTuple):
    """A binding of one of our groups, with the NLRI that brought it."""

    binding: Binding
    nlri: bytes
    withdrawn_at: float | None = None
    invalid: bool = False


_Address = tuple[int, bytes]
"""A sync ID and an IP address."""


class BindingTable:
    """Local and received bindings, by address. A received one is known by its route's key."""

    def __init__(self) -> None:
        self.received: dict[bytes, Received] = {}
        self._local: dict[_Address, tuple[Claim, ...]] = {}
        self._keys: dict[_Address, dict[bytes, None]] = {}
        self._retained: OrderedDict[bytes, float] = OrderedDict()

    def add_local(self, vlan: int, binding: Binding) -> None:
        """A binding was configured."""
        address = binding[:2]
        self._local[address] = (*self._local.get(address, ()), Claim(vlan, binding.mac))

    def remove_local(self, vlan: int, binding: Binding) -> None:
        """A binding is no longer configured."""
        if rest := tuple(each for each in self._local.pop(binding[:2]) if each.vlan != vlan):
            self._local[binding[:2]] = rest

    def keys_at(self, binding: Binding) -> Collection[bytes]:
        """The received bindings for the same address in the same group."""
        return self._keys.get(binding[:2], ())

    def rivals(self, binding: Binding) -> list[Claim]:
        """The local bindings that give the address to another MAC address."""
        return [each for each in self._local.get(binding[:2], ()) if each.mac != binding.mac]

    def state(self, key: bytes) -> BindingState:
        """Where the binding of a route stands."""
        entry = self.received.get(key)
        if entry is None:
            return BindingState.NOT_IMPORTED
        if entry.withdrawn_at is not None:
            return BindingState.INVALID if entry.invalid else BindingState.WITHDRAWN
        return BindingState.CLASH if self.rivals(entry.binding) else BindingState.IMPORTED

    def learn(self, key: bytes, binding: Binding, nlri: bytes) -> None:
        """A route with one of our sync IDs arrived."""
        self.forget(key)
        self.received[key] = Received(binding, nlri)
        self._keys.setdefault(binding[:2], {})[key] = None

    def withdraw(self, key: bytes, invalid_for: Collection[int], now: float) -> None:
        """A route is gone. `invalid_for` has the sync IDs that its withdrawal carried."""
        entry = self.received.get(key)
        if entry and entry.withdrawn_at is None:
            invalid = entry.binding.sync_id in invalid_for
            self.received[key] = entry._replace(withdrawn_at=now, invalid=invalid)
            self._retained[key] = now

    def forget(self, key: bytes) -> None:
        """Drop a received binding, if there is one."""
        if entry := self.received.pop(key, None):
            self._retained.pop(key, None)
            keys = self._keys[entry.binding[:2]]
            del keys[key]
            if not keys:
                del self._keys[entry.binding[:2]]

    @property
    def oldest_withdrawal(self) -> float | None:
        """When the binding that has been without a route for longest lost it."""
        return next(iter(self._retained.values()), None)

    def overdue(self, before: float) -> Iterator[bytes]:
        """Those withdrawn by then, or beyond the limit. Forget each before asking for the next."""
        while (oldest := self.oldest_withdrawal) is not None:
            if oldest > before and len(self._retained) <= MOST_RETAINED:
                return
            yield next(iter(self._retained))
