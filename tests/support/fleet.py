"""Configures a controller's edge nodes, and reads what it says of them."""

from tests.support.namespaces import dataplane
from tests.support.node import FSV1, FSV2, leaves, neighbor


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


def reachable(space, folder, address):
    """A node in a namespace, not yet started, that serves NETCONF on all of its addresses."""
    node = space.node(folder, address)
    node.command[node.command.index("--netconf") + 1] = f"0.0.0.0:{node.netconf_port}"
    return node


def spoke(hub, hub_address, space, number):
    """Join a namespace to the controller's, give it a device `wan`, and return its address."""
    near, far = (f"192.0.2.{128 + 4 * number + end}" for end in (1, 2))
    hub.join(f"edge{number}", space, "mgmt", [f"{near}/30"], [f"{far}/30"])
    space.ip(f"route add {hub_address} via {near}")
    space.join("wan", space, "outside")
    return far


def enlist(controller, edges, families=FSV1 + FSV2):
    """Make these nodes, by name, enforce on `wan` what the controller sends, and follow them."""
    for edge in edges.values():
        edge.commit(dataplane("wan"))
        edge.speak(neighbor(controller.address, controller.asn, families))
    controller.speak(*(neighbor(e.address, e.asn, families, e.port) for e in edges.values()))
    controller.commit(fleet(*(followed(name, e, address=e.address) for name, e in edges.items())))
    controller.wait_established(*(edge.address for edge in edges.values()))
