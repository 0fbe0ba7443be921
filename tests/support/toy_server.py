"""A server with a toy application, and clients for it.

`ToyServer` runs in a thread of the test. `ToyProcess` runs in a process that can be killed.
"""

import asyncio
import contextlib
import multiprocessing
import socket
import threading
from functools import partial
from pathlib import Path

import paramiko
from lxml import etree
from ncclient import manager

from nc_server.data import entries_at, get_at, put
from nc_server.datastore.opening import open_store
from nc_server.errors import DataError
from nc_server.server import Server

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
YANG = Path(__file__).parent / "yang"
TOYS = ("toy:box", "toy")
TIMEOUT = 60


class ToyBackend:
    """Keeps the applied tree. Refuses a toy named "forbidden"."""

    modules = ("toy",)

    def __init__(self):
        self.applied = {}
        self.wound = {}
        self.host = None

    def prepare(self, change):
        for name, _, new in entries_at(change.after, TOYS).diff(entries_at(change.before, TOYS)):
            if name == "forbidden" and new is not None:
                raise DataError("invalid-value", "not this toy", path=("toy:box", ("toy", name)))
        return change.after

    def apply(self, plan):
        self.applied = plan

    def state(self):
        return {
            "/toy:box/toy/status": lambda name: {"wound": self.wound.get(name, 0)},
            "/toy:box/count": lambda: len(entries_at(self.applied, TOYS)),
        }

    def operations(self):
        return {
            "/toy:box/toy/wind": self._wind,
            "/toy:add-toy": self._add_toy,
            "/toy:count-candidate": self._count_candidate,
        }

    async def start(self, host):
        self.host = host

    async def stop(self):
        self.host = None

    async def _wind(self, call):
        (name,) = call.keys
        wound = self.wound[name] = self.wound.get(name, 0) + call.input["turns"]
        path = ("toy:box", ("toy", name))
        self.host.notify("toy:toy-wound", lambda: {"name": name, "wound": wound}, path)
        self.host.state_changed((*path, "status"))
        return {"wound": wound}

    async def _count_candidate(self, call):
        return {"count": await call.rehearse(lambda change: len(entries_at(change.after, TOYS)))}

    async def _add_toy(self, call):
        name = call.input["name"]
        path = ("toy:box", ("toy", name))
        await call.commit(lambda tree: put(self.host.schema, tree, path, {"name": name}), "add-toy")


def box(content):
    """Wrap XML in the toy module's container. The prefix nc is declared."""
    return f'<box xmlns="urn:toy" xmlns:nc="{BASE}">{content}</box>'


def toy(name, content="", operation=None):
    """Return the XML of one toy."""
    attribute = f' nc:operation="{operation}"' if operation else ""
    return f"<toy{attribute}><name>{name}</name>{content}</toy>"


def texts(element, name):
    """Return the text of each descendant with this local name."""
    return [found.text for found in element.iter(f"{{*}}{name}")]


class RefusedError(Exception):
    """A reply held an rpc-error, the first of which is `element`."""

    def __init__(self, reply):
        self.reply = reply
        self.element = reply.find("{*}rpc-error")
        self.tag = self.element.findtext("{*}error-tag")
        self.message = self.element.findtext("{*}error-message")
        super().__init__(f"{self.tag}: {self.message}")


class RawClient:
    """A quick NETCONF client on paramiko that sends exactly what it is told to."""

    def __init__(self, port, key=None, *, user="admin", password=None, base="1.1", hello=True):
        connection = socket.create_connection(("127.0.0.1", port))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.transport = paramiko.Transport(connection)
        try:
            pkey = key and paramiko.PKey.from_path(key)
            self.transport.connect(username=user, pkey=pkey, password=password)
            self.channel = self.transport.open_session()
            self.channel.settimeout(TIMEOUT)
            self.channel.invoke_subsystem("netconf")
        except BaseException:
            self.transport.close()
            raise
        self.chunked = False
        self.chunks = []
        self.notifications = []
        self._buffer = bytearray()
        self.hello = self.receive()
        self.session_id = int(self.hello.findtext("{*}session-id"))
        if hello:
            capability = f"<capability>urn:ietf:params:netconf:base:{base}</capability>"
            self.send(f'<hello xmlns="{BASE}"><capabilities>{capability}</capabilities></hello>')
            self.chunked = base == "1.1"

    def close(self):
        """Drop the connection without a goodbye."""
        self.transport.close()

    def framed(self, message):
        data = message.encode() if isinstance(message, str) else message
        return b"\n#%d\n%s\n##\n" % (len(data), data) if self.chunked else data + b"]]>]]>"

    def send(self, message):
        data = memoryview(self.framed(message))
        for start in range(0, len(data), 1 << 15):
            self.channel.sendall(bytes(data[start : start + (1 << 15)]))

    def request(self, operation, message_id=1):
        """Send an operation and do not wait."""
        self.send(f'<rpc xmlns="{BASE}" message-id="{message_id}">{operation}</rpc>')

    def receive(self):
        """Return the next message, parsed. Raises EOFError once the server has hung up."""
        if not self.chunked:
            return etree.fromstring(self._until(b"]]>]]>"))
        self.chunks = []
        while True:
            assert self._until(b"\n#") == b""
            size = self._until(b"\n")
            if size == b"#":
                return etree.fromstring(b"".join(self.chunks))
            while len(self._buffer) < int(size):
                self._fill()
            self.chunks.append(bytes(self._buffer[: int(size)]))
            del self._buffer[: int(size)]

    def reply(self):
        """Return the next reply or raise `RefusedError`. Notifications on the way are kept."""
        while (message := self.receive()).tag.endswith("}notification"):
            self.notifications.append(message)
        if message.find("{*}rpc-error") is not None:
            raise RefusedError(message)
        return message

    def notification(self):
        """Return the next notification."""
        return self.notifications.pop(0) if self.notifications else self.receive()

    def call(self, operation):
        self.request(operation)
        return self.reply()

    def refusal(self, operation):
        """Return the `RefusedError` that an operation must end in."""
        try:
            reply = self.call(operation)
        except RefusedError as error:
            return error
        raise AssertionError(f"not refused: {etree.tostring(reply)}")

    def edit(self, config, target="running", options=""):
        return self.call(edit_config(config, target, options))

    def get(self, subtree):
        return self.call(f"<get><filter>{subtree}</filter></get>")[0]

    def config(self, source="running", subtree='<box xmlns="urn:toy"/>'):
        source = f"<source><{source}/></source>"
        return self.call(f"<get-config>{source}<filter>{subtree}</filter></get-config>")[0]

    def toys(self, source="running"):
        """Return the names of the toys in a datastore."""
        return [entry.findtext("{*}name") for entry in self.config(source).iter("{*}toy")]

    def _fill(self):
        data = self.channel.recv(1 << 20)
        if not data:
            raise EOFError
        self._buffer += data

    def _until(self, delimiter):
        while (end := self._buffer.find(delimiter)) < 0:
            self._fill()
        found = bytes(self._buffer[:end])
        del self._buffer[: end + len(delimiter)]
        return found


