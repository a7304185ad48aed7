"""The driver of one agent: bytes and the time go in, bytes come out.

The socket runtime and the simulator both run this class, and nothing else of the protocol.
"""

import math

import numpy as np

from . import wire
from .arrays import norm, ratio
from .brief import Brief
from .errors import InfeasibleError, WireError
from .faults import Faults, Outgoing
from .leader import Leader
from .link import Link
from .messages import Content, Ending, Message, Order, Verdict
from .report import Answer, Progress, Report
from .solver import Solver
from .timing import Async, Lockstep, Timing
from .waves import Waves

_SKIPPED_SECONDS = 0.001


class Agent:
    def __init__(self, brief: Brief, run_id: int, now: float) -> None:
        self.brief = brief
        self.progress = Progress()
        self.verdict: Verdict | None = None
        self.wake_at = now
        """When `advance` next has work to do, if no message comes first."""
        self._run_id = run_id
        run, place = brief.run, brief.place
        with np.errstate(all="ignore"):
            self._solver = Solver(brief)
        self._waves = Waves(place)
        self._leader: Leader | None = None
        self._faults = Faults(brief.faults, f"{run.seed}/{place.index}")
        delay, heartbeat = sum(brief.faults.delay_seconds) / 2, min(0.5, run.lost_after / 20)
        self._links = {name: Link(name, delay, heartbeat, now) for name in place.hears | place.tells}
        hears, tells = ([self._links[name] for name in names] for names in (place.hears, place.tells))
        self._lockstep = run.timing == "lockstep"
        staleness = self._solver.method.max_staleness if run.max_staleness is None else run.max_staleness
        self._timing: Timing = (
            Lockstep(hears, tells, 2 * place.depth + 1) if self._lockstep else Async(hears, tells, staleness)
        )
        self._halt: Ending | None = None
        """Set when stepping has stopped, and a last wave is to settle the verdict."""
        self._deadline = now + (math.inf if run.max_seconds is None else run.max_seconds)
        self._first_round = 0
        self._first_step: float | None = None
        self._last_step = self._rested_at = now
        self._posted: object = None

    def receive(self, sender: str, data: bytes, now: float) -> None:
        try:
            message = wire.decode(data, Message)
            payload = message.content.payload
            if message.run != self._run_id or not (payload is None or np.isfinite(payload).all()):
                raise WireError("a message of another run, or not finite")
        except WireError:
            self.progress.messages_rejected += 1
            return
        link, verdict = self._links[sender], message.content.verdict
        link.note(message, now)
        self._timing.arrive(link, message.content)
        if verdict is not None and not verdict.checked:
            # The sender may never complete another round, so this cannot wait its turn.
            self.end(verdict)

    def reconnect(self, name: str) -> None:
        """A neighbour has just begun to listen, so it has missed what was said before."""
        if name in self._links:
            self._links[name].sent_at = -math.inf

    def end(self, verdict: Verdict) -> None:
        """End the run, unless it has ended already. The neighbours hear of it on the next `advance`."""
        self.verdict = self.verdict or verdict

    def advance(self, now: float) -> list[Outgoing]:
        """Do what is due, and return the messages to send."""
        self.wake_at = math.inf
        if self.verdict is None:
            self._watch_clock(now)
        if self.verdict is None:
            with np.errstate(all="ignore"):
                self._work_guarded(now)
        if self.verdict is not None and self._posted is not self.verdict:
            self._post(now)
            self._posted = self.verdict
        for link, content in self._timing.send(now):
            self._send(link, content, now)
        outgoing = self._faults.release(now)
        self.wake_at = min(self.wake_at, self._timing.next_send(), self._faults.next_release)
        return outgoing

    @property
    def is_settled(self) -> bool:
        """Whether leaving now would strand nobody."""
        return self.verdict is not None and all(link.has_verdict for link in self._timing.tells)

    def report(self) -> Report:
        assert self.verdict is not None
        answer = None
        if self._leader is not None and (reading := self._leader.reading) is not None:
            answer = Answer(reading.point, reading.objective, reading.residual, self._leader.warnings)
        x = self._solver.checked_x if self.verdict.checked else self._solver.x
        return Report(self.verdict, x, self.progress, answer)

    def _watch_clock(self, now: float) -> None:
        run = self.brief.run
        if run.max_seconds is not None:
            message = f"Reached run.max_seconds = {run.max_seconds:g}."
            # The last wave gets a short while. On a dead network it would never return.
            cutoff = self._deadline + 1 + run.max_seconds / 10
            if now >= cutoff:
                self.end(Verdict("limit", message))
            elif now >= self._deadline:
                self._halt = self._halt or Ending("limit", message)
            self._wake(cutoff if now >= self._deadline else self._deadline)
        for link in self._timing.hears:
            if now >= link.heard_at + run.lost_after:
                silence = f"'{self.brief.name}' heard nothing from it for {run.lost_after:g} s"
                self.end(Verdict("agent-lost", f"Agent '{link.name}' is lost: {silence} (run.lost_after)."))
            self._wake(link.heard_at + run.lost_after)

    def _work_guarded(self, now: float) -> None:
        """Whatever goes wrong in an agent ends the whole run, with its name."""
        name = self.brief.name
        try:
            self._work(now)
        except InfeasibleError as error:
            self.end(Verdict("infeasible", f"Agent '{name}': {error}."))
        except OverflowError as error:
            self.end(Verdict("diverged", f"Agent '{name}' overflowed: {error}. Rescale the problem."))
        except Exception as error:
            self.end(Verdict("agent-lost", f"Agent '{name}' failed: {type(error).__name__}: {error}"))

    def _work(self, now: float) -> None:
        deliveries = self._timing.deliveries() if self._timing.round >= 0 else []
        if deliveries is None:
            return
        for link, content in deliveries:
            self._take(link, content)
        if self.verdict is not None:
            return
        if self._may_step():
            due = max(self._timing.step_due(self._last_step), self._rested_at)
            if due <= now and self._faults.skips():
                due = self._rested_at = now + max(self.brief.step_seconds, _SKIPPED_SECONDS)
            if due <= now:
                self._step(now)
                due = max(self._timing.step_due(now), self._rested_at)
            elif self._lockstep:
                self._wake(due)
                return
            if not self._lockstep:
                self._wake(due)
        self._serve_waves()
        if self.verdict is not None:
            return
        news = (self._solver.steps, self._solver.has_started, self._halt)
        if self._lockstep or self._waves.has_parcels or news != self._posted:
            self._post(now)
            self._posted = news
            if not self._timing.hears or (self._lockstep and self._timing.is_complete()):
                self._wake(now)

    def _take(self, link: Link, content: Content) -> None:
        link.take(content)
        self._halt = self._halt or content.halt
        if content.verdict is not None:
            self.end(content.verdict)
        try:
            order = self._waves.take(link.name, content)
        except WireError:
            self.progress.messages_rejected += 1
            return
        if order is not None:
            self._obey(order)

    def _obey(self, order: Order) -> None:
        if not self._solver.has_started and self._lockstep:
            self._first_round = order.first_round
        if order.tuning is not None:
            self._solver.tune(order.tuning)
        if order.probe is not None:
            own = ratio(norm(self._solver.x - order.probe.point), norm(order.probe.point))
            self.progress.residual = min(max(order.residual, own), 1.0)

    def _may_step(self) -> bool:
        return self._halt is None and self._solver.has_started and self._timing.round >= self._first_round

    def _step(self, now: float) -> None:
        links = self._timing.hears
        fresh = [link.has_news for link in links]
        if not self._solver.step([link.payload for link in links if link.payload is not None], fresh):
            self._halt = Ending("diverged", f"The values of agent '{self.brief.name}' blew up.")
        for link, is_fresh in zip(links, fresh, strict=True):
            link.used_steps, link.staleness = link.steps, 0 if is_fresh else link.staleness + 1
        if self._first_step is None:
            self._first_step = now
        self._last_step, self._rested_at = now, now + self.brief.step_seconds
        self.progress.steps, self.progress.solve_seconds = self._solver.steps, now - self._first_step
        if self._solver.steps == self.brief.run.max_steps:
            self._halt = self._halt or Ending("limit", f"Reached run.max_steps = {self._solver.steps}.")

    def _serve_waves(self) -> None:
        solver, waves = self._solver, self._waves
        if waves.can_answer:
            tally = waves.answer(solver.tally(waves.order))
            if self._leader is not None:
                self.verdict = self._leader.conclude(tally, solver.steps)
            elif self.brief.place.reports_to is None:
                self._leader = Leader(self.brief, solver.method.advice, solver.method.tuner, tally)
        if self._leader is not None and waves.is_idle and self.verdict is None:
            order = self._leader.order(solver.x, solver.steps, self._timing.round, self._halt)
            if order is not None:
                waves.issue(order)
                self._obey(order)

    def _post(self, now: float) -> None:
        steps = self._solver.steps
        contents = [
            Content(0, steps, payload, order, tally, self._halt, self.verdict)
            for payload, (order, tally) in zip(self._solver.payloads, self._waves.parcels(), strict=True)
        ]
        self._timing.post(contents, now)

    def _send(self, link: Link, content: Content, now: float) -> None:
        waves = self._waves
        seen = (link.received, waves.number, waves.tally_seen(link.name))
        data = wire.encode(Message(self._run_id, content, *seen, now, link.echo(now)))
        link.sent_at = now
        self.progress.messages_sent += 1
        self.progress.bytes_sent += len(data)
        self._faults.send((link.name, data), now)

    def _wake(self, time: float) -> None:
        self.wake_at = min(self.wake_at, time)
