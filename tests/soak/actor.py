"""Threads that keep a controller busy, and stand still while it is audited."""

import threading
from collections import Counter
from contextlib import ExitStack, contextmanager
from http.client import HTTPException
from random import Random

from flowconf.client import ConnectionFailed

LOST = (ConnectionFailed, OSError, HTTPException)


class Actor(threading.Thread):
    """Takes a `step` about every `pause` seconds. Only a kill may cost it its connection."""

    pause = 1.0

    def __init__(self, name, lab, seed):
        super().__init__(name=name, daemon=True)
        self.lab = lab
        self.random = Random(f"{seed} {name}")
        self.counts = Counter()
        self.turn = threading.Lock()
        self.failure = None
        self._ending = threading.Event()
        self._process = None
        self._connections = ExitStack()

    def attach(self, connections):
        """Connect to a controller that has started, and put what is to be closed on the stack."""

    def step(self):
        raise NotImplementedError

    def run(self):
        try:
            while not self._ending.wait(self.random.uniform(0, 2 * self.pause)):
                with self.turn:
                    self._try_step()
        except Exception as error:
            self.failure = error

    def _try_step(self):
        process = self.lab.serving
        if process is None:
            return
        try:
            self.follow(process)
            self.step()
        except LOST:
            if process is self.lab.serving:
                raise

    def follow(self, process):
        if process is not self._process:
            self._connections.close()
            self.attach(self._connections)
            self._process = process

    def end(self):
        self._ending.set()
        self.join(150)
        self._connections.close()


@contextmanager
def still(actors):
    """No actor is in a step meanwhile, and each has attached to the present controller."""
    with ExitStack() as stack:
        for actor in actors:
            stack.enter_context(actor.turn)
        for actor in actors:
            if actor.failure:
                raise AssertionError(f"{actor.name} failed") from actor.failure
            actor.follow(actor.lab.serving)
        yield
