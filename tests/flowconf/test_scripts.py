"""The scripts of `examples/`, run against a node."""

import subprocess
import sys

from tests.support.tools import ROOT


def script(name, *arguments):
    command = [sys.executable, ROOT / "examples/scripts" / name, *map(str, arguments)]
    return subprocess.run(command, input="A report", capture_output=True, text=True, timeout=120)


def test_plain_ncclient(node):
    where = ("127.0.0.1", node.netconf_port, node.state_dir)
    assert script("ncclient_add_rule.py", *where, "203.0.113.7/32").stdout == "committed\n"
    assert script("ncclient_status.py", *where).stdout == "chargen to 203.0.113.7/32: active\n"


def test_fastnetmon_bans_and_unbans(client):
    attack = ("fastnetmon_notify.py", "203.0.113.7", "incoming", 90000)
    assert script(*attack, "ban").stderr == ""
    (rule,) = client.rules()
    assert rule.data["match"] == {"ipv4": {"destination-prefix": "203.0.113.7/32"}}
    assert "expires-at" in rule.data
    assert script(*attack, "unban").stderr == ""
    assert client.rules() == []
