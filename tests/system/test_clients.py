"""Stock NETCONF clients add, read and delete a rule, each as its own manual shows."""

import re
import subprocess

import netconf.client
import paramiko
import pytest
from lxml import etree
from ncclient.xml_ import to_ele
from netconf_client.connect import connect_ssh
from netconf_client.ncclient import Manager
from scrapli_netconf.driver import NetconfDriver

from tests.support.accounts import PASSWORD, SHA512_HASH, nacm, permit, user, users
from tests.support.node import BASE, deleted, destinations, flowspec, rule
from tests.support.tools import require
from tests.support.toy_server import texts

PREFIX = "203.0.113.7/32"
ADD = f"<config>{flowspec(rule('ntp', PREFIX, description='größer als 468'))}</config>"
DELETE = f"<config>{flowspec(deleted('rule', name='ntp'))}</config>"
RULES = flowspec("<rule/>")


@pytest.fixture(autouse=True)
def operator(node, tmp_path, monkeypatch):
    """The user "ops", who has a password; and no SSH settings from whoever runs the tests."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    rules = nacm(permit(module_name="flowconf-flowspec"), members=["ops"])
    node.commit(users(user("ops", SHA512_HASH)), rules)


def assert_holds_rule(node, reply):
    """Check what the client read, and that the rule is in the node's table of filters."""
    data = etree.fromstring(reply) if isinstance(reply, bytes) else reply
    assert texts(data, "destination-prefix") == [PREFIX]
    assert texts(data, "description") == ["größer als 468"]
    assert node.filters()


def test_ncclient(node):
    with node.connect(username="ops", password=PASSWORD) as session:
        with session.locked("candidate"):
            session.edit_config(ADD, target="candidate")
            session.validate()
            session.commit(confirmed=True, timeout="60")
            session.commit()
        assert_holds_rule(node, session.get_config("running", ("subtree", RULES)).data)
        state = ({"f": "urn:flowconf:flowspec"}, "/f:flowspec/f:rule/f:status/f:state")
        assert texts(session.get(("xpath", state)).data, "state") == ["active"]
        assert session.get_schema("flowconf-flowspec").data.startswith("module flowconf-flowspec")
        session.edit_config(DELETE, target="running")
    assert node.filters() == []


def test_netconf_client(node):
    key = str(node.state_dir / "admin_key")
    for login in (
        {"username": "ops", "password": PASSWORD},
        {"username": "admin", "key_filename": key},
    ):
        with connect_ssh("127.0.0.1", node.netconf_port, **login) as session:
            manager = Manager(session, timeout=120)
            manager.lock("candidate")
            manager.edit_config(ADD, target="candidate")
            manager.commit()
            manager.unlock("candidate")
            assert_holds_rule(node, manager.get(filter=f"<filter>{RULES}</filter>").data_ele)
            manager.edit_config(DELETE)
            manager.close_session()
        assert node.filters() == []


@pytest.mark.parametrize("name", ["ops", "admin"])
def test_the_client_of_the_netconf_package(node, name):
    secret = PASSWORD if name == "ops" else paramiko.PKey.from_path(node.state_dir / "admin_key")
    with netconf.client.NetconfSSHSession("127.0.0.1", node.netconf_port, name, secret) as session:
        session.lock("running")
        session.edit_config(newconf=ADD)
        session.unlock("running")
        assert_holds_rule(node, session.get_config(select=RULES))
        assert_holds_rule(node, session.get("/flowspec/rule[name='ntp']"))
        session.edit_config(method="none", newconf=DELETE)
    assert node.filters() == []


@pytest.mark.parametrize("transport", ["system", "paramiko"])
@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_scrapli_netconf(node, transport, version):
    require("ssh")
    with NetconfDriver(
        "127.0.0.1",
        node.netconf_port,
        auth_username="ops",
        auth_password=PASSWORD,
        auth_strict_key=False,
        transport=transport,
        preferred_netconf_version=version,
    ) as driver:
        steps = [
            driver.lock("candidate"),
            driver.edit_config(ADD, "candidate"),
            driver.commit(),
            driver.unlock("candidate"),
        ]
        assert_holds_rule(node, driver.get_config(filter_=RULES).xml_result)
        steps.append(driver.edit_config(DELETE, "running"))
        assert [step.failed for step in steps] == [False] * 5
        assert driver.edit_config(DELETE, "running").failed
    assert node.filters() == []


