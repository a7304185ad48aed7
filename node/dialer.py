"""An outgoing connection that looks after itself.

ZeroMQ never notices a vanished peer, gives up after a refusal, and retries a bad host name for
ever in silence. So after a silence the name is resolved again and the socket replaced.
"""

import contextlib
import ipaddress
import math
import socket as system
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import zmq

from ..protocols.wire.access import Keys, event_of
from .poller import QUEUE, Poller, Socket, is_readable

_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_CONNECT_MS = 2_000
# ZeroMQ gives a handshake 30 s. One that fails so late was left waiting by a busy peer, and not refused.
_STALLED_SECONDS = 25.0
# A peer that binds its port anew breaks off handshakes, and the next attempt mends that.
_STUCK_SECONDS = 1.0
_GREETING = b"\xff"
"""The first byte that ZeroMQ sends on any new connection."""
_NOBLOCK = int(zmq.NOBLOCK)


class Peer(NamedTuple):
    address: str
    """HOST:PORT."""
    kind: int
    options: dict[int, int | bytes]
    silence: tuple[float, float]
    """How long to wait before dialling again: at first, and at most."""
    subscription: bytes = b""


def curve_options(keys: Keys | None, server: bytes | None) -> dict[int, int | bytes]:
    if keys is None or server is None:
        return {}
    return {zmq.CURVE_SECRETKEY: keys.secret, zmq.CURVE_PUBLICKEY: keys.public, zmq.CURVE_SERVERKEY: server}


def resolve(host: str) -> str | None:
    """The host's number, as an endpoint writes it."""
    try:
        found = system.getaddrinfo(host.strip("[]"), None, type=system.SOCK_STREAM)
    except (OSError, UnicodeError):
        return None
    family, *_, (number, *_) = min(found, key=lambda entry: entry[0] != system.AF_INET)
    return f"[{number}]" if family == system.AF_INET6 else str(number)


