import pytest

from tests.support.toy_server import box, edit_config, texts, toy
from tests.support.waiting import wait_for

CONFIRMED = "<commit><confirmed/></commit>"
BRIEFLY = "<commit><confirmed/><confirm-timeout>1</confirm-timeout></commit>"
PERSISTENT = "<commit><confirmed/><persist>t\u00f6ken</persist></commit>"
TOKEN = "<persist-id>t\u00f6ken</persist-id>"
PENDING = '<server xmlns="urn:flowconf:server"><pending-commit/></server>'


def try_out(client, label, commit=CONFIRMED):
    client.edit(box(f"<label>{label}</label>"), "candidate")
    client.call(commit)


@pytest.fixture(autouse=True)
def first_version(client):
    client.edit(box("<label>v1</label>"))


def test_two_confirmed_commits_time_out_to_the_version_before_both(server, client):
    try_out(client, "v2")
    assert server.applied("label") == "v2"
    try_out(client, "v3", BRIEFLY)
    wait_for(lambda: server.applied("label"), equals="v1")
    assert texts(client.config("candidate"), "label") == ["v1"]
    wait_for(lambda: len(client.get(PENDING)), equals=0)


def test_a_confirmed_commit_stays_once_confirmed(server, client, other):
    try_out(client, "v2")
    assert texts(other.get(PENDING), "session-id") == [str(client.session_id)]
    client.call("<commit/>")
    client.call("<close-session/>")
    assert server.applied("label") == "v2"
    assert len(other.get(PENDING)) == 0


@pytest.mark.parametrize("ending", ["cancel", "close", "disconnect", "kill"])
def test_it_rolls_back_with_its_session(server, client, other, ending):
    try_out(client, "v2")
    client.edit(box(toy("written-on-trial")))
    if ending == "disconnect":
        client.close()
        wait_for(lambda: server.applied("label"), equals="v1")
    elif ending == "kill":
        other.call(f"<kill-session><session-id>{client.session_id}</session-id></kill-session>")
    else:
        client.call("<cancel-commit/>" if ending == "cancel" else "<close-session/>")
    assert server.applied() == {"label": "v1"}
    other.edit(box(toy("a")))


def test_other_writers_wait(client, other):
    try_out(client, "v2")
    for write in (edit_config(box(toy("a"))), "<commit/>", CONFIRMED, "<cancel-commit/>"):
        assert other.refusal(write).tag == "in-use"
    assert other.refusal("<lock><target><running/></target></lock>").tag == "lock-denied"
    assert other.refusal(f"<commit>{TOKEN}</commit>").tag == "invalid-value"


@pytest.mark.parametrize(("operation", "label"), [("commit", "v3"), ("cancel-commit", "v1")])
def test_a_persistent_commit_belongs_to_its_token(server, client, other, operation, label):
    try_out(client, "v2", PERSISTENT)
    assert client.refusal("<commit/>").tag == "in-use"
    client.call("<close-session/>")
    wrong = f"<{operation}><persist-id>guess</persist-id></{operation}>"
    assert other.refusal(wrong).tag == "invalid-value"
    try_out(other, "v3", f"<commit><confirmed/>{TOKEN}</commit>")
    other.call("<close-session/>")
    assert server.applied("label") == "v3"
    server.raw().call(f"<{operation}>{TOKEN}</{operation}>")
    assert server.applied("label") == label


def test_a_refused_follow_up_leaves_the_commit_pending(server, client):
    try_out(client, "v2")
    client.edit(box(toy("forbidden")), "candidate")
    client.refusal("<commit/>")
    client.call("<cancel-commit/>")
    assert server.applied("label") == "v1"
    assert client.refusal("<cancel-commit/>").tag == "operation-failed"


def test_ncclient_confirms_and_cancels(server):
    session = server.connect()
    session.edit_config(f"<config>{box('<label>v2</label>')}</config>")
    session.commit(confirmed=True, timeout="300", persist="p")
    session.cancel_commit(persist_id="p")
    assert server.applied("label") == "v1"


@pytest.mark.parametrize(
    ("parameters", "tag"),
    [
        ("<confirmed>false</confirmed>", "invalid-value"),
        ("<confirmed><confirm-timeout>9</confirm-timeout></confirmed>", "unknown-element"),
        ("<confirmed/><persist><id>x</id></persist>", "unknown-element"),
    ],
)
def test_a_parameter_is_never_half_read(server, client, parameters, tag):
    client.edit(box("<label>v2</label>"), "candidate")
    assert client.refusal(f"<commit>{parameters}</commit>").tag == tag
    assert server.applied("label") == "v1"
