"""A node's line to the coordinator. Once a run has started, the node can do without it."""

import contextlib
import secrets
from collections.abc import Iterator

import zmq

from ..protocols import control, wire
from ..protocols.errors import WireError
from .links import drain

_LINGER_MS = 500


class Uplink:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], name: str, address: str) -> None:
        self._name = name
        self._instance = secrets.randbits(63)
        self.socket = context.socket(zmq.DEALER)
        self.socket.setsockopt(zmq.SNDHWM, 8)
        self.socket.setsockopt(zmq.LINGER, _LINGER_MS)
        self.socket.setsockopt(zmq.IPV6, "[" in address)
        self.socket.connect(address)

    def send(self, body: control.Hello | control.Telemetry | control.Finished) -> None:
        with contextlib.suppress(zmq.Again):
            self.socket.send(wire.encode(control.FromNode(self._name, self._instance, body)), zmq.NOBLOCK)

    def receive(self) -> Iterator[object]:
        for frame in drain(self.socket):
            try:
                yield wire.decode(frame, control.FromCoordinator).body
            except WireError as error:
                yield control.Refusal(f"cannot understand the coordinator: {error}")
