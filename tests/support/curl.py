"""curl as a client of a node's HTTPS listener."""

import json
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from email.message import Message
from email.parser import BytesParser
from pathlib import Path

from lxml import etree

from tests.support.accounts import PASSWORD
from tests.support.node import leaves
from tests.support.tools import require
from tests.support.waiting import wait_for

JSON = "application/yang-data+json"
XML = "application/yang-data+xml"


def restconf(port, extra=""):
    """The XML that turns the listener on."""
    return f'<restconf xmlns="urn:flowconf:restconf">{leaves(port=port)}{extra}</restconf>'


@dataclass
class Reply:
    status: int
    headers: Message
    text: str

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def xml(self):
        return etree.fromstring(self.text.encode())

    @property
    def error(self):
        (error,) = self.json["ietf-restconf:errors"]["error"]
        return error

    @property
    def refusal(self):
        return self.status, self.error["error-tag"]


class Curl:
    """Checks the node's certificate, and logs in by password unless `user` is None."""

    def __init__(self, port, state_dir, user="ann", password=PASSWORD, options=()):
        self.base = f"https://127.0.0.1:{port}"
        self.command = [require("curl"), "-q", "-sS", "--globoff", "--noproxy", "*", "-m", "120"]
        self.command += ["--cacert", Path(state_dir, "tls_certificate.pem"), *options]
        self.command += ["--user", f"{user}:{password}"] if user else []

    def __call__(self, method, path, body=None, **headers):
        """Send a request. A dict goes as JSON, and text as XML unless `content_type` is given."""
        options = ["--head"] if method == "HEAD" else ["--include", "-X", method]
        if body is not None:
            headers.setdefault("content_type", JSON if isinstance(body, dict) else XML)
            body = json.dumps(body) if isinstance(body, dict) else body
            body = body.encode() if isinstance(body, str) else body
            options += ["--data-binary", "@-", "-H", "Expect:"]
        for name, value in headers.items():
            options += ["-H", f"{name.replace('_', '-')}: {value}"]
        command = [*self.command, *options, self.base + path]
        done = subprocess.run(command, input=body, capture_output=True)
        if done.returncode:
            raise ConnectionError(done.stderr.decode())
        head, _, text = done.stdout.partition(b"\r\n\r\n")
        status, _, fields = head.partition(b"\r\n")
        return Reply(int(status.split()[1]), BytesParser().parsebytes(fields), text.decode())

    def get(self, path, **headers):
        return self("GET", path, **headers)

    @contextmanager
    def stream(self, path):
        """Read server-sent events. Yields the process, and what returns their data so far."""
        with tempfile.TemporaryDirectory() as folder:
            head, body = Path(folder, "head"), Path(folder, "body")
            body.touch()
            options = ["-N", "-D", head, "-o", body, "-H", "Accept: text/event-stream"]

            def events():
                blocks = body.read_text().split("\n\n")[:-1]
                lines = ([s[6:] for s in b.split("\n") if s.startswith("data: ")] for b in blocks)
                return ["\n".join(each) for each in lines if each]

            with subprocess.Popen([*self.command, *options, self.base + path]) as process:
                try:
                    wait_for(lambda: head.exists() and " 200 " in head.read_text())
                    yield process, events
                finally:
                    process.terminate()
