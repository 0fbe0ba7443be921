"""Real BGP speakers on loopback, each a context manager.

with Bird(tmp_path, Link("127.0.0.2", 65002)) as bird:
    ...  # dial bird.address, bird.port from 127.0.0.2
    wait_for(bird.received)
"""

from tests.support.peers.bird import Bird
from tests.support.peers.daemon import Link
from tests.support.peers.exabgp import ExaBgp
from tests.support.peers.frr import Frr
from tests.support.peers.gobgp import GoBgp

__all__ = ["Bird", "ExaBgp", "Frr", "GoBgp", "Link"]
