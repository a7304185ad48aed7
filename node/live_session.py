"""Drives an agent of a live network by the real clock. A subclass says where its calls come from."""

import time
from abc import ABC, abstractmethod

from ..protocols.agent.memory import Memory
from ..protocols.live.sampler import Sampler
from ..protocols.once import once_each
from ..protocols.setup.brief import Brief
from ..protocols.setup.intervals import intervals_of, slowdown
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport
from .heartbeat import Heartbeat
from .joining import Joined
from .tracebacks import own_traceback


class LiveSession(ABC):
    sampler: Sampler

    def __init__(self, joined: Joined) -> None:
        self._options, self._poller, self._neighbours, self._uplink, self._store = joined[:5]
        self._assignment, self._hello = joined.assignment, joined.hello
        self._addresses = dict(self._assignment.addresses)
        self._intervals = intervals_of(self._assignment.brief)
        self._uplink.expect_delays(slowdown(self._assignment.brief.place.agents))
        self.heartbeat = Heartbeat(self._beat, self._intervals.heartbeat)
        self._next_housekeeping = 0.0
        self._reported: AgentReport | None = None
        self._tell = once_each(self._options.say)
        self._signs_of_life: list[tuple[str, bytes]] = []

    @abstractmethod
    def _make_sampler(self, brief: Brief, now: float) -> Sampler: ...

    @abstractmethod
    def _deliver(self, report: AgentReport) -> None:
        """A call has ended."""

    def begin(self, brief: Brief, memory: Memory | None, problem: str) -> None:
        self.sampler = sampler = self._make_sampler(brief, time.monotonic())
        sampler.is_running = self._neighbours.is_running
        self._neighbours.connect(
            brief, lambda name, data: sampler.receive(name, data, time.monotonic()), sampler.reconnect
        )

    def run(self) -> Verdict:
        while not self._options.interrupted():
            self._turn()
        return Verdict("interrupted", "Left the network.")

    def _turn(self) -> None:
        sampler, poller = self.sampler, self._poller
        ready = poller.wait(min(sampler.wake_at, self._next_housekeeping) - time.monotonic())
        if not ready:
            self._neighbours.recheck()
        poller.read(ready)
        if self._uplink.has_news:
            for body in self._uplink.received():
                self._obey(body)
        with self.heartbeat:
            self._take_calls()
            outgoing = sampler.advance(now := time.monotonic())
        self._neighbours.publish_all(outgoing)
        if sampler.report is not self._reported:
            self._reported = sampler.report
            if text := own_traceback(self._options.name, sampler.error):
                self._options.show_error(text)
            if sampler.report is not None:
                self._deliver(sampler.report)
        if now >= self._next_housekeeping:
            self._next_housekeeping = now + self._intervals.telemetry
            self._do_housekeeping(now)

    @abstractmethod
    def _take_calls(self) -> None: ...

    def _obey(self, body: control.Downward) -> None:
        match body:
            case control.Moved(addresses):
                self._addresses |= addresses
                self._neighbours.move(addresses)
            case control.Present(knows_you=False):
                self._uplink.send(self._hello)
            case control.Refusal(reason):
                self._tell(f"The coordinator does not take this node: {reason}.")

    def _do_housekeeping(self, now: float) -> None:
        self._neighbours.tend(now)
        self._uplink.dialer.tend(now)
        self._signs_of_life = self.sampler.notices()
        self._uplink.send(self._news(now))

    def _news(self, now: float) -> control.Samples:
        return control.Samples()

    def _beat(self, busy: float) -> None:
        if busy < self._intervals.longest_step:
            self._neighbours.publish_all(self._signs_of_life)
            self._uplink.send(control.Samples())
