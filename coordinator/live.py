"""The coordinator of `Node`s. It admits them and records their samples, and ends when all have left."""

import dataclasses
import time
from collections.abc import Mapping

from msgspec import structs

from ..protocols.setup.brief import Brief
from ..protocols.setup.roster import live_briefs
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from .control_socket import ControlSocket, Incoming
from .folder import RunFolder
from .registry import Registry
from .result import Member, RunResult, assemble
from .series import Series
from .task import Task

_POLL_SECONDS, _TICK_SECONDS = 0.1, 0.25


def serve_live(task: Task, socket: ControlSocket, folder: RunFolder, first: Incoming) -> RunResult:
    return _LiveCoordinator(task, socket, folder).serve(first)


class _LiveCoordinator:
    def __init__(self, task: Task, socket: ControlSocket, folder: RunFolder) -> None:
        self._task, self._socket, self._plan, self._began = task, socket, task.plan, time.monotonic()
        briefs = live_briefs(task.plan)[0]
        self._registry = Registry(briefs, socket, task.digest, self._replan, task.plan.absent)
        self._series = Series(folder, briefs, None)
        self._farewells: dict[str, control.Farewell] = {}

    def serve(self, first: Incoming) -> RunResult:
        self._handle(first)
        next_tick, verdict = 0.0, None
        while verdict is None and not self._have_all_left():
            for incoming in self._socket.receive(_POLL_SECONDS, 4 * len(self._registry.briefs)):
                self._handle(incoming)
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + _TICK_SECONDS
                self._registry.tend(now)
                self._series.tick(now)
                self._task.show(self._series.recorder)
            verdict = next((e for e in self._task.events() if isinstance(e, Verdict)), self._overdue(now))
        return self._series.finish(self._last_result(verdict), time.monotonic())

    def _replan(self, profiles: Mapping[str, control.Profile]) -> tuple[list[Brief], control.Agreement]:
        self._plan, agreement = self._task.finish_plan(profiles)
        briefs = live_briefs(self._plan)[0]
        self._series.follow(briefs)
        return briefs, agreement

    def _handle(self, incoming: Incoming) -> None:
        now, name = time.monotonic(), incoming.message.name
        body = self._registry.handle(incoming, now)
        if self._registry.run:
            self._series.recorder.start(now)
        if isinstance(body, control.Samples):
            self._series.add_figures(name, self._registry.contacts[name].hello.pid, body.figures)
        elif isinstance(body, control.Farewell):
            self._farewells[name] = body
            self._socket.send(incoming.route, control.Release())
            self._registry.roster.mark_exited(name, self._registry.contacts[name].hello.pid)

    def _have_all_left(self) -> bool:
        now, registry = time.monotonic(), self._registry
        return bool(registry.run) and all(
            contact.instance == -1 or registry.is_away(name, now)
            for name, contact in registry.contacts.items()
        )

    def _overdue(self, now: float) -> Verdict | None:
        missing, wait = ", ".join(self._registry.missing[:50]), self._task.wait_seconds
        if self._registry.run or self._registry.can_start or now < self._began + min(1.0, wait):
            return None
        self._socket.tell(f"Waiting for {missing}.")
        if now < self._began + wait:
            return None
        verdict = Verdict("agent-lost", f"These agents did not join in {wait:g} s: {missing}.")
        for contact in self._registry.contacts.values():
            self._socket.send(contact.route, control.Stop(verdict))
        return verdict

    def _last_result(self, verdict: Verdict | None) -> RunResult:
        """Of the last sample. A node gives its x only as it leaves."""
        farewells = {name: farewell for name, farewell in self._farewells.items() if farewell.report}
        last = max(farewells.values(), key=lambda farewell: farewell.sample, default=None)
        briefs, members = self._registry.briefs, []
        present = [name for name in briefs if last is None or name in last.present] or list(briefs)
        for name in present:
            member, farewell = Member(briefs[name]), farewells.get(name)
            if last is not None and farewell is not None and farewell.sample == last.sample:
                member.report, member.progress = farewell.report, (farewell.report or member).progress
                member.brief = structs.replace(
                    member.brief, variables=member.brief.variables or farewell.shared
                )
            members.append(member)
        unchecked = (m.report.verdict for m in members if m.report and not m.report.verdict.checked)
        result = assemble(
            members, verdict or next(unchecked, None), time.monotonic() - self._began, self._plan
        )
        sample, reason = 0 if last is None else last.sample, live_briefs(self._plan)[1]
        return dataclasses.replace(result, sample=sample, present=present, method_reason=reason)
