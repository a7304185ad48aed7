"""Turns the agents' telemetry into the record of a run. The caller's clock may be real or virtual."""

import math
from dataclasses import dataclass, field
from typing import Literal

from ..protocols.agent.trace import Trace
from ..protocols.setup.intervals import intervals_of
from ..protocols.wire.results import Progress
from .history import History, Row
from .network_record import AgentTotals, Incident, LinkTotals, NetworkRecord
from .result import Member, faults_of, leader_of

_MISSED_MESSAGES = 8
"""After so many, an agent is shown as silent."""


@dataclass
class _Watch:
    """What the recorder remembers of one agent between two messages."""

    heard_at: float | None = None
    sampled_at: float = 0.0
    restarts: int = 0
    clock_offset: float = math.inf
    silence: Incident | None = None
    outages: dict[str, Incident] = field(default_factory=dict)


class Recorder:
    def __init__(self, members: list[Member], is_simulated: bool = False) -> None:
        self.members = members
        self.history = History(len(members))
        self.network = NetworkRecord(is_simulated=is_simulated)
        self.has_started = False
        self.intervals = intervals_of(members[0].brief)
        self._zero = self._first_seconds = 0.0
        self._watches = {member.brief.name: _Watch() for member in members}
        self.network.agents = {name: AgentTotals() for name in self._watches}
        self._links: dict[tuple[str, str], LinkTotals] = {}
        self.relink()

    def relink(self) -> None:
        """Follow the members' graph, which may depend on what their nodes turn out to share."""
        arcs = [(member.brief.name, other) for member in self.members for other in member.brief.place.tells]
        self._links = {arc: self._links.get(arc) or LinkTotals(*arc) for arc in arcs}
        self.network.links = []

    def inherit(
        self, earlier: NetworkRecord, rows: list[Row], kind: Literal["resume", "takeover"], gap: float
    ) -> None:
        """Carry on from the record of an earlier coordinator, which ended `gap` seconds before the start."""
        network = self.network
        network.incidents, network.incidents_omitted = earlier.incidents, earlier.incidents_omitted
        for row in rows:
            self.history.add(row)
        for link in earlier.links:
            if (link.sender, link.receiver) in self._links:
                self._links[link.sender, link.receiver] = link
        end = max([earlier.seconds, *(row.seconds for row in rows)])
        self._first_seconds, network.seconds = end, end + gap
        network.add(Incident(kind, end, end + gap))
        for name, watch in self._watches.items():
            watch.sampled_at = end
            watch.restarts = earlier.agents.get(name, AgentTotals()).restarts if kind == "takeover" else 0

    def start(self, now: float) -> None:
        if not self.has_started:
            self.has_started, self._zero = True, now - self.network.seconds

    def note(self, name: str, progress: Progress, trace: Trace | None, now: float) -> None:
        if not self.has_started:
            return
        watch, seconds = self._watches[name], max(now - self._zero, 0.0)
        if progress.restarts > watch.restarts:
            self._note_restart(name, watch, seconds)
        watch.restarts, watch.heard_at, watch.silence = progress.restarts, seconds, None
        if trace is None:
            return
        self.network.agents[name].waiting_for = [
            other for other in trace.waiting_for if other in self._watches
        ]
        self._note_samples(name, watch, trace, seconds)
        self._note_outages(name, watch, trace, seconds)
        for traffic in trace.traffic:
            if link := self._links.get((name, traffic.neighbour)):
                link.sent += traffic.sent
                link.bytes_sent += traffic.bytes_sent
                link.dropped += traffic.dropped
            if link := self._links.get((traffic.neighbour, name)):
                link.received += traffic.received

    def tick(self, now: float) -> None:
        """Bring the totals up to date, and notice who has fallen silent."""
        network, first = self.network, self.members[0].brief
        network.method, network.timing, network.tolerance = (
            first.method,
            first.run.timing,
            first.run.tolerance,
        )
        if not self.has_started:
            return
        network.leader, network.faults = leader_of(self.members), faults_of(first)
        network.seconds = seconds = max(now - self._zero, 0.0)
        network.links = network.links or list(self._links.values())
        for member in self.members:
            name, progress = member.brief.name, member.progress
            totals, watch = network.agents[name], self._watches[name]
            totals.steps, totals.restarts = progress.steps, progress.restarts
            totals.compute_seconds, totals.wait_seconds = progress.compute_seconds, progress.wait_seconds
            totals.bytes_sent = progress.bytes_sent
            if network.is_simulated or member.report or watch.heard_at is None:
                continue
            if seconds > watch.heard_at + _MISSED_MESSAGES * self.intervals.telemetry:
                watch.silence = watch.silence or network.add(
                    Incident("silence", watch.heard_at, seconds, name)
                )
                watch.silence.end = seconds

    def conclude(self, residual: float) -> None:
        self.history.conclude(residual, self._first_seconds)

    @property
    def residual(self) -> float:
        """The middle one of the agents', which neither a silent nor a restarted agent holds back."""
        return sorted(member.progress.residual for member in self.members)[len(self.members) // 2]

    def missing(self) -> list[str]:
        """The agents that the coordinator or a neighbour has stopped hearing."""
        unheard = {name for watch in self._watches.values() for name in watch.outages}
        return [name for name, watch in self._watches.items() if watch.silence or name in unheard]

    def state_of(self, member: Member) -> str:
        watch = self._watches[member.brief.name]
        if member.report is not None:
            return member.report.verdict.status
        if watch.silence is not None:
            return "silent"
        if watch.outages:
            return "stalled"
        return "starting" if watch.heard_at is None or not member.progress.steps else "running"

    def _note_restart(self, name: str, watch: _Watch, seconds: float) -> None:
        # The new process may have another clock.
        watch.clock_offset = math.inf
        if watch.silence is not None:
            watch.silence.kind, watch.silence.end = "restart", seconds
        else:
            since = seconds if watch.heard_at is None else watch.heard_at
            self.network.add(Incident("restart", since, seconds, name))

    def _note_samples(self, name: str, watch: _Watch, trace: Trace, seconds: float) -> None:
        # No clock is shared. The message that came quickest gives the best estimate of the difference.
        watch.clock_offset = min(watch.clock_offset, seconds - trace.clock)
        for sample in trace.samples:
            watch.sampled_at = at = min(seconds, max(watch.sampled_at, sample.time + watch.clock_offset))
            figures = sample.steps, sample.residual, sample.disagreement, sample.bytes_sent
            self.history.add(Row(round(at, 6), name, *figures, *sample.x)._replace(size=sample.size))

    def _note_outages(self, name: str, watch: _Watch, trace: Trace, seconds: float) -> None:
        earlier, watch.outages = watch.outages, {}
        for other in trace.silent:
            if (other, name) in self._links:
                start = max(seconds - self.intervals.overdue, self._first_seconds)
                outage = earlier.get(other) or self.network.add(
                    Incident("link-outage", start, seconds, other, name)
                )
                outage.end, watch.outages[other] = seconds, outage
