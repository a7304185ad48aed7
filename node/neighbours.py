"""A node's links: its listener, a subscriber for each agent that it hears, and what replaces either.

Where one end of a link listens nowhere, that end dials for both directions. Its address is `OUTBOUND_ONLY`.
"""

import functools
import itertools
from collections.abc import Callable

import zmq

from ..protocols.agent.faults import Outgoing
from ..protocols.errors import InputError
from ..protocols.setup.brief import Brief
from ..protocols.setup.intervals import slowdown
from ..protocols.wire.access import Keys
from ..protocols.wire.control import OUTBOUND_ONLY, unreachable_pair
from ..protocols.wire.messages import TOPIC_SIZE, topic
from .dialer import Dialer, Peer, curve_options
from .listener import UPSTREAM, Listener, presence
from .poller import LINGER_MS, QUEUE, Poller

_AWAIT_MS = 50
_GREETING_SECONDS = 2.5
# ZeroMQ keeps a connection's time to live in 16 bits.
_LONGEST_TTL_MS = 65_000


def _longest_message(brief: Brief) -> int:
    """Far above any sound message: its payload, and the few matrices that a wave can carry."""
    problem = brief.problem
    coupled = 0 if problem.coupling is None else len(problem.coupling.total)
    common = coupled + problem.size * problem.sharing.is_total + brief.place.border
    return min(2**25 + 8 * (8 * common**2 + 2 * problem.sharing.copies), 2**40)


