"""What a node does to its own process."""

import psutil

from tests.support.node import Node
from tests.support.tools import require


def test_a_node_raises_its_limit_on_open_files(tmp_path):
    with Node(tmp_path, prefix=(require("prlimit"), "--nofile=256:2048")) as node:
        assert psutil.Process(node.process.pid).rlimit(psutil.RLIMIT_NOFILE) == (2048, 2048)
