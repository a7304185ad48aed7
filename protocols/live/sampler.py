"""One agent of a live network. As with `Agent`, bytes and the time go in, and bytes come out."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ..agent.driver import Agent, failure
from ..agent.faults import Faults, Outgoing
from ..agent.memory import Memory
from ..agent.view import View
from ..arrays import Array
from ..errors import WireError
from ..methods.interior_point import InteriorPoint
from ..problems.custom import Code
from ..problems.region import Region
from ..program.kept import Kept
from ..setup.brief import Brief, FaultSettings
from ..setup.intervals import intervals_of
from ..setup.survivors import Subnetwork, needs_everyone, why_not_connected
from ..wire.messages import Verdict, run_of
from ..wire.results import AgentReport, Answer, Progress
from .notices import Ended, Notice, pack_notice, unpack_notice
from .seats import Lineup, digest

# Messages of a sample that has yet to begin here wait for it. Each carries all that is unacknowledged.
_MOST_EARLY = 4
_FIRST_REPEAT_SECONDS = 0.002
LATE = Verdict("limit", "Reached max_seconds.")


class Best(NamedTuple):
    """The agent's part of the best point of a sample so far. Until that has a residual, it counts as 1."""

    x: Array
    residual: float = 1.0

    def report(self, region: Region, verdict: Verdict, progress: Progress | None = None) -> AgentReport:
        x = np.clip(np.nan_to_num(self.x, posinf=0.0, neginf=0.0), region.lower, region.upper)
        answer = Answer(None, None, math.nan, self.residual)
        return AgentReport(verdict, x, None, {}, progress or Progress(), answer, 0, [])


