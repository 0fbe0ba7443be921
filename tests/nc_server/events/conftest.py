import pytest
from lxml import etree

from nc_server.schema import module_folders
from tests.support.subscriptions import request
from tests.support.toy_server import YANG
from tests.support.yanglint import yanglint


@pytest.fixture
def writer(server):
    return server.raw()


@pytest.fixture
def client(server, writer):
    """The subscriber. It logs in after the writer, and so does not hear of that."""
    writer.call("<discard-changes/>")
    return server.raw()


@pytest.fixture
def establish(client):
    return lambda terms: client.call(request("establish", terms)).findtext("{*}id")


@pytest.fixture
def lint(tmp_path):
    """Returns what libyang has against whole notifications."""
    own, ietf, _ = module_folders()
    names = ("datastores", "netconf-notifications", "subscribed-notifications", "yang-push")
    modules = [YANG / "toy.yang", own / "flowconf-push.yang", own / "nc-notifications.yang"]
    modules += [ietf / f"ietf-{name}.yang" for name in names]

    def complaints(*notifications, data=""):
        files = [tmp_path / f"{number}.xml" for number in range(len(notifications))]
        for file, notification in zip(files, notifications, strict=True):
            file.write_bytes(etree.tostring(notification))
        (tmp_path / "data.xml").write_text(data or '<box xmlns="urn:toy"/>')
        return yanglint("-t", "nc-notif", "-O", tmp_path / "data.xml", *modules, *files)

    return complaints
