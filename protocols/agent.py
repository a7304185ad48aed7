"""The driver of one agent: bytes and the time go in, bytes come out.

The socket runtime and the simulator both run this class, and nothing else of the protocol.
"""

import math

import numpy as np

from .brief import Brief
from .errors import InfeasibleError, UndefinedError, WireError
from .faults import Faults, Outgoing
from .leader import Leader
from .link import Link
from .messages import HEADER_SIZE, Content, Ending, Extras, Message, Order, Verdict, pack, unpack
from .model.custom import Code
from .report import Progress, Report
from .solver import Solver
from .timing.asynchronous import Async
from .timing.base import Sending, Statement, size
from .timing.lockstep import Lockstep
from .waves import Waves

_SKIPPED_SECONDS = 0.001


class Agent:
    """The caller silences NumPy's floating-point warnings: a blow-up is caught and reported here."""

    def __init__(self, brief: Brief, run_id: int, now: float, code: Code) -> None:
        self.brief = brief
        self.progress = Progress()
        self.verdict: Verdict | None = None
        self.wake_at = now
        """When `advance` next has work to do, if no message comes first."""
        self._run_id = run_id
        run, place = brief.run, brief.place
        self.solver = Solver(brief, code)
        self._waves = Waves(place)
        self._leader: Leader | None = None
        self._faults = Faults(brief.faults, f"{run.seed}/{place.index}")
        delay, heartbeat = sum(brief.faults.delay_seconds) / 2, min(0.5, run.lost_after / 20)
        self._links = {name: Link(name, delay, heartbeat, now) for name in place.hears | place.tells}
        hears, tells = ([self._links[name] for name in names] for names in (place.hears, place.tells))
        self._positions = {link: index for index, link in enumerate(hears)}
        for link, shape in zip(hears, self.solver.shapes, strict=True):
            link.payload_bytes = 8 * math.prod(shape)
        self._timing = (
            Lockstep(hears, tells, 2 * place.depth + 1)
            if run.timing == "lockstep"
            else Async(hears, tells, self._max_staleness())
        )
        self._halt: Ending | None = None
        """Set when stepping has stopped, and a last wave is to settle the verdict."""
        self._deadline = now + (math.inf if run.max_seconds is None else run.max_seconds)
        self._next_watch = now
        self._next_step = math.inf
        self._first_round = 0
        self._first_step: float | None = None
        self._rested_at = now
        self._said: tuple[object, ...] = ()

    def receive(self, sender: str, data: bytes, now: float) -> None:
        link = self._links[sender]
        try:
            message = unpack(data)
            content = message.content
            if message.run != self._run_id or not _is_sound(content.payload, link.payload_bytes):
                raise WireError("a message of another run, of the wrong size, or not finite")
        except WireError:
            self.progress.messages_rejected += 1
            return
        link.note(message, now)
        self._timing.arrive(link, content)
        if content.extras is not None and (verdict := content.extras.verdict) is not None:
            link.has_verdict = True
            if not verdict.checked:
                # The sender may never complete another round, so this cannot wait its turn.
                self.end(verdict)

    def reconnect(self, name: str) -> None:
        """A neighbour has just begun to listen, so it has missed what was said before."""
        if name in self._links:
            self._links[name].sent_at = self._timing.next_send = -math.inf

    def end(self, verdict: Verdict) -> None:
        """End the run, unless it has ended already. The neighbours hear of it on the next `advance`."""
        self.verdict = self.verdict or verdict

    def advance(self, now: float) -> list[Outgoing]:
        """Do what is due, and return the messages to send."""
        timing = self._timing
        self._next_step = math.inf
        if self.verdict is None and now >= self._next_watch:
            self._watch_clock(now)
        if self.verdict is None:
            try:
                self._work(now)
            except Exception as error:
                self.end(failure(self.brief.name, error))
        if self.verdict is not None:
            self._next_watch = self._next_step = math.inf
            timing.deliveries()
            self._say_if_new(now)
        if now >= timing.next_send:
            self._send(timing.repeats(now, self._next_step), now)
        outgoing = self._faults.release(now)
        self.wake_at = min(self._next_step, self._next_watch, timing.next_send, self._faults.next_release)
        return outgoing

    @property
    def is_settled(self) -> bool:
        """Whether leaving now would strand nobody."""
        return self.verdict is not None and all(link.has_verdict for link in self._timing.tells)

    def report(self) -> Report:
        assert self.verdict is not None
        estimate = self.solver.checked if self.verdict.checked else self.solver.estimate
        multipliers = np.concatenate([estimate.multipliers.rows, estimate.multipliers.curves])
        answer = None if self._leader is None else self._leader.answer()
        return Report(
            self.verdict, estimate.x, multipliers, self.solver.method.in_use(), self.progress, answer
        )

    def _max_staleness(self) -> float:
        chosen = self.brief.run.max_staleness
        return self.solver.method.max_staleness if chosen is None else chosen

    def _watch_clock(self, now: float) -> None:
        run = self.brief.run
        self._next_watch = self._deadline
        if run.max_seconds is not None and now >= self._deadline:
            message = f"Reached run.max_seconds = {run.max_seconds:g}."
            self._halt = self._halt or Ending("limit", message)
            # The last wave gets a short while. On a dead network it would never return.
            self._next_watch = self._deadline + 1 + run.max_seconds / 10
            if now >= self._next_watch:
                self.end(Verdict("limit", message))
        for link in self._timing.hears:
            if now >= link.heard_at + run.lost_after:
                silence = f"'{self.brief.name}' heard nothing from it for {run.lost_after:g} s"
                self.end(Verdict("agent-lost", f"Agent '{link.name}' is lost: {silence} (run.lost_after)."))
            self._next_watch = min(self._next_watch, link.heard_at + run.lost_after)

    def _work(self, now: float) -> None:
        timing = self._timing
        deliveries = timing.deliveries()
        if deliveries is None:
            return
        for link, content in deliveries:
            if content.payload is not None and content.steps > link.steps:
                link.steps = content.steps
                self.solver.hear(self._positions[link], content.payload)
            if content.extras is not None:
                self._take(link, content.extras)
        if self.verdict is not None:
            return
        waiting = self._may_step() and not self._try_step(now)
        if waiting and isinstance(timing, Lockstep):
            return
        self._serve_waves()
        if self.verdict is not None:
            return
        if isinstance(timing, Lockstep):
            self._say(now)
            self._next_step = math.inf if timing.awaited else now
        else:
            self._say_if_new(now)
            if self._may_step():
                self._next_step = max(timing.step_due(), self._rested_at)
            elif not timing.hears:
                self._next_step = now

    def _take(self, link: Link, extras: Extras) -> None:
        self._halt = self._halt or extras.halt
        if extras.verdict is not None:
            self.end(extras.verdict)
        for parcel in extras.parcels:
            try:
                is_order = self._waves.take(link, parcel)
            except WireError:
                self.progress.messages_rejected += 1
                continue
            if is_order:
                assert self._waves.order is not None
                self._obey(self._waves.order)

    def _obey(self, order: Order) -> None:
        solver = self.solver
        if not solver.has_started and isinstance(self._timing, Lockstep):
            self._first_round = order.first_round
        if order.tuning is not None:
            solver.tune(order.tuning)
            if isinstance(self._timing, Async):
                self._timing.max_staleness = self._max_staleness()
        if order.probe is not None:
            own = solver.examiner.disagreement(solver.estimate, order.probe)
            self.progress.residual = min(max(order.residual, own), 1.0)
            if (snapshots := solver.freeze()) is not None:
                self._waves.exchange(snapshots)

    def _may_step(self) -> bool:
        return self._halt is None and self.solver.has_started and self._timing.round >= self._first_round

    def _try_step(self, now: float) -> bool:
        self._next_step = max(self._timing.step_due(), self._rested_at)
        if self._next_step > now:
            return False
        if self._faults.skips():
            self._next_step = self._rested_at = now + max(self.brief.step_seconds, _SKIPPED_SECONDS)
            if isinstance(self._timing, Async):
                self._send(self._timing.everything(now), now)
            return False
        if not self.solver.step():
            self._halt = Ending("diverged", f"The values of agent '{self.brief.name}' blew up.")
        self._timing.stepped(now)
        if self._first_step is None:
            self._first_step = now
        self._rested_at, self._next_step = now + self.brief.step_seconds, math.inf
        self.progress.steps, self.progress.solve_seconds = self.solver.steps, now - self._first_step
        if self.solver.steps == self.brief.run.max_steps:
            self._halt = self._halt or Ending("limit", f"Reached run.max_steps = {self.solver.steps}.")
        return True

    def _serve_waves(self) -> None:
        solver, waves = self.solver, self._waves
        if waves.can_answer:
            tally = waves.answer(solver.tally(waves.order, waves.snapshots()))
            if self._leader is not None:
                self.verdict = self._leader.conclude(tally, solver.steps)
            elif self.brief.place.reports_to is None:
                self._leader = Leader(self.brief, solver.method, solver.examiner, tally)
        if self._leader is not None and waves.is_answered and self.verdict is None:
            order = self._leader.order(solver.estimate, solver.steps, self._timing.round, self._halt)
            if order is not None:
                waves.issue(order)
                self._obey(order)

    def _say_if_new(self, now: float) -> None:
        said = (self.solver.steps, self.solver.has_started, self._halt, self.verdict)
        if said != self._said or self._waves.outgoing:
            self._said = said
            self._say(now)

    def _say(self, now: float) -> None:
        parcels, self._waves.outgoing = self._waves.outgoing, {}
        statement = Statement(self.solver.steps, self.solver.payloads, parcels, self._halt, self.verdict)
        self._send(self._timing.post(statement, now), now)

    def _send(self, sending: Sending, now: float) -> None:
        progress = self.progress
        progress.messages_sent += len(sending)
        for link, content in sending:
            link.sent_at = now
            if self._faults.loses():
                progress.bytes_sent += HEADER_SIZE + size(content)
                continue
            data = pack(self._wrap(link, content, now))
            progress.bytes_sent += len(data)
            self._faults.send((link.name, data), now)

    def _wrap(self, link: Link, content: Content, now: float) -> Message:
        return Message(self._run_id, content, link.received, link.waves_seen, now, link.echo(now))


def _is_sound(payload: bytes | None, length: int) -> bool:
    if payload is None:
        return True
    if len(payload) != length:
        return False
    values = np.frombuffer(payload, "<f8")
    return math.isfinite(values.dot(values))


def stillborn(brief: Brief, error: Exception) -> Report:
    """The report of an agent that could not even be set up."""
    return Report(failure(brief.name, error), brief.problem.start, np.zeros(0), {}, Progress(), None)


def failure(name: str, error: Exception) -> Verdict:
    """Whatever goes wrong in an agent ends the whole run, with its name."""
    if isinstance(error, InfeasibleError):
        return Verdict("infeasible", f"Agent '{name}': {error}.")
    if isinstance(error, UndefinedError):
        return Verdict("diverged", f"Agent '{name}': {error}.")
    return Verdict("agent-lost", f"Agent '{name}' failed: {type(error).__name__}: {error}")