class Dialer:
    def __init__(
        self,
        poller: Poller,
        peer: Peer,
        deliver: Callable[[bytes], None],
        diagnose: bool,
        on_connection: Callable[[], None] | None = None,
    ) -> None:
        """Without `diagnose`, handshakes are watched only after a first silence, which saves two sockets.

        `on_connection` is for a socket that only sends. There, a standing connection counts as an answer.
        """
        self._on_connection, self._troubled_since = on_connection, math.inf
        self._is_connected = self._has_answered = False
        self._number, self._quiet_since = "", time.monotonic()
        self._poller, self.peer, self._deliver, self._diagnose = poller, peer, deliver, diagnose
        self.socket: Socket | None = None
        self.trouble: str | None = None
        """Why nothing gets through, if that is known."""
        self._monitor: Socket | None = None
        self._lookup: list[str | None] | None = None
        self._patience = peer.silence[0]
        self.heard = False
        self._dial()

    def move(self, address: str) -> None:
        self.peer, self._patience = self.peer._replace(address=address), self.peer.silence[0]
        self._dial()

    def be_patient(self, seconds: float) -> None:
        self.peer, self._patience = self.peer._replace(silence=(seconds, self.peer.silence[1])), seconds

    def tend(self, now: float) -> None:
        if not self.heard and self.socket is not None and now > self._quiet_since + self._patience:
            # After a long step of this node's own, the answer may be waiting unread.
            self.heard = is_readable(self.socket)
            self._poller.recheck(self.socket)
        if self.heard or self._is_connected:
            self.heard, self._has_answered, self.trouble, self._quiet_since = False, True, None, now
            self._patience = max(0.98 * self._patience, self.peer.silence[0])
        elif not self._has_answered and self.peer.kind == zmq.SUB:
            # The publisher may have had to pass over the first request.
            self._subscribe()
        self._troubled_since = min(self._troubled_since, now) if self.trouble else math.inf
        if self._lookup:
            (number,), self._lookup = self._lookup, None
            self._quiet_since = now
            if number is None:
                self.trouble = f"the host name '{self.peer.address.rpartition(':')[0]}' cannot be resolved"
            else:
                self._open(number)
        elif self._lookup is None and now > self._quiet_since + (1.0 if self.trouble else self._patience):
            # A large message may be on its way, and the next attempt must give it longer.
            self._patience, self._diagnose = min(2 * self._patience, self.peer.silence[1]), True
            self._dial()

    @property
    def is_resolving(self) -> bool:
        return self._lookup is not None

    @property
    def is_stuck(self) -> bool:
        return self.trouble is not None and time.monotonic() >= self._troubled_since + _STUCK_SECONDS

    def send(self, data: bytes) -> None:
        """What does not fit in the queue is dropped."""
        if self.socket is not None:
            self._poller.recheck(self.socket)
            with contextlib.suppress(zmq.Again):
                self.socket.send(data, _NOBLOCK)

    def is_greeted(self, seconds: float) -> bool:
        """Whether ZeroMQ's own thread in the peer answers a bare TCP connection in this time."""
        if self.trouble or not self._number:
            return False
        address = self._number.strip("[]"), int(self.peer.address.rpartition(":")[2])
        try:
            with system.create_connection(address, seconds) as connection:
                return connection.recv(1) == _GREETING
        except OSError:
            return False

    def close(self) -> None:
        if self.socket is not None:
            if self._monitor is not None:
                self.socket.disable_monitor()
                self._poller.close(self._monitor)
            self._poller.close(self.socket)
        self.socket, self._is_connected, self._has_answered = None, False, False

    def _subscribe(self) -> None:
        if self.peer.kind == zmq.XSUB and self.peer.subscription:
            self.send(b"\1" + self.peer.subscription)
        elif self.peer.kind == zmq.SUB and self.socket is not None:
            self.socket.setsockopt(zmq.SUBSCRIBE, self.peer.subscription)
            self._poller.recheck(self.socket)

    def _dial(self) -> None:
        self._quiet_since, host = time.monotonic(), self.peer.address.rpartition(":")[0]
        with contextlib.suppress(ValueError):
            ipaddress.ip_address(host.strip("[]"))
            self._lookup = None
            return self._open(host)
        lookup: list[str | None] = []
        self._lookup = lookup
        threading.Thread(target=lambda: lookup.append(resolve(host)), daemon=True).start()

    def _open(self, number: str) -> None:
        self.close()
        self._number = number
        if self.trouble and "resolved" in self.trouble:
            self.trouble = None
        self.socket = socket = self._poller.context.socket(self.peer.kind)
        basics = {zmq.IPV6: "[" in number, zmq.TCP_KEEPALIVE: 1, zmq.CONNECT_TIMEOUT: _CONNECT_MS}
        for option, value in [*basics.items(), *self.peer.options.items()]:
            socket.setsockopt(option, value)
        events = _FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = socket.get_monitor_socket(events) if self._diagnose else None
        if self._monitor is not None:
            self._poller.watch_each(self._monitor, self._read_event)
        self._poller.watch(socket, self._read)
        self._subscribe()
        with contextlib.suppress(zmq.ZMQError):
            socket.connect(f"tcp://{number}:{self.peer.address.rpartition(':')[2]}")

    def _read(self) -> None:
        assert self.socket is not None
        for _ in range(QUEUE):
            if not is_readable(self.socket):
                return
            self.heard = True
            self._deliver(self.socket.recv(_NOBLOCK))
        self._poller.recheck(self.socket)

    def _read_event(self) -> None:
        assert self._monitor is not None
        event = event_of(self._monitor.recv_multipart())
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.trouble = None
            if self._on_connection is not None:
                self._is_connected = True
                self._on_connection()
        elif event == zmq.EVENT_DISCONNECTED:
            self._is_connected = False
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.trouble = "it refuses this node's key"
        elif time.monotonic() > self._quiet_since + _STALLED_SECONDS:
            return
        elif zmq.CURVE_SERVERKEY in self.peer.options:
            self.trouble = "the handshake fails: the key is wrong, or the other side runs without --keys"
        else:
            self.trouble = "the handshake fails: the other side may need a key (--keys)"