class Sampler:
    """The caller silences NumPy's floating-point warnings."""

    def __init__(self, brief: Brief, run: int, now: float, code: Code) -> None:
        """`brief` has the graph of the whole roster."""
        assert brief.graph is not None
        self.brief, self._graph, self._run, self._code = brief, brief.graph, run, code
        self.sample = 0
        self.report: AgentReport | None = None
        """Of the last call, once that has ended."""
        self.best = Best(brief.problem.start)
        self.lineup = Lineup({})
        self.error: Exception | None = None
        self.wake_at = now
        self.is_running: Callable[[str], bool] = lambda _: False
        self._intervals = intervals_of(brief)
        self._faults = Faults(brief.faults, f"{brief.run.seed}/{brief.place.index}/notices")
        self._kept = Kept()
        self._memory: Memory | None = None
        self._agent: Agent | None = None
        self._subnetwork: Subnetwork | Verdict = LATE
        self._sample_run = 0
        self._ended: Ended | None = None
        self._is_called = self._is_leader = False
        self._deadline = self._next_watch = math.inf
        self._notices: dict[str, Notice] = {}
        self._early = {name: deque[tuple[bytes, float]](maxlen=_MOST_EARLY) for name in brief.place.hears}
        self._heard_at = dict.fromkeys(brief.place.hears, now)
        self._excused_at = dict(self._heard_at)
        self._next_notice, self._notice_gap = now, self._intervals.heartbeat

    @property
    def steps(self) -> int:
        """In the sample that is being solved."""
        return 0 if self._agent is None else self._agent.progress.steps

    def call(self, brief: Brief, deadline: float, has_new_start: bool, now: float) -> None:
        """Take the data of the next sample. An unfinished one is given up."""
        if self._is_called:
            self._conclude(LATE, now)
        self.brief, self._deadline, self._is_called = brief, deadline, True
        self.report = self.error = self._agent = None
        self._kept.has_new_start |= has_new_start
        self.best = Best(brief.problem.start if has_new_start else self.best.x)
        self._memory, self.wake_at = None if has_new_start else self._memory, -math.inf

    def enter(self, sample: int, lineup: Lineup, now: float) -> None:
        """Begin to solve what has been called. Again, if it turns out that others take part."""
        if lineup != self.lineup:
            self._line_up(lineup, now)
        self.sample, self._agent, self._next_watch, self.wake_at = sample, None, now, now
        self._kept.sample = self._sample_run = digest([self._run, sample, self._kept.lineup])
        self.best = Best(self.best.x)
        if isinstance(self._subnetwork, Verdict):
            return self._conclude(self._subnetwork, now)
        brief = self._subnetwork.narrow(self.brief)
        self._is_leader = brief.place.reports_to is None
        # Deadlines and silences are watched here.
        run = structs.replace(brief.run, max_seconds=None, lost_after=math.inf, seed=brief.run.seed + sample)
        try:
            brief = structs.replace(brief, run=run)
            self._agent = Agent(brief, self._sample_run, now, self._code, self._memory, kept=self._kept)
        except Exception as error:
            self.error = error
            return self._conclude(failure(brief.name, error), now)
        for name, waiting in self._early.items():
            for data, arrived_at in waiting:
                if run_of(data) == self._sample_run:
                    self._agent.receive(name, data, arrived_at)
        for name in self._notices:
            self._keep_up_with(name)

    def receive(self, sender: str, data: bytes, now: float) -> None:
        run, self._heard_at[sender] = run_of(data), now
        if run == self._sample_run:
            if self._agent is not None:
                self._agent.receive(sender, data, now)
        elif run != self._run:
            self._early[sender].append((data, now))
        else:
            try:
                notice = unpack_notice(data)
            except WireError:
                return
            self._notices[sender] = notice
            self._heed(sender, notice, now)

    def reconnect(self, name: str) -> None:
        """A neighbour has just begun to listen."""
        self._next_notice = self.wake_at = -math.inf
        if self._agent is not None:
            self._agent.reconnect(name)

    def end(self, verdict: Verdict, now: float) -> None:
        """End the call, unless it has ended already."""
        if self._agent is not None:
            self._agent.end(verdict)
            self.wake_at = now
        elif self._is_called:
            self._conclude(verdict, now)

    def advance(self, now: float) -> list[Outgoing]:
        if self._is_called and now >= self._deadline:
            self.end(LATE, now)
        if self._agent is not None and now >= self._next_watch:
            self._watch_neighbours(now)
        outgoing, wake_at = [], math.inf
        if (agent := self._agent) is not None:
            outgoing = agent.advance(now)
            if agent.progress.residual < self.best.residual:
                self.best = Best(agent.solver.estimate.x, agent.progress.residual)
            if agent.verdict is None:
                wake_at = min(agent.wake_at, self._next_watch)
            else:
                self._conclude(agent.verdict, now)
        if now >= self._next_notice:
            for message in self.notices():
                if not self._faults.loses():
                    self._faults.send(message, now)
            self._next_notice = now + self._notice_gap
            self._notice_gap = min(1.5 * self._notice_gap, self._intervals.heartbeat)
        deadline = self._deadline if self._is_called else math.inf
        outgoing += self._faults.release(now)
        self.wake_at = min(wake_at, deadline, self._next_notice, self._faults.next_release)
        return outgoing

    def for_watcher(self, report: AgentReport) -> AgentReport:
        """Of a checked verdict, only the leader's answer is sure to be complete."""
        return (
            report if self._is_leader or not report.verdict.checked else structs.replace(report, answer=None)
        )

    def notices(self) -> list[Outgoing]:
        return [
            (name, pack_notice(self._run, name, self._notice_for(name))) for name in self.brief.place.tells
        ]

    def _notice_for(self, name: str) -> Notice:
        return Notice(self.sample, self._ended, self._agent is None)

    def _announce(self, now: float) -> None:
        """Send notices now. Where messages get lost, repeat them soon."""
        self._next_notice = self.wake_at = now
        if self.brief.faults.loss:
            self._notice_gap = _FIRST_REPEAT_SECONDS

    def _heed(self, sender: str, notice: Notice, now: float) -> None:
        self._keep_up_with(sender)

    def _keep_up_with(self, name: str) -> None:
        """A neighbour that is done with this sample will say no more in it."""
        notice, ended = self._notices[name], self._notices[name].ended
        if self._agent is None or name not in self.lineup.holders:
            return
        is_over = ended is not None and ended.sample == self.sample
        has_failed = ended is not None and not ended.verdict.checked and ended.verdict.status != "limit"
        if (
            ended is not None
            and is_over
            and (has_failed or (ended.verdict.checked and ended.run == self._sample_run))
        ):
            self._agent.end(ended.verdict)
        elif is_over or notice.sample > self.sample:
            self._agent.end(
                Verdict("limit", f"Too late: agent '{name}' has already left sample {self.sample}.")
            )

    def _line_up(self, lineup: Lineup, now: float) -> None:
        for name, holder in lineup.holders.items():
            if name in self._heard_at and holder != self.lineup.holders.get(name):
                self._excused_at[name] = now
        self.lineup, self._kept.lineup = lineup, digest(sorted(lineup.holders.items()))
        names = self._graph.names
        if self._memory is not None:
            self._memory = structs.replace(self._memory, state=None)
        if len(lineup.holders) < len(names) and needs_everyone(self.brief):
            missing = next(name for name in names if name not in lineup.holders)
            self._subnetwork = Verdict(
                "agent-lost", f"Agent '{missing}' has left, and this problem needs all."
            )
        elif (cause := why_not_connected(self._graph, lineup.holders)) is not None:
            self._subnetwork = Verdict("disconnected", cause)
        else:
            self._subnetwork = Subnetwork(
                self._graph, [k for k, n in enumerate(names) if n in lineup.holders]
            )

    def _watch_neighbours(self, now: float) -> None:
        patience, self._next_watch = self.brief.run.lost_after, math.inf
        for name in self._heard_at.keys() & self.lineup.holders:
            due = max(self._heard_at[name], self._excused_at[name]) + patience
            if now >= due:
                # A user's program may hold up all of its threads, for as long as it likes between calls.
                is_idle = name in self._notices and self._notices[name].is_idle
                if not (
                    (is_idle or now < self._heard_at[name] + self._intervals.longest_step)
                    and self.is_running(name)
                ):
                    return self._lose(name, now)
                self._excused_at[name], due = now, now + patience
            self._next_watch = min(self._next_watch, due)

    def _lose(self, name: str, now: float) -> None:
        cause = (
            f"'{self.brief.name}' heard nothing from it for {self.brief.run.lost_after:g} s (run.lost_after)"
        )
        self.end(Verdict("agent-lost", f"Agent '{name}' is lost: {cause}."), now)

    def _conclude(self, verdict: Verdict, now: float) -> None:
        agent, self._agent, self._is_called = self._agent, None, False
        report = self.best.report(
            self.brief.problem.region, verdict, None if agent is None else agent.progress
        )
        if agent is not None:
            self.error, self._kept.has_new_start = agent.error, False
            is_useful = verdict.status in ("converged", "limit") and self.brief.method != InteriorPoint.name
            self._memory = (
                structs.replace(agent.memory(), view=View(), progress=Progress()) if is_useful else None
            )
            if verdict.checked and agent.outcome is not None:
                report = self._checked(agent.report(), agent.outcome.answer)
        self.report = report
        if self._sample_run and (self._ended is None or self._ended.sample < self.sample):
            self._ended = Ended(self.sample, self._sample_run, verdict)
        # Over a sound network, the sample's own messages have carried a checked verdict to everyone.
        if not verdict.checked or self.brief.faults != FaultSettings():
            self._announce(now)

    def _checked(self, report: AgentReport, answer: Answer) -> AgentReport:
        status, region = report.verdict.status, self.brief.problem.region
        if status in ("converged", "limit"):
            self.best = Best(report.x, min(answer.residual, 1.0))
        if status == "converged" and self.lineup.lost:
            names = ", ".join(f"'{name}'" for name in self.lineup.lost[:20])
            verdict = Verdict("partial", f"Converged for the problem without {names}, lost on the way.", True)
            report = structs.replace(report, verdict=verdict)
        x = self.best.report(region, LATE).x if status == "limit" else report.x
        return structs.replace(report, x=x, answer=answer)
