"""The driver of one agent: bytes and the time go in, bytes come out.

The socket runtime and the simulator both run this class, and nothing else of the protocol.
It screens messages, watches the clocks and the membership, and leaves the rest to its epoch.
"""

import math
from collections.abc import Callable

from msgspec import structs

from ..errors import InfeasibleError, UndefinedError, VersionError, WireError
from ..problems.custom import Code
from ..program.host import Outcome
from ..program.kept import Kept
from ..setup.brief import Brief, FaultSettings
from ..setup.intervals import intervals_of
from ..setup.survivors import without
from ..wire.messages import (
    HEADER_SIZE,
    IDLE,
    NO_EPOCH,
    REACHED,
    Content,
    Ending,
    Extras,
    Message,
    Verdict,
    pack,
    topic,
    unpack,
)
from ..wire.results import AgentReport, Progress
from .epoch import Epoch
from .faults import Faults, Outgoing
from .memory import Memory
from .plain_rounds import PlainRounds, Swap
from .solver import Solver
from .timing.base import Sending, size
from .timing.lockstep import Lockstep
from .trace import Trace, Tracer
from .view import View


class Agent:
    """The caller silences NumPy's floating-point warnings: a blow-up is caught and reported here."""

    def __init__(
        self,
        brief: Brief,
        run_id: int,
        now: float,
        code: Code,
        memory: Memory | None = None,
        restart: int | None = None,
        kept: Kept | None = None,
    ) -> None:
        """`restart` is a random number, given if the others have begun this run without this process.

        `kept` is given if the run is one sample of a live network.
        """
        self.brief = brief
        self.progress = Progress() if memory is None else structs.replace(memory.progress)
        self.tracer = Tracer(self.progress)
        self._next_watch = now
        self.wake_at = now
        """When `advance` next has work to do, if no message comes first."""
        self._run_id, self._code, self._kept = run_id, code, kept
        run = brief.run
        self._faults = Faults(brief.faults, f"{run.seed}/{brief.place.index}")
        self._deadline = now + (math.inf if run.max_seconds is None else run.max_seconds)
        self._heard_at = dict.fromkeys(brief.place.hears, now)
        self._idle_at: dict[str, float] = {}
        self._excused_at: dict[str, float] = {}
        self._intervals = intervals_of(brief)
        self.is_running: Callable[[str], bool] = lambda _: False
        """Asked before a silent neighbour is given up: whether its process is seen to run all the same."""
        self.misfits: dict[str, str] = {}
        """The neighbours of another release, and what to do about it."""
        self.error: Exception | None = None
        """What this agent has failed of."""
        view = View()
        if restart is not None:
            view = (view if memory is None else memory.view) | View(((brief.name, restart),))
        self._begin(view, memory, now)

    @property
    def solver(self) -> Solver:
        return self._epoch.solver

    @property
    def outcome(self) -> Outcome | None:
        return self._epoch.outcome

    @property
    def verdict(self) -> Verdict | None:
        """A checked one is withdrawn if a restart begins a new epoch."""
        return self._epoch.verdict

    def receive(self, sender: str, data: bytes, now: float) -> None:
        try:
            message = unpack(data)
            if message.run != self._run_id:
                raise WireError("a message of another run")
            if sender not in self._epoch.links:
                return
            extras = message.content.extras
            if extras is not None and extras.view is not None:
                self._learn(extras.view, now)
            self._take(sender, message, now)
        except WireError as error:
            self.progress.messages_rejected += 1
            if isinstance(error, VersionError):
                self.misfits[sender] = str(error)

    def reconnect(self, name: str) -> None:
        """A neighbour has just begun to listen, so it has missed what was said before."""
        if name in self._epoch.links:
            self._epoch.links[name].sent_at = self._epoch.timing.next_send = -math.inf

    def end(self, verdict: Verdict) -> None:
        """End the run, unless it has ended already. The neighbours hear of it on the next `advance`."""
        self._epoch.verdict = self._epoch.verdict or verdict

    def lose(self, name: str, cause: str, now: float) -> None:
        if self.brief.run.on_loss == "continue" and name != self.brief.name:
            self._learn(View(lost=(name,)), now)
        else:
            self.end(Verdict("agent-lost", f"Agent '{name}' is lost: {cause}."))

    def advance(self, now: float) -> list[Outgoing]:
        """Do what is due, and return the messages to send."""
        if self._epoch.verdict is None and now >= self._next_watch:
            self._watch_clock(now)
        epoch = self._epoch
        if epoch.verdict is None:
            try:
                epoch.work(now)
            except Exception as error:
                self._fail(error)
        if epoch.verdict is not None:
            self._next_watch = math.inf
            epoch.announce(now)
        if now >= epoch.timing.next_send:
            self._send(epoch.timing.repeats(now, epoch.next_step), now)
        outgoing = self._faults.release(now)
        self.wake_at = min(
            epoch.next_step, self._next_watch, epoch.timing.next_send, self._faults.next_release
        )
        return outgoing

    def take_rounds(
        self, senders: list[str], frames: list[bytes], now: float, swap: Swap, until: float
    ) -> list[Outgoing]:
        """As `receive` for a frame from each of the first `next_senders`, then `advance`.

        Before that, and up to the time `until`, it takes as many plain rounds as it can through `swap`.
        """
        if (plain := self._plain) is not None:
            try:
                frames = plain.take(frames, now, swap, min(until, self._next_watch), self._heard_at)
            except Exception as error:
                frames = []
                self._fail(error)
            now = plain.now
        for sender, frame in zip(senders, frames, strict=False):
            self.receive(sender, frame, now)
        return self.advance(now)

    def next_senders(self) -> list[str]:
        """In lockstep, the neighbours without whose next message nothing can happen."""
        timing = self._epoch.timing
        if isinstance(timing, Lockstep) and self._epoch.verdict is None:
            if timing.awaited == len(timing.names):
                return timing.names
            return [link.name for link in timing.pending()]
        return []

    def awaited(self, now: float) -> list[str]:
        """The neighbours that have missed several heartbeats."""
        late = now - self._intervals.overdue
        return [name for name in self._epoch.brief.place.hears if self._heard_at[name] < late]

    def trace(self, now: float) -> Trace:
        """What has happened since the last call, for whoever watches the run."""
        is_last = self.verdict is not None
        if is_last:
            self.tracer.end(now, self.solver.estimate.x)
        return self.tracer.hand_over(now, self._epoch.waiting_for(now), self.awaited(now), is_last)

    def memory(self) -> Memory:
        solver = self.solver
        return Memory(solver.estimate.x, solver.running, solver.saved_state(), self.view, self.progress)

    def report(self) -> AgentReport:
        verdict, solver = self.verdict, self.solver
        assert verdict is not None
        if verdict.status == "converged" and self._absent:
            names = ", ".join(f"'{name}'" for name in self._absent[:20])
            verdict = Verdict("partial", f"Converged for the problem without {names}, lost on the way.", True)
        outcome = self._epoch.outcome
        estimate = outcome.estimate if outcome is not None and verdict.checked else solver.estimate
        is_running = solver.method is not None and solver.method.name == solver.running
        return AgentReport(
            verdict,
            estimate.x,
            estimate,
            solver.method.in_use() if solver.method is not None and is_running else {},
            self.progress,
            outcome.answer if outcome is not None and self._epoch.waves.is_leader else None,
            self.epoch,
            self._absent,
            outcome.ray if outcome is not None and verdict.checked else None,
        )

    def _begin(self, view: View, memory: Memory | None, now: float) -> None:
        brief, absent = without(self.brief, view.lost)
        if memory is not None and (
            memory.view.lost != view.lost or memory.method not in (brief.method, brief.reserve)
        ):
            memory = structs.replace(memory, state=None)
        solver = Solver(brief, self._code, memory)
        self.view, self.epoch, self._absent = view, view.epoch, absent
        self.progress.restarts = view.restarts_of(brief.name)
        self._epoch = Epoch(brief, solver, self.tracer, self._send, self._faults.skips, now, self._kept)
        self._abreast: set[str] = set()
        """The neighbours known to hold the same view."""
        self._next_watch = now
        self._plain: PlainRounds | None = None
        self._allow_plain_rounds()

    def _allow_plain_rounds(self) -> None:
        """Not with injected faults or pauses, nor while a neighbour must still be sent the view."""
        epoch, brief = self._epoch, self.brief
        if (
            isinstance(epoch.timing, Lockstep)
            and (brief.faults, brief.step_seconds) == (FaultSettings(), 0)
            and (not self.epoch or self._abreast.issuperset(epoch.brief.place.tells))
        ):
            self._plain = PlainRounds(epoch, epoch.timing, self.progress, self._run_id, self.epoch)

    def _fail(self, error: Exception) -> None:
        self.error = error
        self.end(failure(self.brief.name, error))

    def _learn(self, news: View, now: float) -> None:
        view, verdict = self.view | news, self.verdict
        # An agent that the others have given up goes its own way, once it notices their silence.
        if view == self.view or self.brief.name in view.lost or (verdict is not None and not verdict.checked):
            return
        if view.lost and self.brief.graph is None:
            raise WireError("a loss in a run that stops on any")
        try:
            self._begin(view, self.memory(), now)
        except Exception as error:
            self.error, self._epoch.verdict = error, failure(self.brief.name, error)

    def _take(self, sender: str, message: Message, now: float) -> None:
        link, content = self._epoch.links.get(sender), message.content
        verdict = None if content.extras is None else content.extras.verdict
        if link is not None and message.epoch == self.epoch:
            if content.payload is not None and content.payload.size != link.payload_size:
                raise WireError("a payload of the wrong size")
            link.note(message, now)
            self._epoch.timing.arrive(link, content)
            if self.epoch and sender not in self._abreast:
                self._abreast.add(sender)
                self._allow_plain_rounds()
        elif message.epoch == IDLE:
            self._idle_at[sender] = now
            return
        self._heard_at[sender] = now
        if verdict is not None and not verdict.checked:
            # The sender may never complete another round, so this cannot wait its turn.
            self.end(verdict)

    def _watch_clock(self, now: float) -> None:
        run, epoch = self.brief.run, self._epoch
        self._next_watch = self._deadline
        if run.max_seconds is not None and now >= self._deadline:
            message = f"{REACHED}max_seconds = {run.max_seconds:g}."
            epoch.stop_stepping(Ending("limit", message))
            self._next_watch = self._deadline + run.grace
            if now >= self._next_watch:
                self.end(Verdict("limit", message))
        for name in epoch.brief.place.hears:
            if self.view.restarts_of(name) > run.max_restarts:
                return self.lose(
                    name, f"it has restarted more than {run.max_restarts} times (run.max_restarts)", now
                )
            heard_at = self._heard_at[name]
            due = max(heard_at, self._excused_at.get(name, heard_at)) + run.lost_after
            if now >= due:
                if not self._is_at_work(name, now):
                    cause = (
                        f"'{self.brief.name}' heard nothing from it for {run.lost_after:g} s (run.lost_after)"
                    )
                    return self.lose(name, self.misfits.get(name, cause), now)
                self._excused_at[name], due = now, now + run.lost_after
            self._next_watch = min(self._next_watch, due)

    def _is_at_work(self, name: str, now: float) -> bool:
        """Whether a silent neighbour is in a long step, from which it cannot even send signs of life."""
        return (
            self._epoch.verdict is None
            and name not in self.misfits
            and now < self._heard_at[name] + self._intervals.longest_step
            and now > self._idle_at.get(name, -math.inf) + self.brief.run.lost_after / 2
            and self.is_running(name)
        )

    def _send(self, sending: Sending, now: float) -> None:
        progress = self.progress
        progress.messages_sent += len(sending)
        for link, content in sending:
            link.mark_sent(now)
            link.sent += 1
            if self._faults.loses():
                length = HEADER_SIZE + size(content)
                progress.bytes_sent += length
                link.bytes_sent += length
                link.dropped += 1
                continue
            if self.epoch and link.name not in self._abreast:
                extras = structs.replace(content.extras or Extras([], None, None), view=self.view)
                content = structs.replace(content, extras=extras)
            data = pack(
                link.topic,
                Message(
                    self._run_id, self.epoch, content, link.received, link.waves_seen, now, link.echo(now)
                ),
            )
            progress.bytes_sent += len(data)
            link.bytes_sent += len(data)
            self._faults.send((link.name, data), now)


def sign_of_life(run_id: int, receiver: str, is_at_work: bool) -> bytes:
    """A message that says only that its sender is in a long step, or else that it is not."""
    return pack(
        topic(receiver),
        Message(
            run_id, NO_EPOCH if is_at_work else IDLE, Content(-1, -1, None, None), -1, (0, -1), 0.0, math.nan
        ),
    )


def report_of_failed_setup(brief: Brief, error: Exception) -> AgentReport:
    """The report of an agent that could not even be set up."""
    return AgentReport(failure(brief.name, error), brief.problem.start, None, {}, Progress(), None, 0, [])


def failure(name: str, error: Exception) -> Verdict:
    """Whatever goes wrong in an agent ends the whole run, with its name."""
    if isinstance(error, InfeasibleError):
        return Verdict("infeasible", f"Agent '{name}': {error}.")
    if isinstance(error, UndefinedError):
        return Verdict("diverged", f"Agent '{name}': {error}.")
    return Verdict("agent-lost", f"Agent '{name}' failed: {type(error).__name__}: {error}")
