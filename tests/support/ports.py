"""Hands out loopback ports that no other test, in this process or another, will take."""

import random
import socket

# Below the kernel's ephemeral range, so no outgoing connection can take one meanwhile.
_RANGE = range(12000, 32000)
_claims = []


def free_port():
    """Return a TCP port that is unused, and stays reserved until this process ends."""
    while True:
        port = random.SystemRandom().choice(_RANGE)
        # The UDP port of the same number serves as a lock between test processes.
        claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
