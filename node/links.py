"""A node's pub/sub sockets to its neighbours."""

from collections.abc import Iterator
from typing import cast

import zmq

from ..protocols.errors import InputError

# Only the newest message matters, so short queues lose nothing and keep memory flat.
_QUEUE = 256
_LINGER_MS = 200


def _topic(name: str) -> bytes:
    # Topics match by prefix. The terminator keeps "1" from getting the messages of "10".
    return name.encode() + b"\0"


class Links:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], name: str, endpoint: str) -> None:
        self._context = context
        self._own_topic = _topic(name)
        self._subscribers: dict[zmq.Socket[bytes], str] = {}
        self.publisher = context.socket(zmq.XPUB)
        self.publisher.setsockopt(zmq.XPUB_VERBOSER, 1)
        self.publisher.setsockopt(zmq.SNDHWM, _QUEUE)
        self.publisher.setsockopt(zmq.LINGER, _LINGER_MS)
        self.publisher.setsockopt(zmq.IPV6, "[" in endpoint)
        try:
            self.publisher.bind(endpoint)
        except zmq.ZMQError as error:
            raise InputError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}") from None
        self.port = int(self.publisher.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def subscribe(self, addresses: dict[str, str], poller: zmq.Poller) -> None:
        poller.register(self.publisher, zmq.POLLIN)
        # A SUB socket cannot tell its publishers apart, so each neighbour gets its own.
        for name, address in addresses.items():
            socket = self._context.socket(zmq.SUB)
            socket.setsockopt(zmq.RCVHWM, _QUEUE)
            socket.setsockopt(zmq.LINGER, 0)
            socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
            socket.setsockopt(zmq.IPV6, "[" in address)
            socket.setsockopt(zmq.SUBSCRIBE, self._own_topic)
            socket.connect(address)
            poller.register(socket, zmq.POLLIN)
            self._subscribers[socket] = name

    def publish(self, name: str, data: bytes) -> None:
        self.publisher.send(_topic(name) + data)

    def new_listeners(self) -> Iterator[str]:
        for frame in drain(self.publisher):
            if frame[:1] == b"\1":
                yield frame[1:-1].decode(errors="replace")

    def receive(self, socket: zmq.Socket[bytes]) -> Iterator[tuple[str, bytes]]:
        for frame in drain(socket):
            yield self._subscribers[socket], frame[len(self._own_topic) :]


def drain(socket: zmq.Socket[bytes]) -> Iterator[bytes]:
    """The frames waiting on a socket that has just polled as readable, up to one queue's worth."""
    for _ in range(_QUEUE):
        try:
            yield socket.recv(zmq.NOBLOCK)
        except zmq.Again:
            return
        if not cast(int, socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            return
