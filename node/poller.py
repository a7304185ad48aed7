"""A node's sockets, and what to call when each has something to read.

ZeroMQ's own poll makes two system calls for every socket on every call. This waits on the
sockets' descriptors instead. Those signal only a change, and any use of a socket can swallow
the signal. So a reader must take all there is, and other uses must `recheck` the socket.
"""

import select
import time
from collections.abc import Callable
from typing import cast

import zmq

Socket = zmq.Socket[bytes]

# Only the newest message matters, so short queues lose nothing and keep memory flat.
QUEUE = 128
LINGER_MS = 200
"""For a last message to a neighbour."""
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


def is_readable(socket: Socket) -> bool:
    return bool(cast(int, socket.getsockopt(_EVENTS)) & _READABLE)


class Poller:
    def __init__(self) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 8_192)
        self._poll = select.poll()
        self._readers: dict[int, Callable[[], object]] = {}
        self._descriptors: dict[Socket, int] = {}
        self._unchecked: set[int] = set()

    def watch(self, socket: Socket, reader: Callable[[], object]) -> None:
        """`reader` may be called when there is nothing to read."""
        self._descriptors[socket] = socket.fileno()
        self.watch_descriptor(self._descriptors[socket], reader)

    def watch_descriptor(self, descriptor: int, reader: Callable[[], object]) -> None:
        self._readers[descriptor] = reader
        self._poll.register(descriptor, select.POLLIN)
        self._unchecked.add(descriptor)

    def watch_each(self, socket: Socket, read_one: Callable[[], object]) -> None:
        """`read_one` is called once for each waiting message."""

        def read() -> None:
            for _ in range(QUEUE):
                if not is_readable(socket):
                    return
                read_one()
            self.recheck(socket)

        self.watch(socket, read)

    def close(self, socket: Socket) -> None:
        descriptor = self._descriptors.pop(socket)
        del self._readers[descriptor]
        self._poll.unregister(descriptor)
        socket.close(0)

    def recheck(self, socket: Socket) -> None:
        if socket in self._descriptors:
            self._unchecked.add(self._descriptors[socket])

    def recheck_all(self) -> None:
        self._unchecked.update(self._readers)

    def wait(self, seconds: float) -> list[int]:
        if self._unchecked:
            ready, self._unchecked = self._unchecked, set()
            return list(ready.union(descriptor for descriptor, _ in self._poll.poll(0)))
        # The poll counts whole milliseconds, and would spin on the remainder.
        events = self._poll.poll(int(1e3 * seconds) if seconds > 0 else 0)
        if not events and 0 < seconds < 1e-3:
            time.sleep(seconds)
            events = self._poll.poll(0)
        return [descriptor for descriptor, _ in events]

    def read(self, ready: list[int]) -> None:
        for descriptor in ready:
            if descriptor in self._readers:
                self._readers[descriptor]()
