"""XML for tenants, and ways to look at what they are told."""

from lxml import etree

from tests.support.node import BASE, leaves

SERVER = "urn:flowconf:server"
FS = "urn:flowconf:flowspec"


def tenants(*entries):
    return f'<tenants xmlns="urn:flowconf:tenants" xmlns:nc="{BASE}">{"".join(entries)}</tenants>'


def tenant(name, extra="", operation=None, **values):
    attribute = f' nc:operation="{operation}"' if operation else ""
    return f"<tenant{attribute}>{leaves(name=name, **values)}{extra}</tenant>"


def chain(name, action="<discard/>"):
    return f"<action-chain><name>{name}</name><step><order>1</order>{action}</step></action-chain>"


def chained(name, to, chain_name):
    """A rule that takes its actions from a chain."""
    match = f"<match><ipv4><destination-prefix>{to}</destination-prefix></ipv4></match>"
    return f"<rule>{leaves(name=name, action_chain=chain_name)}{match}</rule>"


def history(operation, **values):
    """A call of `get-commit`, `compare` or `rollback`."""
    return f'<{operation} xmlns="{SERVER}">{leaves(**values)}</{operation}>'


def rule_names(client, source="running"):
    data = client.config(source, f'<flowspec xmlns="{FS}"/>')
    return [name.text for name in data.iterfind("*/{*}rule/{*}name")]


def text_of(element):
    return etree.tostring(element, encoding="unicode")
