"""Finds the outside programs that tests run."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

_DEBIAN_PACKAGES = {
    "bgpd": "frr",
    "bird": "bird2",
    "birdc": "bird2",
    "gobgp": "gobgpd",
    "ip": "iproute2",
    "nft": "nftables",
    "ssh": "openssh-client",
    "ssh-keygen": "openssh-client",
    "text2pcap": "tshark",
    "vtysh": "frr",
    "yanglint": "libyang2-tools",
}
_FROM_PYPI = {"exabgp", "flowconf", "netconf-console2", "pyang"}
_SEARCH_PATH = os.pathsep.join(
    [str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin", "/usr/lib/frr"]
)


def missing(reason):
    """Fail the test under CI=true, and skip it elsewhere."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def require(program):
    """Return the path of a program, or end the test with the command that installs it."""
    path = shutil.which(program, path=_SEARCH_PATH)
    if path is None:
        install = (
            "pip install -e '.[dev]'"
            if program in _FROM_PYPI
            else f"apt-get install {_DEBIAN_PACKAGES.get(program, program)}"
        )
        missing(f"{program} is not installed: {install}")
    return path
