"""A node's sockets, and what to call when each has something to read."""

import math
import time
from collections.abc import Callable, Iterator
from typing import cast

import zmq

Socket = zmq.Socket[bytes]

# Only the newest message matters, so short queues lose nothing and keep memory flat.
QUEUE = 128


class Board:
    def __init__(self) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 8_192)
        self._poller = zmq.Poller()
        self._readers: dict[Socket, Callable[[], object]] = {}

    def watch(self, socket: Socket, reader: Callable[[], object]) -> None:
        self._readers[socket] = reader
        self._poller.register(socket, zmq.POLLIN)

    def close(self, socket: Socket) -> None:
        del self._readers[socket]
        self._poller.unregister(socket)
        socket.close(0)

    def wait(self, seconds: float) -> list[tuple[Socket, int]]:
        # ZeroMQ counts whole milliseconds, and would spin on the remainder.
        if 0 < seconds < 1e-3:
            if ready := self._poller.poll(0):
                return ready
            time.sleep(seconds)
        return self._poller.poll(math.floor(1e3 * max(seconds, 0)))

    def read(self, ready: list[tuple[Socket, int]]) -> None:
        for socket, _ in ready:
            if socket in self._readers:
                self._readers[socket]()


def drain(socket: Socket) -> Iterator[bytes]:
    """The frames waiting on a socket that has just polled as readable, up to one queue's worth."""
    for _ in range(QUEUE):
        try:
            yield socket.recv(zmq.NOBLOCK)
        except zmq.Again:
            return
        if not cast(int, socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            return
