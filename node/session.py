"""Drives an agent by the real clock, keeps its checkpoint, and leaves without stranding anyone."""

import math
import os
import secrets
import time
from collections.abc import Iterable

from msgspec import structs

from ..protocols.agent.driver import Agent, sign_of_life
from ..protocols.agent.memory import Memory
from ..protocols.agent.trace import Trace
from ..protocols.once import once_each
from ..protocols.setup.brief import Brief
from ..protocols.setup.intervals import intervals_of, slowdown
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport, Progress
from .heartbeat import Heartbeat
from .neighbours import Neighbours
from .options import NodeOptions
from .poller import Poller
from .rush import rush
from .store import CHECKPOINT, Checkpoint, Store
from .tracebacks import own_traceback
from .uplink import Uplink

_CHECKPOINT_SECONDS = 1.0
_HURRIED_SECONDS = 3.0
_SIGNALLED = 130


class Session:
    def __init__(
        self,
        options: NodeOptions,
        poller: Poller,
        neighbours: Neighbours,
        uplink: Uplink,
        store: Store,
        assignment: control.Assignment,
        hello: control.Hello,
    ) -> None:
        self._options, self._poller, self._store = options, poller, store
        self._neighbours, self._uplink = neighbours, uplink
        self._assignment, self._hello = assignment, hello
        self._addresses = dict(assignment.addresses)
        self._progress = Progress()
        self._report: AgentReport | None = None
        self._unheard_trace: Trace | None = None
        self._is_released = False
        self._now = self._ended_at = time.monotonic()
        self._next_housekeeping = self._next_checkpoint = 0.0
        self._tell = once_each(options.say, store.notices)
        self._refused = 0
        self._signalled_beats = 0
        run, faults = assignment.brief.run, assignment.brief.faults
        self._may_rush = run.timing == "lockstep" and not (faults.loss or faults.delay_seconds[1])
        self._is_rushing = False
        self._intervals = intervals_of(assignment.brief)
        self._slowdown = slowdown(assignment.brief.place.agents)
        uplink.expect_delays(self._slowdown)
        self.heartbeat = Heartbeat(self._beat, self._intervals.heartbeat)

    def begin(self, brief: Brief, memory: Memory | None, problem: str) -> None:
        assignment, self._problem = self._assignment, problem
        restart = secrets.randbits(62) if assignment.is_late else None
        with self.heartbeat:
            self._agent = agent = Agent(
                brief, assignment.run, time.monotonic(), self._options.code, memory, restart
            )
        agent.tracer.shows_x = self._options.own is None
        self._progress = agent.progress
        self._progress.notices = ()
        agent.is_running = self._neighbours.is_running
        self._neighbours.connect(
            brief,
            lambda name, data: agent.receive(name, data, time.monotonic()),
            agent.reconnect,
        )

    def run(self) -> AgentReport | Verdict:
        agent = self._agent
        while not self._is_over():
            self._turn()
            if (agent.verdict is None) != (self._report is None) or (
                self._report and self._report.epoch != agent.epoch
            ):
                self._conclude()
            if self._now >= self._next_housekeeping:
                self._do_housekeeping()
        self._save()
        if self._report is not None:
            return self._report
        return Verdict("interrupted", "Left the run. Started again soon, this node will rejoin it.")

    def _is_over(self) -> bool:
        if self._is_released or self._options.interrupted():
            return True
        if self._report is None:
            return False
        # It stays for neighbours that may have missed the verdict, and for a coordinator that may come back.
        is_checked = self._report.verdict.checked
        patience = self._agent.brief.run.lost_after if is_checked else _HURRIED_SECONDS
        return self._now > max(self._ended_at, self._uplink.heard_at if is_checked else 0) + max(
            patience, 3.0
        )

    def _turn(self) -> None:
        began = time.monotonic()
        ready = self._poller.wait(min(self._agent.wake_at, self._next_housekeeping) - began)
        self._now = time.monotonic()
        if not ready:
            self._neighbours.recheck()
        self._poller.read(ready)
        if self._uplink.has_news:
            for body in self._uplink.received():
                self._obey(body)
        steps = self._progress.steps
        self._advance(began)
        wants_to_rush = self._is_rushing or (self._progress.steps > steps and self._may_rush)
        self._is_rushing = False
        if wants_to_rush and self._neighbours.dials_all:
            self._is_rushing = rush(self._agent, self._neighbours, self.heartbeat, self._next_housekeeping)
            self._poller.recheck_all()
            self._now = time.monotonic()

    def _advance(self, waited_from: float) -> None:
        with self.heartbeat:
            outgoing = self._agent.advance(self._now)
        self._neighbours.publish_all(outgoing)
        if self._report is None:
            self._progress.wait_seconds += self._now - waited_from
            self._progress.compute_seconds += time.monotonic() - self._now

    def _obey(self, body: control.Downward) -> None:
        agent = self._agent
        match body:
            case control.Stop(verdict, epoch) if not verdict.checked or epoch == agent.epoch:
                agent.end(verdict)
            case control.Gone(name, cause):
                agent.lose(name, cause, self._now)
            case control.Moved(addresses):
                self._addresses |= addresses
                self._neighbours.move(addresses)
            case control.Present(knows_you=False):
                self._uplink.send(self._hello)
                if self._unheard_trace is not None:
                    self._send_news(structs.replace(self._unheard_trace, clock=self._now))
                    self._unheard_trace = None
            case control.Refusal(reason):
                self._tell(f"The coordinator does not take this node: {reason}.")
            case control.Release():
                agent.end(Verdict("agent-lost", "The run has ended without this agent."))
                self._is_released = True

    def _conclude(self) -> None:
        self._report, self._ended_at, self._next_housekeeping = None, self._now, 0.0
        if self._agent.verdict is None:
            return
        if text := own_traceback(self._options.name, self._agent.error):
            self._options.show_error(text)
        report = self._agent.report()
        if report.verdict.status == "agent-lost" and (troubles := self._neighbours.troubles()):
            message = f"{report.verdict.message} '{self._options.name}' {troubles[0]}."
            report = structs.replace(report, verdict=structs.replace(report.verdict, message=message))
        self._report = report
        self._save()
        self._store.write_result(self._options.name, report)

    def _do_housekeeping(self) -> None:
        now = time.monotonic()
        self._next_housekeeping = now + self._intervals.telemetry
        self._neighbours.tend(now)
        self._uplink.dialer.tend(now)
        self._own_up_to_silence()
        self._progress.messages_rejected += self._neighbours.refused - self._refused
        self._refused = self._neighbours.refused
        if now >= self._next_checkpoint:
            self._write_status(now)
            if self._report is None:
                self._save()
            # A large state or a slow disk must not eat the run.
            self._next_checkpoint = now + max(
                _CHECKPOINT_SECONDS * self._slowdown, 20 * (time.monotonic() - now)
            )
        self._progress.notices = tuple(self._store.notices)
        for notice in [*self._store.notices, *(f"It {trouble}." for trouble in self._neighbours.troubles())]:
            self._tell(notice)
        for name, cause in self._agent.misfits.items():
            self._tell(f"It cannot understand its neighbour '{name}': {cause}.")
        self._send_news(self._next_trace(now))

    def _own_up_to_silence(self) -> None:
        """A neighbour that gets nothing, as it has been given up or by injected loss, must not wait on."""
        brief, lost = self._agent.brief, self._agent.view.lost
        self._show_life([name for name in brief.place.tells if brief.faults.loss or name in lost], False)

    def _show_life(self, names: Iterable[str], is_at_work: bool) -> None:
        run = self._assignment.run
        self._neighbours.publish_all([(name, sign_of_life(run, name, is_at_work)) for name in names])

    def _next_trace(self, now: float) -> Trace | None:
        """While the coordinator is away, the trace waits here for its successor."""
        if self._uplink.is_answered(now):
            return self._agent.trace(now)
        if self._report is None:
            return None
        # The coordinator may only be slow, so the last trace goes out, and a copy waits for a successor.
        trace = self._agent.trace(now)
        self._unheard_trace = self._unheard_trace or trace
        return trace

    def _write_status(self, now: float) -> None:
        awaited = self._agent.awaited(now) if self._report is None else []
        if awaited:
            self._tell(f"Waiting for {', '.join(awaited)}.")
        self._store.write_status(
            status="running" if self._report is None else self._report.verdict.status,
            steps=self._progress.steps,
            residual=self._progress.residual,
            waiting_for=", ".join(awaited),
        )

    def _send_news(self, trace: Trace | None = None) -> None:
        report = self._report
        self._uplink.send(
            control.Telemetry(self._progress, trace)
            if report is None
            else control.Finished(report, trace, self._agent.brief.shared_variables)
        )

    def _save(self) -> None:
        if self._store.keeps:
            run, scenario, port = self._assignment.run, self._assignment.scenario, self._neighbours.port
            with self.heartbeat:
                memory = self._agent.memory()
                checkpoint = Checkpoint(
                    self._problem, run, scenario, port, self._addresses, memory, self._is_released
                )
                self._store.seal(CHECKPOINT, checkpoint)

    def _beat(self, busy: float) -> None:
        is_at_work = busy < self._intervals.longest_step
        self._show_life(self._assignment.brief.place.tells, is_at_work)
        if is_at_work:
            self._send_news()
        # A step that does not return must not make the process deaf to Ctrl-C.
        self._signalled_beats += self._options.interrupted()
        if self._signalled_beats > math.ceil(_HURRIED_SECONDS / self._intervals.heartbeat):
            os._exit(_SIGNALLED)
