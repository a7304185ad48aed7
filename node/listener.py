"""A node's one listening socket: an XPUB, to which the agents that hear this one subscribe.

A neighbour that listens nowhere cannot be subscribed to. It dials this socket a second time, as an XSUB,
and sends its messages upstream, so that one open port serves both directions. A third connection, its
*beacon*, carries nothing but ZeroMQ's pings, and so stands for as long as that process runs.
"""

import functools
import time
from collections import Counter
from collections.abc import Callable, Collection

import zmq
import zmq.backend

from ..protocols.agent.faults import Outgoing
from ..protocols.errors import InputError
from ..protocols.setup.brief import Place
from ..protocols.wire.access import ZAP_ENDPOINT, Authenticator, Keys
from ..protocols.wire.messages import TOPIC_SIZE, topic
from .poller import LINGER_MS, QUEUE, Poller, is_readable

CANCEL, SUBSCRIBE, UPSTREAM = b"\0", b"\1", b"\2"
"""The first byte of a frame from a subscriber. ZeroMQ defines the first two."""
# A subscriber sends nothing longer than a handshake.
_LONGEST_SUBSCRIPTION = 4_096
_REBIND_SECONDS = 10.0


def presence(name: str) -> bytes:
    """A beacon's topic, which no message has. ZeroMQ cancels it when the connection ends."""
    return topic(name) + b"\0"


class Listener:
    def __init__(self, poller: Poller, keys: Keys | None, host: str, ports: Collection[int]) -> None:
        """It listens on the first of the ports that is free. 0 stands for any."""
        self._poller, self._keys, self._host = poller, keys, host
        self._authenticator = None if keys is None else Authenticator(keys, ())
        self._tells: dict[bytes, str] = {}
        self._senders: dict[bytes, str] = {}
        self._absent: set[str] = set()
        """The neighbours that have never subscribed."""
        self._beacons = Counter[bytes]()
        """How many connections hold each presence topic."""
        self._is_in_step, self._is_wide = True, False
        self._socket = socket = poller.context.socket(zmq.XPUB)
        self.send: Callable[[bytes], object] = functools.partial(zmq.backend.Socket.send, socket)
        """Without the wrapper in Python, which is for options that we do not use."""
        socket.setsockopt(zmq.XPUB_VERBOSER, 1)
        socket.setsockopt(zmq.SNDHWM, QUEUE)
        socket.setsockopt(zmq.LINGER, LINGER_MS)
        socket.setsockopt(zmq.MAXMSGSIZE, _LONGEST_SUBSCRIPTION)
        socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
        socket.setsockopt(zmq.IPV6, host == "*" or "[" in host)
        if keys is not None:
            # Handshakes wait on this socket until `open` says who the neighbours are.
            self._requests = poller.context.socket(zmq.REP)
            self._requests.setsockopt(zmq.LINGER, 0)
            self._requests.bind(ZAP_ENDPOINT)
            socket.setsockopt(zmq.XPUB_MANUAL, 1)
            socket.setsockopt(zmq.CURVE_SERVER, 1)
            socket.setsockopt(zmq.CURVE_SECRETKEY, keys.secret)
        self.port = self._bind(ports)

    def open(
        self, place: Place, deliver: Callable[[str, bytes], None], on_listener: Callable[[str], None]
    ) -> None:
        self._deliver, self._on_listener = deliver, on_listener
        self._tells, self._absent = {topic(name): name for name in place.tells}, set(place.tells)
        self._beacons.update(dict.fromkeys(map(presence, place.hears), 0))
        if (authenticator := self._authenticator) is not None:
            authenticator.admit(place.tells)
            self._poller.watch_each(
                self._requests,
                lambda: self._requests.send_multipart(authenticator.answer(self._requests.recv_multipart())),
            )
        self._poller.watch(self._socket, self._read)

    def take_from(self, senders: Collection[str], longest: int) -> None:
        """From now on these neighbours, and no others, send upstream."""
        self._senders = {topic(name): name for name in senders}
        if self._authenticator is not None:
            self._authenticator.admit(senders)
        if senders and not self._is_wide:
            self._widen(longest)

    def publish_all(self, outgoing: list[Outgoing]) -> None:
        for _, data in outgoing:
            self.send(data)
        if outgoing and (self._absent or self._senders):
            self.recheck()

    def has_beacon(self, name: str) -> bool:
        return self._beacons[presence(name)] > 0

    def recheck(self) -> None:
        """Publishing can swallow the signal of what has come in."""
        self._poller.recheck(self._socket)

    @property
    def refused(self) -> int:
        return 0 if self._authenticator is None else self._authenticator.refused

    def _bind(self, ports: Collection[int]) -> int:
        for port in ports:
            try:
                self._socket.bind(f"tcp://{self._host}:{port or '*'}")
            except zmq.ZMQError as error:
                failure = f"cannot listen on {self._host}:{port}: {zmq.strerror(error.errno or 0)}"
            else:
                return int(self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        raise InputError(failure)

    def _widen(self, longest: int) -> None:
        """A port keeps the limits with which it was bound. Those who were connected dial again."""
        self._is_wide = True
        self._socket.unbind(self._socket.getsockopt_string(zmq.LAST_ENDPOINT))
        self._socket.setsockopt(zmq.MAXMSGSIZE, longest)
        # The senders' pings would abort the process if this queue could fill (libzmq issue 3937).
        self._socket.setsockopt(zmq.RCVHWM, 0)
        deadline = time.monotonic() + _REBIND_SECONDS
        while True:
            try:
                self._bind([self.port])
                return self.recheck()
            except InputError:
                # ZeroMQ lets go of the port in another thread.
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.005)

    def _read(self) -> None:
        """With keys, a subscription is granted to the connection that ZeroMQ has on record as its sender.

        Any other frame shifts that record until the queue has emptied, and it then names the last
        subscriber. An honest one that is passed over asks again.
        """
        last: zmq.Frame | None = None
        for _ in range(100 * QUEUE):
            if not is_readable(self._socket):
                self._is_in_step = True
                return None if last is None else self._subscribe(last)
            frame = self._socket.recv(copy=False)
            kind = frame.bytes[:1]
            self._is_in_step &= kind in (CANCEL, SUBSCRIBE) and not frame.more
            if kind in (CANCEL, SUBSCRIBE):
                last = None
            if kind == UPSTREAM:
                self._hear_sender(frame)
            elif frame.bytes[1:] in self._beacons:
                self._beacons[frame.bytes[1:]] += (kind == SUBSCRIBE) - (kind == CANCEL)
            elif kind == SUBSCRIBE and (self._is_in_step or self._authenticator is None):
                self._subscribe(frame)
            elif kind == SUBSCRIBE:
                last = frame
        self.recheck()

    def _subscribe(self, frame: zmq.Frame) -> None:
        """A topic is no access control. With keys, a subscriber gets its own topic, whatever it asks for."""
        if self._authenticator is None:
            name = self._tells.get(frame.bytes[1:])
        elif (name := self._authenticator.name_of(str(frame.get("User-Id")))) is not None:
            self._socket.setsockopt(zmq.SUBSCRIBE, topic(name))
        if name is not None:
            self._absent.discard(name)
            self._on_listener(name)

    def _hear_sender(self, frame: zmq.Frame) -> None:
        name, keys = self._senders.get(frame.bytes[1 : 1 + TOPIC_SIZE]), self._authenticator
        if keys is not None and keys.name_of(str(frame.get("User-Id"))) != name:
            keys.refused += 1
        elif name is not None:
            self._deliver(name, frame.bytes[1:])
