"""The coordinator: it introduces the nodes to their neighbours, and then only listens."""

import math
import secrets
import time

from msgspec import structs

from ..protocols.errors import InputError
from ..protocols.setup.intervals import intervals_of, slowdown
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from .control_socket import ControlSocket, Incoming
from .folder import RunFolder
from .live import serve_live
from .result import Member, RunResult, assemble
from .roster import Contact, Roster
from .task import Exit, Task
from .verdict import deciding_group

_POLL_SECONDS = 0.05
_TICK_SECONDS = 0.25
_REPORT_SECONDS = 3.0
"""How long the agents get to report once the run has ended."""


class Coordinator:
    def __init__(self, task: Task, control_socket: ControlSocket, folder: RunFolder) -> None:
        self._task, self._socket, self._folder = task, control_socket, folder
        self._plan, self._settings = task.plan, task.plan.briefs[0].run
        self._agreement: control.Agreement | None = None
        self._members = {brief.name: Member(brief) for brief in task.plan.briefs}
        self._intervals, self._slowdown = intervals_of(task.plan.briefs[0]), slowdown(len(self._members))
        self._report_seconds = max(_REPORT_SECONDS, float(self._slowdown))
        self._roster = Roster(list(self._members), self._intervals.telemetry)
        self._recorder = folder.recorder(list(self._members.values()))
        self._next_tick, self._tick_seconds = 0.0, max(_TICK_SECONDS, self._intervals.telemetry / 4)
        self._answer_seconds = max(1.0, min(self._slowdown, self._settings.lost_after / 3))
        self._run = 0
        self._began = self._now = self._started_at = time.monotonic()
        self._gone: set[str] = set()
        self._imposed: Verdict | None = None
        self._deadline = math.inf
        self._next_notice = self._began + 1
        self._reminder: tuple[float, control.Stop] | None = None

    def serve(self) -> RunResult:
        members = list(self._members.values())
        while not self._is_over():
            # Each pass looks at every agent, so with many of them messages are left to pile up first.
            time.sleep(min(4e-4 * len(members) * self._slowdown, self._tick_seconds))
            for incoming in self._socket.receive(_POLL_SECONDS, 4 * len(members)):
                self._now = time.monotonic()
                if self._is_first_of_a_live_network(incoming):
                    return serve_live(self._task, self._socket, self._folder, incoming)
                self._handle(incoming)
            self._now = time.monotonic()
            for event in self._task.events():
                if isinstance(event, Verdict):
                    self._stop(event)
                else:
                    self._note_exit(event)
            self._watch_clock()
            if self._now >= self._next_tick:
                self._next_tick = self._now + self._tick_seconds
                self._recorder.tick(self._now)
                self._task.show(self._recorder)
            self._folder.update(self._recorder)
        self._recorder.tick(self._now)
        result = assemble(members, self._imposed, time.monotonic() - self._began, self._plan)
        result = self._folder.finish(self._recorder, result)
        self._broadcast(control.Release())
        return result

    def _is_first_of_a_live_network(self, incoming: Incoming) -> bool:
        body = incoming.message.body
        return isinstance(body, control.Hello) and body.is_live and not self._roster.contacts

    def _is_over(self) -> bool:
        if self._now >= self._deadline:
            return True
        if not self._run:
            return False
        pending = [
            name for name, member in self._members.items() if not (member.report or self._is_away(name))
        ]
        if self._imposed is not None:
            return not pending
        group = deciding_group({name: member.report for name, member in self._members.items()})
        if group and (not pending or 2 * len(group) > len(self._members)):
            return True
        # Reports of different epochs are about to be withdrawn, unless nobody is left to do so.
        unsettled = len({member.report.epoch for member in self._members.values() if member.report}) > 1
        return not pending and (not unsettled or any(map(self._is_away, self._members)))

    def _is_away(self, name: str) -> bool:
        """Silence alone stops nothing: the agents may be doing well out of the coordinator's hearing."""
        contact = self._roster.contacts.get(name)
        heard_at = max(self._started_at, 0.0 if contact is None else contact.heard_at)
        if name in self._gone:
            return True
        return self._now > heard_at + self._settings.lost_after + 2 and not self._is_at_work(contact)

    def _is_at_work(self, contact: Contact | None) -> bool:
        """A native call can silence a node, whose ZeroMQ thread still keeps the connection up."""
        if contact is None or self._now > contact.worked_at + self._intervals.longest_step:
            return False
        if self._now > contact.probed_at + 1:
            contact.probed_at, contact.is_connected = self._now, self._socket.reaches(contact.route)
        return contact.is_connected

    def _watch_clock(self) -> None:
        now, settings = self._now, self._settings
        if not self._run and now >= min(self._next_notice, self._began + self._task.wait_seconds):
            missing, self._next_notice = ", ".join(self._roster.missing(50)), now + 1
            self._socket.tell(f"Waiting for {missing}.")
            if now >= self._began + self._task.wait_seconds:
                wait = self._task.wait_seconds
                self._stop(Verdict("agent-lost", f"These agents did not join in {wait:g} s: {missing}."))
        if (
            self._run
            and settings.max_seconds
            and now > self._started_at + settings.max_seconds + settings.grace + 5
        ):
            self._stop(Verdict("limit", f"Reached run.max_seconds = {settings.max_seconds:g}."))
        if self._reminder is not None and now >= self._reminder[0]:
            self._broadcast(self._reminder[1])
            self._reminder = None

    def _handle(self, incoming: Incoming) -> None:
        name, body = incoming.message.name, incoming.message.body
        contact = self._roster.known(incoming, self._now)
        if isinstance(body, control.Hello):
            self._greet(incoming, body, contact)
            return
        if contact is None:
            self._socket.send(incoming.route, control.Present(knows_you=False))
            return
        if self._now >= contact.answered_at + self._answer_seconds:
            contact.answered_at = self._now
            self._socket.send(contact.route, control.Present(knows_you=True))
        member = self._members[name]
        if not isinstance(body, control.Telemetry | control.Finished):
            return
        if body.trace is not None:
            contact.worked_at = self._now
        if isinstance(body, control.Telemetry):
            member.report, member.progress = None, body.progress
            self._recorder.note(name, body.progress, body.trace, self._now)
            return
        report = member.report = body.report
        member.progress = report.progress
        if body.shared and not member.brief.variables:
            member.brief = structs.replace(member.brief, variables=body.shared)
        self._recorder.note(name, report.progress, body.trace, self._now)
        if not report.verdict.checked:
            self._stop(report.verdict)
        elif self._reminder is None and not report.absent:
            # In case an agent that should have passed the verdict on has died with it.
            self._reminder = (self._now + self._report_seconds, control.Stop(report.verdict, report.epoch))

    def _greet(self, incoming: Incoming, hello: control.Hello, contact: Contact | None) -> None:
        name, is_ours = incoming.message.name, hello.run and hello.scenario == self._task.digest
        if hello.is_running and not (is_ours and self._run in (0, hello.run)):
            self._socket.tell(
                f"A node named '{name[:100]}' is in a run of another scenario, and is left alone."
            )
            self._socket.send(
                incoming.route, control.Refusal("it is in a run of another scenario, or of other settings")
            )
            return
        if hello.is_live:
            reason = "the other agents are `peeropt node`s, which solve once, so a `peeropt.Node` cannot join"
            return self._socket.send(incoming.route, control.Refusal(reason))
        if contact is None:
            # A node that comes back without its port must not end the run for the others.
            is_late = self._agreement is not None and name in self._members and not hello.port
            refusal = self._roster.unreachable(self._members[name].brief) if is_late else None
            answer = refusal or self._roster.admit(incoming, hello, self._now)
            if not isinstance(answer, Contact):
                self._socket.send(
                    incoming.route, control.Refusal(answer) if answer else control.Waiting([], self._run)
                )
                return
            contact, member = answer, self._members[name]
            member.pid, member.report = hello.pid, None
            # A run that is resumed begins anew, even if a node never learnt that the last one had ended.
            if is_ours and not self._run and (hello.is_running or not self._task.resumes):
                self._start(hello.run)
            for route, moved in self._roster.introductions(member.brief) if self._run else ():
                self._socket.send(route, moved)
        if self._imposed is not None:
            self._socket.send(contact.route, control.Stop(self._imposed))
        elif self._agreement is None and self._roster.is_complete:
            self._assign_all()
        elif self._agreement is None:
            self._socket.send(contact.route, control.Waiting(self._roster.missing(20), self._run))
        else:
            self._assign(name, is_late=contact.assigned_route is None or contact.is_late)

    def _start(self, run: int) -> None:
        self._run, self._started_at = run, self._now
        self._recorder.start(self._now)

    def _assign_all(self) -> None:
        contacts = self._roster.contacts
        profiles = {name: c.hello.profile for name, c in contacts.items() if c.hello.profile is not None}
        try:
            self._plan, self._agreement = self._task.finish_plan(profiles)
            self._plan.require_connected()
            for brief in self._plan.briefs:
                if not contacts[brief.name].hello.port and (refusal := self._roster.unreachable(brief)):
                    raise InputError(refusal)
        except InputError as error:
            self._broadcast(control.Refusal(str(error)))
            raise
        for brief in self._plan.briefs:
            self._members[brief.name].brief = brief
        self._recorder.relink()
        is_late, self._now = bool(self._run), time.monotonic()
        self._start(self._run or secrets.randbits(62) | 1 << 62)
        for name in contacts:
            self._assign(name, is_late)

    def _assign(self, name: str, is_late: bool) -> None:
        contact, task = self._roster.contacts[name], self._task
        # On one connection a message arrives or the connection breaks, so only a new one needs it again.
        if contact.hello.is_running or contact.assigned_route == contact.route:
            return
        assert self._agreement is not None
        contact.assigned_route, contact.is_late, contact.worked_at = contact.route, is_late, self._now
        brief = self._members[name].brief
        addresses = self._roster.addresses(brief)
        assignment = control.Assignment(
            self._run, task.digest, brief, self._agreement, addresses, is_late, task.resumes
        )
        self._socket.send(contact.route, assignment)

    def _note_exit(self, exit: Exit) -> None:
        self._roster.mark_exited(exit.name, exit.pid)
        if exit.will_restart:
            return
        self._gone.add(exit.name)
        if self._settings.on_loss == "continue" and self._run and len(self._gone) < len(self._members):
            self._broadcast(control.Gone(exit.name, exit.cause))
        elif self._members[exit.name].report is None:
            self._stop(Verdict("agent-lost", f"Agent '{exit.name}' failed: {exit.cause}."))

    def _stop(self, verdict: Verdict) -> None:
        if self._imposed is None:
            self._imposed = verdict
            self._deadline = self._now + (self._report_seconds if self._run else 0)
            self._broadcast(control.Stop(verdict))

    def _broadcast(self, body: control.Downward) -> None:
        for contact in self._roster.contacts.values():
            self._socket.send(contact.route, body)
