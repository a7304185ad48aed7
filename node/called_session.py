"""An agent of a `Network`: the process that has started it calls each sample, and says who takes part."""

import time

from msgspec import structs

from ..protocols.live.sampler import Sampler
from ..protocols.live.seats import Lineup
from ..protocols.setup.brief import Brief
from ..protocols.wire import control
from ..protocols.wire.results import AgentReport
from .live_session import LiveSession


class CalledSession(LiveSession):
    _call: tuple[control.Call, float] | None = None
    """The latest that is waiting, and its deadline."""

    def _make_sampler(self, brief: Brief, now: float) -> Sampler:
        self._brief = brief
        return Sampler(brief, self._assignment.run, now, self._options.code)

    def _obey(self, body: control.Downward) -> None:
        if not isinstance(body, control.Call):
            return super()._obey(body)
        if body.brief is not None:
            self._brief = structs.replace(body.brief, graph=self._brief.graph)
        if body.sample > self.sampler.sample:
            self._call = body, time.monotonic() + body.seconds
        elif body.sample == self.sampler.sample and self.sampler.report is not None:
            self._deliver(self.sampler.report)

    def _take_calls(self) -> None:
        if self._call is None:
            return
        (call, deadline), self._call, now, graph = self._call, None, time.monotonic(), self._brief.graph
        assert graph is not None
        self.sampler.call(self._brief, deadline, call.has_new_start, now)
        self.sampler.enter(
            call.sample, Lineup({name: 0 for name in graph.names if name not in call.absent}), now
        )

    def _deliver(self, report: AgentReport) -> None:
        self._uplink.send(control.Solved(self.sampler.sample, self.sampler.for_watcher(report)))
