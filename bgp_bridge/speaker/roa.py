"""Validated ROA payloads, and origin validation with them (RFC 6811)."""

from collections import Counter
from collections.abc import Iterator

from bgp_bridge.speaker.prefix_map import PrefixMap, pack_prefix
from bgp_bridge.wire.prefixes import Prefix
from bgp_bridge.wire.rtr import Roa


class RoaTable:
    """The union of what all caches say."""

    def __init__(self) -> None:
        self._by_prefix: PrefixMap[tuple[Roa, ...]] = PrefixMap()
        self._caches: Counter[Roa] = Counter()

    def __len__(self) -> int:
        return len(self._caches)

    def add(self, roa: Roa) -> bool:
        """One more cache has it. Tell whether it is new."""
        self._caches[roa] += 1
        if self._caches[roa] > 1:
            return False
        key = pack_prefix(roa.prefix)
        self._by_prefix[key] = (*(self._by_prefix.get(key) or ()), roa)
        return True

    def remove(self, roa: Roa) -> bool:
        """One cache has it no more. Tell whether it is gone."""
        self._caches[roa] -= 1
        if self._caches[roa]:
            return False
        del self._caches[roa]
        key = pack_prefix(roa.prefix)
        self._by_prefix[key] = tuple(other for other in self._by_prefix[key] if other != roa)
        if not self._by_prefix[key]:
            del self._by_prefix[key]
        return True

    def covering(self, prefix: Prefix) -> Iterator[Roa]:
        """The ROAs whose prefix contains this one."""
        for key in self._by_prefix.covering(pack_prefix(prefix)):
            yield from self._by_prefix[key]

    def is_invalid(self, prefix: Prefix, asn: int | None) -> bool:
        """Whether a route is Invalid: covered, but matched by no ROA."""
        roas = list(self.covering(prefix))
        return bool(roas) and not any(
            roa.asn == asn and prefix.length <= roa.max_length for roa in roas
        )
