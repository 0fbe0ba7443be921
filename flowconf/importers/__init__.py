"""Reads other tools' flow rules. Whatever cannot be carried over exactly is reported by line."""

import re
from enum import StrEnum

from flowconf.importers.bird import read_bird
from flowconf.importers.collection import Collection
from flowconf.importers.exabgp import read_exabgp
from flowconf.importers.gobgp import read_gobgp
from flowconf.importers.junos import read_junos

__all__ = ["READERS", "Collection", "Format", "detect"]


class Format(StrEnum):
    """What a file to import holds."""

    EXABGP = "exabgp"
    GOBGP = "gobgp"
    BIRD = "bird"
    JUNOS = "junos"
    ADDRESSES = "addresses"


READERS = {
    Format.EXABGP: read_exabgp,
    Format.GOBGP: read_gobgp,
    Format.BIRD: read_bird,
    Format.JUNOS: read_junos,
}
"""The readers of whole rules. An address list needs the rest of its rules from the caller."""

_SIGNS = {
    Format.GOBGP: re.compile(r"\bgobgp\s"),
    Format.JUNOS: re.compile(r"\brouting-options\b"),
    Format.BIRD: re.compile(r"\broute\s+flow[46]\b"),
    Format.EXABGP: re.compile(r"\b(?:flow\s*\{|flow\s+route\b|ipv[46]\s*\{?\s*flow)"),
}


def detect(text: str) -> Format:
    """Tell a file's format by the words outside its comments."""
    code = re.sub("#.*", "", text)
    return next((kind for kind, sign in _SIGNS.items() if sign.search(code)), Format.ADDRESSES)
