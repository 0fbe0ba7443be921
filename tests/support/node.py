"""A real `flowconf serve` process, driven through ncclient as an operator's script would."""

import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import xmltodict
from ncclient import manager
from ncclient.xml_ import to_ele

from tests.support.ports import free_port
from tests.support.waiting import wait_for

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
FSV1 = ("ipv4-flowspec", "ipv6-flowspec")
FSV2 = ("ipv4-fsv2", "ipv6-fsv2")
DISCARD = "<discard/>"
_LISTS = ("rule", "filter", "neighbor", "route", "path", "step")


def flowspec(*children):
    return f'<flowspec xmlns="urn:flowconf:flowspec">{"".join(children)}</flowspec>'


def bgp(*children):
    return f'<bgp xmlns="urn:flowconf:bgp">{"".join(children)}</bgp>'


def leaves(**values):
    """XML for leaves and leaf-lists: `leaves(source_port=[53, 123])`."""
    return "".join(
        f"<{name.replace('_', '-')}>{value}</{name.replace('_', '-')}>"
        for name, given in values.items()
        for value in (given if isinstance(given, list | tuple) else [given])
        if value is not None
    )


def rule(name, to, actions=DISCARD, match="", extra="", **settings):
    """A `<rule>` for a destination prefix. `match` and `extra` are more XML for it."""
    kind = "ipv6" if ":" in to else "ipv4"
    return (
        f'<rule xmlns:nc="{BASE}" nc:operation="replace"><name>{name}</name>'
        f"{leaves(**settings)}{extra}"
        f"<match><{kind}><destination-prefix>{to}</destination-prefix>{match}</{kind}></match>"
        f"<actions>{actions}</actions></rule>"
    )


def deleted(element, **key):
    return f'<{element} xmlns:nc="{BASE}" nc:operation="delete">{leaves(**key)}</{element}>'


def destinations(filters):
    """The destination prefix of each of these IP filters."""
    return [next(iter(entry["match"].values()))["destination-prefix"] for entry in filters]


def neighbor(address, asn, families=FSV1, port=None, extra="", **settings):
    """A `<neighbor>` that is dialled at `port`, or waited for if there is none."""
    reach = {"port": port} if port else {"passive": "true"}
    body = leaves(address=address, peer_as=asn, family=families, **reach, **settings)
    return f"<neighbor>{body}{extra}</neighbor>"


class Node:
    """A node whose BGP identity is a loopback address. A context manager.

    `prefix` is put before the command, to run it in a network namespace for example.
    """

    def __init__(self, folder, address="127.0.0.2", asn=65001, options=(), prefix=()):
        self.folder = Path(tempfile.mkdtemp(prefix="node", dir=folder))
        self.state_dir = self.folder / "state"
        self.address = address
        self.asn = asn
        self.router_id = f"192.0.2.{address.rsplit('.', 1)[-1] if '.' in address else 66}"
        self.port = free_port()
        self.netconf_port = free_port()
        self.command = [*prefix, sys.executable, "-m", "flowconf", "serve", *options]
        self.command += [
            "--state-dir",
            self.state_dir,
            "--netconf",
            f"127.0.0.1:{self.netconf_port}",
        ]
        self.process = None
        self._session = None

    def start(self):
        output = self.folder / "output"
        with output.open("wb") as out, (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=out, stderr=log)

        def ready():
            assert self.process.poll() is None, f"the node exited:\n{self.log()}"
            return re.search("^ready", output.read_text(), re.MULTILINE)

        try:
            wait_for(ready, timeout=120)
        except BaseException:
            self.stop(signal.SIGKILL)
            raise
        return self

    def stop(self, how=signal.SIGTERM):
        """End the process and return its exit status."""
        self._session = None
        self.process.send_signal(how)
        try:
            return self.process.wait(timeout=60)
        finally:
            self.process.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
        assert "Traceback" not in self.log(), self.log()

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def connect(self, **login):
        """Open a new ncclient session, as `admin` unless another login is given."""
        login = login or {"username": "admin", "key_filename": str(self.state_dir / "admin_key")}
        return manager.connect(
            host="127.0.0.1",
            port=self.netconf_port,
            hostkey_verify=False,
            allow_agent=False,
            look_for_keys=False,
            manager_params={"timeout": 120},
            **login,
        )

    @property
    def session(self):
        if self._session is None:
            self._session = self.connect()
        return self._session

    def commit(self, *top_level):
        """Edit the candidate and commit it; after a refusal, leave the candidate clean."""
        try:
            self.session.edit_config(f"<config>{''.join(top_level)}</config>", target="candidate")
            self.session.commit()
        except Exception:
            self.session.discard_changes()
            raise

    def clear(self):
        """Remove all configuration."""
        self.session.discard_changes()
        self.session.copy_config(f'<source xmlns="{BASE}"><config/></source>', "running")

    def speak(self, *children):
        """Turn BGP on, listening on this node's address, with these neighbours and settings."""
        own = leaves(local_address=self.address)
        children = [
            child.replace("</neighbor>", f"{own}</neighbor>") if "<port>" in child else child
            for child in children
        ]
        listen = f"<listen>{leaves(address=self.address, port=self.port)}</listen>"
        self.commit(bgp(leaves(**{"as": self.asn}, router_id=self.router_id), listen, *children))

    def get(self, subtree, lists=_LISTS):
        """The result of `<get>` with a subtree filter, as xmltodict reads it."""
        reply = self.session.get(filter=("subtree", subtree)).data_xml
        (data,) = xmltodict.parse(reply, force_list=lists, xml_attribs=False).values()
        return data or {}

    def call(self, xml, lists=_LISTS):
        """The reply to an RPC, as xmltodict reads it."""
        reply = self.session.dispatch(to_ele(xml)).xml
        (output,) = xmltodict.parse(reply, force_list=lists, xml_attribs=False).values()
        return output

    def filters(self):
        table = self.get(flowspec("<filters/>")).get("flowspec") or {}
        return (table.get("filters") or {}).get("filter", [])

    def status(self, name):
        found = self.get(flowspec(f"<rule><name>{name}</name><status/></rule>"))
        return found["flowspec"]["rule"][0]["status"]

    def delivery(self, name, address):
        """A rule's status towards one neighbour."""
        return next(n for n in self.status(name)["neighbor"] if n["address"] == address)

    def neighbor_state(self, address):
        found = self.get(bgp(f"<neighbor><address>{address}</address><state/></neighbor>"))
        return found["bgp"]["neighbor"][0]["state"]

    def wait_established(self, *addresses):
        for address in addresses:
            wait_for(
                lambda a=address: self.neighbor_state(a)["session-state"], equals="established"
            )


def join(dialler, listener, families=FSV1 + FSV2, dialler_extra="", listener_extra=""):
    """Make two nodes neighbours, and wait until they are."""
    listener.speak(neighbor(dialler.address, dialler.asn, families, extra=listener_extra))
    dialler.speak(neighbor(listener.address, listener.asn, families, listener.port, dialler_extra))
    dialler.wait_established(listener.address)
