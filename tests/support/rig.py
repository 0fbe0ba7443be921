"""The data plane in this process, in a namespace, with a probe that sends one frame at a time."""

from contextlib import ExitStack
from typing import NamedTuple

from bgp_bridge.dataplane.compiler import Compiled, Compiler, kernel_name
from bgp_bridge.dataplane.kernel import Kernel
from bgp_bridge.dataplane.ruleset import UNREADABLE, Builder
from bgp_bridge.dataplane.settings import Destination, Settings, Site
from bgp_bridge.dataplane.statements import REDIRECTED
from bgp_bridge.flow.route_target import RouteTarget
from nc_server import pacing
from tests.support.namespaces import Namespace, Tap

VRFS = {RouteTarget.parse(f"65001:{table}"): Destination(table, "copy") for table in (1, 2)}

# Sends on whatever the filters pass, with the table that it is to be routed by in its first octet.
_WITNESS = f"""
table netdev witness {{
  chain last {{
    type filter hook ingress device "in" priority 0;
    meta mark {REDIRECTED | 1} @ll,0,8 set 0x12 fwd to "out"
    meta mark {REDIRECTED | 2} @ll,0,8 set 0x22 fwd to "out"
    meta mark 0 fwd to "out"
  }}
}}"""


class Fate(NamedTuple):
    """What the kernel did with one frame."""

    hits: list
    """The place of each rule that counted it, once for each time."""
    frame: bytes | None
    """As it left; None if it was dropped."""
    table: int | None
    unreadable: bool


class Rig:
    """Enter it in a running event loop. The thread stays in the namespace meanwhile."""

    def __enter__(self):
        with ExitStack() as stack:
            self.space = space = stack.enter_context(Namespace())
            stack.enter_context(space.entered())
            space.sysctl("ipv6/conf/default/disable_ipv6", 1)
            for name in ("in", "out", "copy"):
                space.join(name, space, f"{name}-far")
            self.sender, self.receiver, self.copies = (
                stack.enter_context(Tap(space, f"{name}-far")) for name in ("in", "out", "copy")
            )
            space.nft(_WITNESS)
            self.kernel = Kernel(pacing, self._disturbed)
            stack.callback(self.release)
            self._builder = Builder(pacing.pause)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def release(self):
        """Leave the table to a node."""
        if self.kernel:
            self.kernel.close()
            self.kernel = None

    def _disturbed(self, _certain):
        raise AssertionError("the data plane took its own change for another's")

    async def load(self, rules, interface="in", **settings):
        """Install rules in the order given, and return the translation of each."""
        settings = Settings(frozenset({interface}), destinations=VRFS, **settings)
        site = Site(settings, {interface: 1, "copy": 2})
        compiler, filters, translations, self._names = Compiler(site), [], [], {}
        for place, rule in enumerate(rules):
            key, translation = compiler.translate(rule)
            translations.append(translation)
            if template := translation.template:
                name = self._names[place] = kernel_name(str(place))
                filters.append(Compiled(place, b"", str(place), name, key, template))
        assert await self.kernel.load(self._builder.build({f.id: f for f in filters}, site)) == {}
        self._names[None] = UNREADABLE
        self._counts = self._read()
        return translations

    def _read(self):
        return {place: self.kernel.count(name)[0] for place, name in self._names.items()}

    def counted(self):
        """How many packets each rule has counted since the last look."""
        before, self._counts = self._counts, self._read()
        return {place: count - before[place] for place, count in self._counts.items()}

    def send(self, frame):
        self.sender.send(frame)
        grown = self.counted()
        unreadable = grown.pop(None)
        (left,) = self.receiver.frames() or [None]
        table = {0x12: 1, 0x22: 2}.get(left[0]) if left else None
        hits = [place for place, count in grown.items() for _ in range(count)]
        return Fate(hits, left, table, bool(unreadable))
