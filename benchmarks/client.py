"""NETCONF through `netconf-client`, because ncclient polls and would be most of the time."""

from contextlib import contextmanager

from netconf_client.connect import connect_ssh

from tests.support.node import BASE


class Client:
    """Sends requests as prepared bytes."""

    def __init__(self, session):
        self._session = session

    def call(self, request):
        reply = self._session.send_rpc(request).result(timeout=1800)
        return reply[0]

    def commit(self, *edits):
        """Send each `edit` and then a commit, waiting for each reply."""
        for request in (*edits, rpc("<commit/>")):
            self.call(request)


def rpc(operation):
    return f'<rpc xmlns="{BASE}" message-id="1">{operation}</rpc>'.encode()


def edit(config):
    """An edit of the candidate."""
    return rpc(f"<edit-config><target><candidate/></target><config>{config}</config></edit-config>")


@contextmanager
def connected(node):
    key = str(node.state_dir / "admin_key")
    with connect_ssh("127.0.0.1", node.netconf_port, "admin", key_filename=key) as session:
        yield Client(session)