def edit_config(config, target="running", options=""):
    """Return the XML of an edit-config."""
    return (
        f"<edit-config><target><{target}/></target>{options}<config>{config}</config></edit-config>"
    )


class _Reachable:
    """Makes clients for a server at `port` with its key in `state_dir`, and closes them."""

    def __init__(self, state_dir):
        self.state_dir = Path(state_dir)
        self.port = None
        self._clients = contextlib.ExitStack()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def raw(self, **options):
        """Open a `RawClient`, by default as admin."""
        if "password" not in options:
            options.setdefault("key", self.state_dir / "admin_key")
        client = RawClient(self.port, **options)
        self._clients.callback(client.close)
        return client

    def connect(self, **options):
        """Open an ncclient session, by default as admin."""
        settings = {"username": "admin", "hostkey_verify": False, "timeout": TIMEOUT}
        if "password" not in options:
            settings["key_filename"] = str(self.state_dir / "admin_key")
        session = manager.connect(
            host="127.0.0.1",
            port=self.port,
            allow_agent=False,
            look_for_keys=False,
            **settings | options,
        )
        self._clients.callback(session._session.close)
        return session

    def close_clients(self):
        self._clients.close()


def _server(backend, state_dir, **options):
    return Server(backend, Path(state_dir), search=[YANG], **options)


class ToyServer(_Reachable):
    """A server on a loop of its own. `options` go to `Server`."""

    def __init__(self, state_dir, backend=None, **options):
        super().__init__(state_dir)
        self.backend = backend or ToyBackend()
        self.server = _server(self.backend, state_dir, **options)

    def start(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self.run(self.server.start())
        except BaseException:
            self.stop()
            raise
        self.port = self.server.address[1]
        return self

    def stop(self):
        if not self._loop.is_closed():
            self.run(self.server.stop())
            self.close_clients()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def run(self, coroutine):
        """Run a coroutine on the server's loop, and return its result."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(TIMEOUT)

    def reset(self):
        """End all sessions and empty the datastores, so that tests can share one server."""
        service = self.server.service

        async def clear():
            for session in list(self.server.endpoint.sessions.values()):
                await session.end("other")
            if pending := service.confirmation.pending:
                await service.running.exclusively(
                    lambda: service.confirmation.cancel(pending.client, "reset")
                )
            service.shared_candidate.discard()
            await self.server.commit(lambda _: {}, "reset")
            self.backend.wound.clear()

        self.run(clear())
        self.close_clients()

    def applied(self, *path):
        """Return what the backend holds at a path under the box."""
        return get_at(self.backend.applied, ("toy:box", *path))


class ToyProcess(_Reachable):
    """A server in its own process, on the store at `url` if there is one.

    It is forked from a process that has done the imports, which are most of a start.
    """

    def __init__(self, state_dir, url=None):
        super().__init__(state_dir)
        self._url = url

    def start(self):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["pytest", "nc_server.datastore.postgres.store", __name__])
        ours, theirs = context.Pipe(duplex=False)
        self.process = context.Process(target=_serve, args=(self.state_dir, self._url, theirs))
        with ours:
            with theirs:
                self.process.start()
            self.port = ours.recv()
        return self

    def stop(self):
        """Kill the process with SIGKILL."""
        self.process.kill()
        self.process.join()
        self.close_clients()


def _serve(state_dir, url, pipe):
    async def serve():
        server = _server(ToyBackend(), state_dir, open_store=partial(open_store, url=url))
        await server.start()
        pipe.send(server.address[1])
        await asyncio.Event().wait()

    asyncio.run(serve())