class Neighbours:
    def __init__(self, poller: Poller, keys: Keys | None, listener: Listener | None) -> None:
        self._poller, self._keys, self._listener = poller, keys, listener
        self.port = 0 if listener is None else listener.port
        self._subscribers: dict[str, Dialer] = {}
        self._tellers: dict[str, Dialer] = {}
        """Without a listener: the connections that carry this node's own messages."""
        self._beacons: dict[str, Dialer] = {}
        self._addresses: dict[str, str] = {}
        self._on_listener: Callable[[str], None] = lambda _: None

    def dial_out(self, brief: Brief, addresses: dict[str, str]) -> None:
        """This needs only the agent's place, so that it is known to be alive while it reads its data."""
        self._brief, self._addresses = brief, dict(addresses)
        self._head = UPSTREAM + topic(brief.name)
        for name in brief.place.hears | brief.place.tells:
            if self._keys is not None and name not in self._keys.agents:
                raise InputError(f"--keys holds no public key for its neighbour '{name}'")
            if self._listener is None and addresses.get(name) == OUTBOUND_ONLY:
                raise InputError(unreachable_pair(brief.name, name))
        self._follow_addresses(hearing=False)

    def connect(
        self, brief: Brief, deliver: Callable[[str, bytes], None], on_listener: Callable[[str], None]
    ) -> None:
        self._brief, self._deliver, self._on_listener = brief, deliver, on_listener
        self._follow_addresses(hearing=True)
        if self._listener is not None:
            self._listener.open(brief.place, deliver, on_listener)

    def publish_all(self, outgoing: list[Outgoing]) -> None:
        if self._listener is not None:
            return self._listener.publish_all(outgoing)
        for name, data in outgoing:
            if name in self._tellers:
                self._tellers[name].send(self._head + data[TOPIC_SIZE:])

    def publisher(self) -> Callable[[bytes], object]:
        """What sends one message to the neighbour whose topic it bears."""
        if self._listener is not None:
            return self._listener.send
        names = {topic(name): name for name in self._tellers}
        return lambda data: self.publish_all([(names.get(data[:TOPIC_SIZE], ""), data)])

    def receivers(self, names: list[str]) -> list[Callable[[], bytes]]:
        """For each in turn, a call that blocks briefly for its next message, or else raises `zmq.Again`.

        That takes half the system calls of a poll, and may swallow the sockets' signals: see `Poller`.
        """
        sockets = (self._subscribers[name].socket for name in names)
        return [socket.recv for socket in itertools.takewhile(bool, sockets) if socket]

    def note_heard(self, names: list[str]) -> None:
        for name in names:
            self._subscribers[name].heard = True

    @property
    def dials_all(self) -> bool:
        """Whether every neighbour that it hears has a subscriber, on which it can block."""
        return len(self._subscribers) == len(self._brief.place.hears)

    def recheck(self) -> None:
        if self._listener is not None:
            self._listener.recheck()

    def move(self, addresses: dict[str, str]) -> None:
        self._addresses |= addresses
        self._follow_addresses(hearing=True)

    def tend(self, now: float) -> None:
        self.recheck()
        for dialer in (*self._subscribers.values(), *self._tellers.values(), *self._beacons.values()):
            dialer.tend(now)

    def is_running(self, name: str) -> bool:
        """Whether a silent neighbour's process still runs. It may take seconds to tell.

        A native call can stop all of its Python threads, but not ZeroMQ's, which greets a new connection
        and keeps up the pings on an old one. A process that is dead, frozen or cut off does neither.
        """
        if name in self._subscribers:
            # With many agents on few cores, that thread may have to queue for the processor.
            return self._subscribers[name].is_greeted(_GREETING_SECONDS * slowdown(self._brief.place.agents))
        return self._listener is not None and self._listener.has_beacon(name)

    def troubles(self) -> list[str]:
        return [
            f"cannot reach '{name}' at {dialer.peer.address}: {dialer.trouble}"
            for name, dialer in (self._tellers | self._subscribers).items()
            if dialer.is_stuck
        ]

    @property
    def refused(self) -> int:
        return 0 if self._listener is None else self._listener.refused

    def _follow_addresses(self, hearing: bool) -> None:
        place = self._brief.place
        if self._listener is None:
            for name in place.tells:
                self._follow(self._tellers, name, self._teller)
                self._follow(self._beacons, name, self._beacon)
        else:
            senders = [name for name in place.hears if not self._addresses.get(name)]
            self._listener.take_from(senders, _longest_message(self._brief))
        # A SUB socket cannot tell its publishers apart, so each neighbour gets its own.
        for name in place.hears if hearing else ():
            self._follow(self._subscribers, name, self._subscriber)

    def _follow(self, dialers: dict[str, Dialer], name: str, make: Callable[[str], Dialer]) -> None:
        address = self._addresses.get(name, OUTBOUND_ONLY)
        if address == OUTBOUND_ONLY:
            if name in dialers:
                dialers.pop(name).close()
        elif name not in dialers:
            dialers[name] = make(name)
        elif dialers[name].peer.address != address:
            dialers[name].move(address)

    def _subscriber(self, name: str) -> Dialer:
        options: dict[int, int | bytes] = {
            zmq.RCVHWM: QUEUE,
            zmq.LINGER: 0,
            zmq.RCVTIMEO: _AWAIT_MS,
            zmq.MAXMSGSIZE: _longest_message(self._brief),
        }
        peer = self._peer(name, zmq.SUB, options, topic(self._brief.name))
        return Dialer(self._poller, peer, functools.partial(self._deliver, name), diagnose=False)

    def _teller(self, name: str) -> Dialer:
        options = self._pings() | {zmq.SNDHWM: QUEUE, zmq.LINGER: LINGER_MS}
        peer = self._peer(name, zmq.XSUB, options, b"")
        return Dialer(self._poller, peer, lambda _: None, True, lambda: self._on_listener(name))

    def _beacon(self, name: str) -> Dialer:
        """The listener drops it once the pings stop. On the teller, any message would disarm that timer."""
        options = self._pings() | {zmq.LINGER: 0}
        options[zmq.HEARTBEAT_TTL] = options[zmq.HEARTBEAT_TIMEOUT]
        peer = self._peer(name, zmq.XSUB, options, presence(self._brief.name))
        return Dialer(self._poller, peer, lambda _: None, True, lambda: None)

    def _pings(self) -> dict[int, int | bytes]:
        """Only for sockets that receive nothing, since pings that meet a full queue abort the process."""
        lifetime = int(min(max(800 * self._brief.run.lost_after, 1_000), _LONGEST_TTL_MS))
        return {zmq.MAXMSGSIZE: 4_096, zmq.HEARTBEAT_IVL: lifetime // 6, zmq.HEARTBEAT_TIMEOUT: lifetime}

    def _peer(self, name: str, kind: int, options: dict[int, int | bytes], subscription: bytes) -> Peer:
        keys, lost_after = self._keys, self._brief.run.lost_after
        # With many agents on few cores, a silence may be only a queue for the processor.
        silence = max(min(2.0 + self._brief.place.agents / 30, lost_after / 2), 0.5)
        options |= curve_options(keys, None if keys is None else keys.agents[name])
        # There a handshake takes long too, and dialling again would only begin it anew.
        longest = max(silence, lost_after / 4) * slowdown(self._brief.place.agents)
        return Peer(self._addresses[name], kind, options, (silence, longest), subscription)
