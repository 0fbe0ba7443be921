"""Own rules grouped by a key, kept up to date at the cost of what changes."""

from collections.abc import Callable, Hashable, Mapping

from bgp_bridge.rules.own import OwnRule

Changes = Mapping[str, OwnRule | None]
"""The new value of each changed rule, by name; None for one that is deleted."""

Regrouping = dict[Hashable, tuple[OwnRule, ...]]
"""The new members of each group that a change touches."""

Pause = Callable[[], None]
"""Called often during long work, so that the caller can let other work run."""


class Groups:
    """Maps a key to its rules, by order and then name. A rule whose key is None is left out."""

    def __init__(self, key: Callable[[OwnRule], Hashable | None]) -> None:
        self._key = key
        self._members: Regrouping = {}

    def __getitem__(self, key: Hashable) -> tuple[OwnRule, ...]:
        return self._members.get(key, ())

    def is_first(self, own: OwnRule) -> bool:
        """Whether a rule leads its group."""
        members = self._members.get(self._key(own))
        return not members or members[0] is own

    def copy(self) -> "Groups":
        """An independent copy."""
        other = Groups(self._key)
        other._members = self._members.copy()
        return other

    def regroup(self, rules: Mapping[str, OwnRule], changes: Changes, pause: Pause) -> Regrouping:
        """Work out what `changes` to `rules` do to the groups, without doing it."""
        regrouping: Regrouping = {}
        # Most groups have one member, and are done at once. The others are gathered here.
        crowded: dict[Hashable, list[OwnRule]] = {}
        key_of, present = self._key, self._members
        for name, new in changes.items():
            old = rules.get(name)
            if old and (key := key_of(old)) is not None:
                crowded.setdefault(key, list(regrouping.setdefault(key, ())))
            if new and (key := key_of(new)) is not None:
                alone = (new,)
                first = regrouping.setdefault(key, alone)
                if first is not alone:
                    crowded.setdefault(key, list(first)).append(new)
                elif present and key in present:
                    crowded[key] = [new]
            pause()
        for key, members in crowded.items():
            members += [own for own in self[key] if own.name not in changes]
            regrouping[key] = tuple(sorted(members))
            pause()
        return regrouping

    def update(self, regrouping: Regrouping) -> None:
        """Put the result of `regroup` into effect."""
        self._members.update(regrouping)
        for key, members in regrouping.items():
            if not members:
                del self._members[key]
