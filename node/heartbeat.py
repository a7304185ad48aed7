"""Signs of life while the main thread computes, so that a slow agent is not taken for a dead one."""

import math
import threading
import time
from collections.abc import Callable


class Heartbeat:
    """The main thread is inside `with heartbeat:` whenever it works without touching a socket.

    Only then may `beat` run, in a thread of its own. It is told how long the work has lasted.
    """

    def __init__(self, beat: Callable[[float], None], interval: float) -> None:
        self._beat, self._interval = beat, interval
        self._sockets = threading.Lock()
        self._sockets.acquire()
        self._busy_since = math.inf
        self._stopped = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def __enter__(self) -> None:
        self._busy_since = time.monotonic()
        self._sockets.release()

    def __exit__(self, *error: object) -> None:
        self._sockets.acquire()
        self._busy_since = math.inf

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        while not self._stopped.wait(self._interval):
            busy = time.monotonic() - self._busy_since
            if busy > self._interval and self._sockets.acquire(blocking=False):
                try:
                    self._beat(busy)
                finally:
                    self._sockets.release()
