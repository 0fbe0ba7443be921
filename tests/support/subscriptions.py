"""Requests for subscriptions, and a subscriber that mirrors what it is sent."""

from urllib.parse import unquote
from xml.sax.saxutils import escape

from lxml import etree

SN = "urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications"
YP = "urn:ietf:params:xml:ns:yang:ietf-yang-push"
DS = "urn:ietf:params:xml:ns:yang:ietf-datastores"


def request(name, content):
    """An operation of RFC 8639 or RFC 8641. The prefixes yp and ds are declared."""
    prefix = "yp:" if name == "resync" else ""
    tag = f"{prefix}{name}-subscription"
    return f'<{tag} xmlns="{SN}" xmlns:yp="{YP}" xmlns:ds="{DS}">{content}</{tag}>'


def create(content=""):
    namespace = "urn:ietf:params:xml:ns:netconf:notification:1.0"
    return f'<create-subscription xmlns="{namespace}">{content}</create-subscription>'


def selecting(selection, datastore="operational"):
    """The target of a push subscription. `selection` is a subtree, or else XPath."""
    kind, text = ("subtree", selection) if selection[0] == "<" else ("xpath", escape(selection))
    tag = f"yp:datastore-{kind}-filter"
    return f"<yp:datastore>ds:{datastore}</yp:datastore><{tag}>{text}</{tag}>"


def on_change(dampening=0, more=""):
    period = f"<yp:dampening-period>{dampening}</yp:dampening-period>"
    return f"<yp:on-change>{period}{more}</yp:on-change>"


def periodic(period, more=""):
    return f"<yp:periodic><yp:period>{period}</yp:period>{more}</yp:periodic>"


def wind(name, turns=1):
    """The action of the toy module that changes state and sends a notification."""
    entry = f"<toy><name>{name}</name><wind><turns>{turns}</turns></wind></toy>"
    action = '<action xmlns="urn:ietf:params:xml:ns:yang:1">'
    return f'{action}<box xmlns="urn:toy">{entry}</box></action>'


def name_of(notification):
    return etree.QName(notification[1]).localname


def edits_of(notification):
    """The operation and the target of each edit of a patch, or of a configuration change."""
    return [
        (edit.findtext("{*}operation"), edit.findtext("{*}target"))
        for edit in notification.iter("{*}edit")
    ]


def facts(element, keys):
    """The nodes under an element, as {resource path: text}; `keys` names the keys of each list."""
    found = {}
    for child in element:
        name = etree.QName(child).localname
        if name in keys and (len(child) or not keys[name]):
            values = [child.findtext(f"{{*}}{key}") for key in keys[name]] or [child.text]
            name += "=" + ",".join(values)
        if len(child):
            found |= {(name, *path): text for path, text in facts(child, keys).items()}
        else:
            found[(name,)] = child.text
    return found


class Mirror:
    """Applies updates as RFC 8641 says, to the leaves of a selection. It knows no schema."""

    def __init__(self, keys):
        self.keys = keys
        self.leaves = {}
        self.patches = 0

    def take(self, notification):
        if name_of(notification) == "push-update":
            self.leaves = facts(notification.find(".//{*}datastore-contents"), self.keys)
            self.patches = 0
            return
        assert name_of(notification) == "push-change-update"
        assert notification.findtext(".//{*}patch-id") == str(self.patches)
        self.patches += 1
        for edit in notification.iterfind("*/*/*/{*}edit"):
            self._apply(edit)

    def _apply(self, edit):
        operation = edit.findtext("{*}operation")
        top, *rest = edit.findtext("{*}target").split("/")[1:]
        path = tuple(map(unquote, (top.partition(":")[2], *rest)))
        if operation != "move":
            self.leaves = {
                known: text
                for known, text in self.leaves.items()
                if known[: len(path)] != path
                and (*known[: len(path) - 1], known[: len(path)][-1].partition("=")[0]) != path
            }
        if (value := edit.find("{*}value")) is not None:
            self.leaves |= {(*path[:-1], *p): text for p, text in facts(value, self.keys).items()}
