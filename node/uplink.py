"""A node's line to the coordinator. Once a run has started, the node can do without it."""

import math
import secrets
import time

import zmq

from ..protocols.errors import WireError
from ..protocols.wire import codec, control
from ..protocols.wire.access import Keys
from .dialer import Dialer, Peer, curve_options
from .poller import Poller

_LONGEST_ASSIGNMENT = 2**32
_SILENCE = (5.0, 120.0)
# The coordinator answers once a second, or in a crowd as much more rarely as `slowdown` allows.
_ABSENT_SECONDS = 2.0


class Uplink:
    def __init__(self, poller: Poller, name: str, address: str, keys: Keys | None) -> None:
        self._name = name
        self._instance = secrets.randbits(63)
        self._inbox: list[control.Downward] = []
        self.heard_at, self._slowdown = -math.inf, 1
        options: dict[int, int | bytes] = {
            zmq.SNDHWM: 8,
            # With a full queue, ZeroMQ would stop answering the coordinator's pings.
            zmq.RCVHWM: 0,
            zmq.LINGER: 500,
            zmq.MAXMSGSIZE: _LONGEST_ASSIGNMENT,
        }
        options |= curve_options(keys, None if keys is None else keys.coordinator)
        self.dialer = Dialer(poller, Peer(address, zmq.DEALER, options, _SILENCE), self._take, diagnose=True)

    def send(self, body: control.Upward) -> None:
        self.dialer.send(codec.encode(control.FromNode(self._name, self._instance, body)))

    def expect_delays(self, slowdown: int) -> None:
        """A coordinator with a crowd to serve is slow, and a new handshake would only add to its work."""
        self._slowdown = slowdown
        self.dialer.be_patient(_SILENCE[0] * slowdown)

    def is_answered(self, now: float) -> bool:
        return now < self.heard_at + _ABSENT_SECONDS * self._slowdown

    def received(self) -> list[control.Downward]:
        inbox, self._inbox = self._inbox, []
        return inbox

    def put_back(self, bodies: list[control.Downward]) -> None:
        self._inbox[:0] = bodies

    @property
    def has_news(self) -> bool:
        return bool(self._inbox)

    def _take(self, frame: bytes) -> None:
        self.heard_at = time.monotonic()
        try:
            self._inbox.append(codec.decode(frame, control.FromCoordinator).body)
        except WireError as error:
            self._inbox.append(control.Refusal(f"cannot understand the coordinator: {error}"))