def test_the_requests_of_ansible_change_nothing_the_second_time(node):
    """ansible.netcommon.netconf_config says "changed" if the two texts that it reads differ."""

    def play(session, config, check_mode=False):
        with session.locked("candidate"):
            before = session.get_config("candidate").data_xml
            session.edit_config(config, target="candidate", error_option="stop-on-error")
            after = session.get_config("candidate").data_xml
            session.discard_changes() if check_mode else session.commit()
        return before != after

    def commits():
        history = node.get('<server xmlns="urn:flowconf:server"><history/></server>', ["commit"])
        return history["server"]["history"]["commit"][-1]["number"]

    wanted = ADD.replace("</config>", f"{users(user('new', '$0$secret'))}</config>")
    wanted = wanted.replace("<config>", f'<config xmlns="{BASE}">')
    with node.connect() as session:
        assert play(session, wanted, check_mode=True)
        assert node.filters() == []
        assert play(session, wanted)
        first = commits()
        assert not play(session, wanted)
        assert commits() == first
        assert_holds_rule(node, session.get_config("running", ("subtree", RULES)).data)


def run(program, *arguments, **options):
    command = [require(program), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_netconf_console2(node):
    def console(*arguments, config=None):
        login = ["--host", "127.0.0.1", "--port", node.netconf_port, "-u", "ops", "-p", PASSWORD]
        return run("netconf-console2", *login, *arguments, input=config)

    steps = "--db", "candidate", "--lock", "--edit-config", "-", "--commit", "--unlock"
    printed = console(*steps, "--get", "/flowspec/rule", config=etree.tounicode(to_ele(ADD)[0]))
    assert_holds_rule(node, printed[printed.index("<data") :].encode())
    console("--delete", "/fs:flowspec/fs:rule[fs:name='ntp']", "--ns", "fs=urn:flowconf:flowspec")
    assert node.filters() == []


def test_yangcli_loads_the_modules_and_edits_by_them(node, tmp_path):
    def yangcli(*commands):
        (tmp_path / "script").write_text("\n".join(commands) + "\n")
        login = "--server=127.0.0.1", f"--ncport={node.netconf_port}", "--user=ops"
        script = f"--password={PASSWORD}", "--batch-mode", f"--run-script={tmp_path / 'script'}"
        return run("yangcli", *login, *script, "--display-mode=xml", stdin=subprocess.DEVNULL)

    ntp = "/flowspec/rule[name='ntp']"
    printed = yangcli(
        f"merge {ntp}/match/ipv4/destination-prefix value={PREFIX}",
        f"merge {ntp}/actions/mark-dscp value=8",
        "commit",
        f"xget {ntp}",
    )
    assert not re.search(r"flowconf-.*\.yang:.*error", printed), printed
    assert "<state>active</state>" in printed, printed
    assert destinations(node.filters()) == [PREFIX]
    yangcli(f"delete {ntp}", "commit")
    assert node.filters() == []


def test_openssh_with_requests_piped_in(node, tmp_path):
    def session(*operations):
        base = "<capability>urn:ietf:params:netconf:base:1.0</capability>"
        messages = [f'<hello xmlns="{BASE}"><capabilities>{base}</capabilities></hello>']
        messages += [f'<rpc xmlns="{BASE}" message-id="1">{each}</rpc>' for each in operations]
        known = tmp_path / "known_hosts"
        host_key = (node.state_dir / "host_key.pub").read_text()
        known.write_text(f"[127.0.0.1]:{node.netconf_port} {host_key}")
        options = "-F", "none", "-o", f"UserKnownHostsFile={known}", "-o", "BatchMode=yes"
        login = "-i", node.state_dir / "admin_key", "-p", node.netconf_port, "admin@127.0.0.1"
        text = "".join(f"{message}\n]]>]]>\n" for message in messages)
        return run("ssh", *options, *login, "-s", "netconf", input=text).split("]]>]]>")[1:-1]

    edit = "<edit-config><target><running/></target>{}</edit-config>".format
    _, data = session(edit(ADD), f"<get><filter>{RULES}</filter></get>")
    assert_holds_rule(node, data.encode())
    assert ["<ok/>" in reply for reply in session(edit(DELETE), "<close-session/>")] == [True] * 2
    assert node.filters() == []
