"""The coordinator's socket. With keys, it admits only the scenario's agents, each under its own name."""

import time
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple, Self

import zmq

from ..protocols.errors import InputError, VersionError, WireError
from ..protocols.once import once_each
from ..protocols.wire import codec, control
from ..protocols.wire.access import ZAP_ENDPOINT, Authenticator, Keys, event_of

_FAILED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)
# Room for the largest report, which holds a block of ten million variables.
_LONGEST_MESSAGE = 2**28


class Incoming(NamedTuple):
    route: bytes
    host: str
    message: control.FromNode


class ControlSocket:
    def __init__(
        self,
        host: str,
        port: int,
        keys: Keys | None,
        names: Collection[str],
        say: Callable[[str], None],
        lost_after: float,
    ) -> None:
        self.tell = once_each(say)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        socket.setsockopt(zmq.LINGER, 500)
        socket.setsockopt(zmq.IPV6, host == "*" or "[" in host)
        socket.setsockopt(zmq.BACKLOG, 1024)
        socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
        socket.setsockopt(zmq.MAXMSGSIZE, _LONGEST_MESSAGE)
        # Pings end the connection of a node that is frozen or cut off. They would abort this process
        # if its queue could fill (libzmq issue 3937).
        patience = int(1e3 * min(max(0.75 * lost_after, 2.0), 1e6))
        socket.setsockopt(zmq.RCVHWM, 0)
        socket.setsockopt(zmq.HEARTBEAT_IVL, patience // 3)
        socket.setsockopt(zmq.HEARTBEAT_TIMEOUT, patience)
        self._monitor = socket.get_monitor_socket(_FAILED)
        self._monitor.setsockopt(zmq.LINGER, 0)
        self._poller.register(self._monitor, zmq.POLLIN)
        self._authenticator = None if keys is None else Authenticator(keys, names)
        self._requests = self._context.socket(zmq.REP)
        if keys is not None:
            self._requests.setsockopt(zmq.LINGER, 0)
            self._requests.bind(ZAP_ENDPOINT)
            self._poller.register(self._requests, zmq.POLLIN)
            socket.setsockopt(zmq.CURVE_SERVER, 1)
            socket.setsockopt(zmq.CURVE_SECRETKEY, keys.secret)
        try:
            socket.bind(f"tcp://{host}:{port or '*'}")
        except zmq.ZMQError as error:
            self.__exit__()
            raise InputError(f"cannot listen on {host}:{port}: {zmq.strerror(error.errno or 0)}") from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")
        self.opened_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._socket.disable_monitor()
        self._context.destroy()

    def receive(self, seconds: float, most: int) -> Iterator[Incoming]:
        for turn in range(most):
            ready = dict(self._poller.poll(0 if turn else int(1e3 * seconds)))
            if not ready:
                return
            if self._authenticator is not None and self._requests in ready:
                self._requests.send_multipart(self._authenticator.answer(self._requests.recv_multipart()))
            if self._monitor in ready:
                is_unknown = event_of(self._monitor.recv_multipart()) == zmq.EVENT_HANDSHAKE_FAILED_AUTH
                cause = (
                    "its key is not one of this run's"
                    if is_unknown
                    else "it has a wrong key, or only one side has keys"
                )
                self.tell(f"Refused a connection: {cause}.")
            if self._socket in ready and (incoming := self._open()) is not None:
                yield incoming

    def send(self, route: bytes, body: control.Downward) -> None:
        self._send(route, codec.encode(control.FromCoordinator(body)))

    def reaches(self, route: bytes) -> bool:
        """Whether that connection still stands."""
        self._socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
        try:
            self.send(route, control.Present(knows_you=True))
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        finally:
            self._socket.setsockopt(zmq.ROUTER_MANDATORY, 0)
        return True

    def _send(self, route: bytes, data: bytes) -> None:
        self._socket.send(route, _MORE)
        self._socket.send(data, copy=False)

    def _open(self) -> Incoming | None:
        sender, frame, *_ = self._socket.recv_multipart(copy=False)
        try:
            message = codec.decode(frame.bytes, control.FromNode)
        except VersionError as error:
            self.tell(f"Refused a node at {_host_of(frame)}: {error}.")
            reason = f"the coordinator refuses this node: {error}"
            # In the node's own version, which an older one needs in order to read it.
            refusal = codec.encode(control.FromCoordinator(control.Refusal(reason)))
            self._send(sender.bytes, bytes([error.theirs]) + refusal[1:])
            return None
        except WireError as error:
            self.send(sender.bytes, control.Refusal(f"the coordinator cannot understand this node: {error}"))
            return None
        if (
            self._authenticator is not None
            and (owner := self._authenticator.name_of(str(frame.get("User-Id")))) != message.name
        ):
            self.send(sender.bytes, control.Refusal(f"wrong key: it is the key of '{owner}'"))
            return None
        return Incoming(sender.bytes, _host_of(frame), message)


def _host_of(frame: zmq.Frame) -> str:
    host = str(frame.get("Peer-Address")).removeprefix("::ffff:")
    return f"[{host}]" if ":" in host else host
