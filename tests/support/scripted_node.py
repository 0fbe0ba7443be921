"""A NETCONF server that sends what it is told to, in the place of an edge node."""

import asyncio
import re
from contextlib import asynccontextmanager, suppress

import asyncssh

from tests.support.node import BASE

YP = "urn:ietf:params:xml:ns:yang:ietf-yang-push"
FLOWSPEC = "urn:flowconf:flowspec"
_END = b"]]>]]>"
_PIECE = 64 * 1024
_HELLO = (
    f'<hello xmlns="{BASE}"><capabilities><capability>urn:ietf:params:netconf:base:1.0'
    "</capability></capabilities><session-id>1</session-id></hello>"
)


def notification(body):
    return (
        '<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">'
        f"<eventTime>2026-01-01T00:00:00Z</eventTime>{body}</notification>"
    ).encode()


def filters(*entries):
    return f'<flowspec xmlns="{FLOWSPEC}"><filters>{"".join(entries)}</filters></flowspec>'


def whole(*entries):
    """A `push-update` of these entries of `filters`."""
    contents = f"<datastore-contents>{filters(*entries)}</datastore-contents>"
    return notification(f'<push-update xmlns="{YP}"><id>1</id>{contents}</push-update>')


def edit(operation, target, value=None):
    """An edit below `filter=`. The first element of `value` is given its namespace."""
    spaced = value and re.sub(r"^<[\w-]+", rf'\g<0> xmlns="{FLOWSPEC}"', value)
    return (
        f"<edit><edit-id>1</edit-id><operation>{operation}</operation>"
        f"<target>/flowconf-flowspec:flowspec/filters/filter={target}</target>"
        f"{f'<value>{spaced}</value>' if value else ''}</edit>"
    )


def patch(number, *edits, more=""):
    """A `push-change-update`."""
    changes = f"<yang-patch><patch-id>{number}</patch-id>{''.join(edits)}</yang-patch>"
    body = f"<id>1</id><datastore-changes>{changes}</datastore-changes>{more}"
    return notification(f'<push-change-update xmlns="{YP}">{body}</push-change-update>')


class ScriptedNode:
    """Sends `first` to each new subscriber, and answers each `<get>` with `data`."""

    def __init__(self):
        self.host_key = asyncssh.generate_private_key("ssh-ed25519")
        self.first = whole()
        self.data = ""
        self.logins = 0
        self.written = 0
        self.subscribers = []
        self.port = None

    async def push(self, message):
        """Send a message to the latest subscriber."""
        await self._send(self.subscribers[-1], message)

    @asynccontextmanager
    async def serving(self):
        """Listen on a free port, for any key."""
        node = self

        class Open(asyncssh.SSHServer):
            def public_key_auth_supported(self):
                return True

            def validate_public_key(self, username, key):
                node.logins += 1
                return username == "admin"

        async with asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=Open,
            server_host_keys=[self.host_key],
            session_factory=self._session,
            encoding=None,
        ) as listener:
            self.port = listener.get_port()
            yield self

    async def _session(self, reader, writer, _errors):
        with suppress(asyncio.IncompleteReadError, asyncssh.Error, OSError):
            await self._send(writer, _HELLO.encode())
            await reader.readuntil(_END)
            while request := await reader.readuntil(_END):
                number = re.search(rb'message-id="(\d+)"', request)[1].decode()
                subscribes = b"establish-subscription" in request
                body = "<ok/>" if subscribes else f"<data>{self.data}</data>"
                reply = f'<rpc-reply xmlns="{BASE}" message-id="{number}">{body}</rpc-reply>'
                await self._send(writer, reply.encode())
                if subscribes:
                    self.subscribers.append(writer)
                    await self._send(writer, self.first)

    async def _send(self, writer, message):
        for start in range(0, len(message), _PIECE):
            writer.write(piece := message[start : start + _PIECE])
            self.written += len(piece)
            await writer.drain()
        writer.write(_END)
