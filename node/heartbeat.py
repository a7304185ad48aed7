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
        self.lend_sockets, self.take_sockets = self._sockets.release, self._sockets.acquire
        """For a loop that cannot afford the `with`. It sets `busy_since` before it lends them."""
        self.busy_since = math.inf
        self._stopped = threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def __enter__(self) -> None:
        self.busy_since = time.monotonic()
        self.lend_sockets()

    def __exit__(self, *error: object) -> None:
        self.take_sockets()

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        while not self._stopped.wait(self._interval):
            if time.monotonic() > self.busy_since + self._interval and self._sockets.acquire(blocking=False):
                try:
                    self._beat(time.monotonic() - self.busy_since)
                finally:
                    self._sockets.release()
