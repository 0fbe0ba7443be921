"""ExaBGP."""

import getpass
import json

from tests.support.peers.daemon import Daemon
from tests.support.tools import require

_FAMILIES = {
    "ipv4-flowspec": "ipv4 flow",
    "ipv6-flowspec": "ipv6 flow",
    "ipv4-vpn-flowspec": "ipv4 flow-vpn",
    "ipv6-vpn-flowspec": "ipv6 flow-vpn",
    "ipv4-unicast": "ipv4 unicast",
    "ipv6-unicast": "ipv6 unicast",
}
_API = """#!/bin/sh
cd "$(dirname "$0")"
tail -n +1 -s 0.05 --pid=$$ -f commands &
exec cat 3>&1 >> events
"""


class ExaBgp(Daemon):
    """ExaBGP, with a process that feeds it the file `commands` and logs to `events`."""

    def command(self):
        script = self.folder / "api.sh"
        script.write_text(_API)
        script.chmod(0o755)
        (self.folder / "commands").write_text("")
        (self.folder / "events").write_text("")
        neighbors = "".join(map(self._neighbor, self.links))
        config = f"process api {{\n run {script};\n encoder json;\n}}\n{neighbors}"
        (self.folder / "exabgp.conf").write_text(config)
        return [require("exabgp"), "server", str(self.folder / "exabgp.conf")]

    def _neighbor(self, link):
        families = " ".join(f"{_FAMILIES[family]};" for family in link.families)
        return f"""
            neighbor {link.address} {{
              router-id {self.router_id};
              local-address {self.address};
              local-as {self.asn};
              peer-as {link.asn};
              {f"connect {link.port};" if link.port else "passive true;"}
              {link.extra}
              family {{ {families} }}
              api {{ processes [ api ]; neighbor-changes; receive {{ parsed; update; }} }}
            }}
        """

    def environment(self):
        return {
            "exabgp_tcp_bind": self.address,
            "exabgp_tcp_port": str(self.port),
            "exabgp_api_cli": "false",
            "exabgp_api_ack": "false",
            "exabgp_daemon_user": getpass.getuser(),
            "exabgp_daemon_drop": "false",
        }

    def send(self, line):
        """Give ExaBGP an API command, such as `announce flow route { ... }`."""
        with (self.folder / "commands").open("a") as commands:
            commands.write(line + "\n")

    def _events(self):
        *lines, _unfinished = (self.folder / "events").read_text().split("\n")
        return [json.loads(line).get("neighbor", {}) for line in lines if line.startswith("{")]

    def received(self, family="ipv4-flowspec"):
        """The flowspec table that its events add up to: rule text -> extended communities."""
        name = _FAMILIES[family]
        table = {}
        for event in self._events():
            if event.get("state") == "down":
                table.clear()
            update = event.get("message", {}).get("update", {})
            for rule in update.get("withdraw", {}).get(name, ()):
                table.pop(rule["string"], None)
            communities = update.get("attribute", {}).get("extended-community", ())
            for rules in update.get("announce", {}).get(name, {}).values():
                for rule in rules:
                    table[rule["string"]] = [community["string"] for community in communities]
        return table

    def established(self):
        states = [event["state"] for event in self._events() if "state" in event]
        return states[-1:] == ["up"]
