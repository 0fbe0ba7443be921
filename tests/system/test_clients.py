"""Stock NETCONF libraries add, read and delete a rule, each as its own manual shows."""

import netconf.client
import paramiko
import pytest
from lxml import etree
from netconf_client.connect import connect_ssh
from netconf_client.ncclient import Manager
from scrapli_netconf.driver import NetconfDriver

from tests.support.accounts import PASSWORD, SHA512_HASH, nacm, permit, user, users
from tests.support.node import BASE, deleted, flowspec, rule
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
