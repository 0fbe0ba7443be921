"""Configures a controller's edge nodes, and reads what it says of them."""

from tests.support.node import leaves


def fleet(*children):
    return f'<fleet xmlns="urn:flowconf:fleet">{"".join(children)}</fleet>'


def followed(name, node, **settings):
    """The `<node>` for a test node, by default with the key of its user `admin`."""
    given = {
        "address": "127.0.0.1",
        "port": node.netconf_port,
        "key_file": node.state_dir / "admin_key",
        "host_key": (node.state_dir / "host_key.pub").read_text().strip(),
    }
    namespace = 'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0"'
    body = leaves(name=name, **given | settings)
    return f'<node {namespace} nc:operation="replace">{body}</node>'


def on_nodes(client, name, *fields):
    """For each node the state of a rule, or a tuple of the named fields."""
    (rule,) = client.rules(name)
    return {
        node.name: tuple(getattr(node, field) for field in fields) if fields else node.state
        for node in rule.fleet.nodes
    }
