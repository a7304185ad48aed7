"""The same agents in one process, in virtual time. A run depends on its scenario and seed alone."""

import heapq
import itertools
import math
import random
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from ..coordinator.folder import RunFolder
from ..coordinator.recorder import Recorder
from ..coordinator.result import Member, RunResult, assemble
from ..node.tracebacks import own_traceback
from ..protocols.agent.driver import Agent, report_of_failed_setup
from ..protocols.agent.memory import fingerprint
from ..protocols.problems.custom import Code
from ..protocols.setup.brief import Brief
from ..protocols.wire import codec
from ..protocols.wire.messages import Verdict
from ..scenario import Scenario
from .interrupts import INTERRUPTED
from .streams import show_error

# Roughly what a small problem costs on a local network.
STEP_SECONDS = 2e-4
TURN_SECONDS = 1e-5
LATENCY_SECONDS = (1e-4, 3e-4)
# Telemetry goes by events and virtual time, never by the real clock, so that it too is repeatable.
_TELEMETRY_EVENTS = 100
_TELEMETRY_SECONDS = 0.25
RUN = 1 << 62


class Simulation:
    def __init__(self, briefs: list[Brief], code: Code) -> None:
        self.members = {brief.name: Member(brief) for brief in briefs}
        self.agents: dict[str, Agent] = {}
        self.now = 0.0
        self.running = len(briefs)
        self._random = random.Random(f"{briefs[0].run.seed}/network")
        self._order = itertools.count()
        self._events: list[tuple[float, int, str, str | None, bytes]] = []
        self._wake_at = dict.fromkeys(self.members, math.inf)
        self._busy_until = dict.fromkeys(self.members, 0.0)
        for name, member in self.members.items():
            try:
                # Through the codec, each agent gets its arrays laid out as a node would, bit for bit.
                self.agents[name] = Agent(codec.decode(codec.encode(member.brief), Brief), RUN, 0.0, code)
            except Exception as error:
                show_own_error(name, error)
                member.report = report_of_failed_setup(member.brief, error)
                self.stop(member.report.verdict)
                return
            member.progress = self.agents[name].progress
            self._wake(name, 0.0)

    def next_event(self) -> None:
        self.now, _, name, sender, data = heapq.heappop(self._events)
        if sender is not None:
            self.agents[name].receive(sender, data, self.now)
            self._wake(name, self.now)
        elif self.now == self._wake_at[name]:
            self._turn(name)

    def record(self, recorder: Recorder) -> None:
        for name, agent in self.agents.items():
            recorder.note(name, agent.progress, agent.trace(self.now), self.now)
        recorder.tick(self.now)

    def _turn(self, name: str) -> None:
        agent, member = self.agents[name], self.members[name]
        steps = agent.progress.steps
        outgoing = agent.advance(self.now)
        cost = STEP_SECONDS if agent.progress.steps > steps else TURN_SECONDS
        done = self._busy_until[name] = self.now + cost
        for receiver, data in outgoing:
            arrival = done + self._random.uniform(*LATENCY_SECONDS)
            heapq.heappush(self._events, (arrival, next(self._order), receiver, name, data))
        if member.report is None:
            agent.progress.compute_seconds += cost
            agent.progress.wait_seconds = max(done - agent.progress.compute_seconds, 0.0)
            if agent.verdict is not None:
                self._finish(name)
        self._wake_at[name] = math.inf
        self._wake(name, agent.wake_at)

    def _finish(self, name: str) -> None:
        report = self.members[name].report = self.agents[name].report()
        self.running -= 1
        if not report.verdict.checked:
            show_own_error(name, self.agents[name].error)
            self.stop(report.verdict)

    def stop(self, verdict: Verdict) -> None:
        """End the run for everyone at once, as the coordinator would."""
        for name, agent in self.agents.items():
            agent.end(verdict)
            self.members[name].report = agent.report()
        self.running = 0

    def _wake(self, name: str, time: float) -> None:
        time = max(time, self._busy_until[name])
        if time < self._wake_at[name]:
            self._wake_at[name] = time
            heapq.heappush(self._events, (time, next(self._order), name, None, b""))


def show_own_error(name: str, error: Exception | None) -> None:
    if text := own_traceback(name, error):
        show_error(text)


def run_simulation(scenario: Scenario, out: Path | None, interrupted: Callable[[], bool]) -> RunResult:
    scenario._plan.require_connected()
    problem = "" if out is None else fingerprint(scenario._briefs)
    # Threaded sums are ordered differently, which would change the last bits.
    with RunFolder(out, problem) as folder, threadpool_limits(1), np.errstate(all="ignore"):
        simulation = Simulation(scenario._briefs, scenario._library.objects)
        members = list(simulation.members.values())
        recorder = folder.recorder(members, is_simulated=True)
        recorder.start(0.0)
        events, due = 0, 0.0
        while simulation.running:
            simulation.next_event()
            events -= 1
            if events <= 0 or simulation.now >= due:
                events, due = _TELEMETRY_EVENTS * len(members), simulation.now + _TELEMETRY_SECONDS
                simulation.record(recorder)
            folder.update(recorder)
            if interrupted():
                simulation.stop(INTERRUPTED)
        simulation.record(recorder)
        return folder.finish(recorder, assemble(members, None, simulation.now, scenario._plan))
