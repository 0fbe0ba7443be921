"""Configuration files in XML, JSON and YAML, through every check of a commit."""

from bgp_bridge.northbound.backend import Bridge
from flowconf.documents import Document
from flowconf.errors import Refused
from nc_server import offline
from tests.support.tools import ROOT


def seeds():
    files = sorted((ROOT / "examples").glob("*/*"))
    return (file.read_bytes() for file in files if file.suffix in (".xml", ".json", ".yaml"))


def feed(data):
    try:
        document = Document(data)
        tree = document.tree()
        with document.locating():
            offline.check(document.schema, Bridge(), tree)
    except Refused:
        return False
    return True
