"""An agent inside its user's program. It runs in a thread of its own, and takes its calls from a
`Mailbox`."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable

from ..protocols.agent.memory import Memory
from ..protocols.agent.view import View
from ..protocols.live.member import Member
from ..protocols.live.sampler import LATE
from ..protocols.setup.brief import Brief
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport, Figures, Progress
from .joining import Joined
from .live_session import LiveSession
from .mailbox import Mailbox, Reply, Request
from .store import CHANGES, CHECKPOINT, Checkpoint, SavedChanges

# For how long a node that leaves waits for its neighbours, and then for the coordinator, to take note.
_PARTING_SECONDS = 2.0
# While the coordinator is away, the figures of so many samples wait for it.
_MOST_FIGURES = 2_000


class MemberSession(LiveSession):
    sampler: Member

    def __init__(self, mailbox: Mailbox, joined: Joined) -> None:
        super().__init__(joined)
        self._mailbox = mailbox
        self._request: Request | None = None
        self._number = 0
        self._last: tuple[int, AgentReport | None, list[str]] = 0, None, []
        self._figures = deque[Figures](maxlen=_MOST_FIGURES)
        self._is_released = False
        self._saved_addresses: dict[str, str] | None = None
        self._their_seats = joined.assignment.seats

    def _make_sampler(self, brief: Brief, now: float) -> Member:
        assignment, mailbox = self._assignment, self._mailbox
        holder = 1 + secrets.randbits(61) if assignment.is_late else 0
        member = Member(
            brief, assignment.run, now, self._options.code, assignment.seats, holder, mailbox.is_present
        )
        saved = self._store.read(CHANGES, SavedChanges)
        mailbox.assignment, mailbox.saved = (
            assignment,
            saved if saved and saved.run == assignment.run else None,
        )
        self._poller.watch_descriptor(mailbox.alarm.fileno(), mailbox.silence)
        return member

    def run(self) -> Verdict:
        mailbox, member = self._mailbox, self.sampler
        mailbox.is_started.set()
        while not mailbox.is_closing.is_set():
            self._turn()
            if member.is_settled:
                mailbox.has_contact.set()
            if self._request is not None:
                mailbox.progress = self._request.number, member.sample, member.best
        member.end(Verdict("interrupted", f"Agent '{self._options.name}' has been closed."), time.monotonic())
        member.be_present(False, time.monotonic())
        self._turn_until(lambda: member.has_told_all)
        self._uplink.send(self._news(time.monotonic()))
        self._uplink.send(control.Farewell(*self._last, member.brief.shared_variables))
        self._turn_until(lambda: self._is_released or not self._has_coordinator(time.monotonic()))
        self._save(is_released=True)
        if mailbox.is_finished:
            self._store.set_aside(CHANGES)
        return Verdict("interrupted", "Left the network.")

    def _turn_until(self, holds: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PARTING_SECONDS
        self._turn()
        while not holds() and time.monotonic() < deadline:
            self._turn()

    def _take_calls(self) -> None:
        if (early := self._mailbox.early_calls - self._number) > 0:
            self._number += early
            self.sampler.give_up(early, time.monotonic())
        if not self._mailbox.requests:
            return
        request, now, member = self._mailbox.requests.pop(), time.monotonic(), self.sampler
        if self._request is not None:
            self._deliver(member.best.report(member.brief.problem.region, LATE))
        if request.changes is not None:
            self._store.seal(CHANGES, request.changes, durably=False)
        missed, self._number, self._request = request.number - self._number - 1, request.number, request
        member.be_present(request.is_present, now)
        member.solve(request.brief, request.deadline, request.has_new_start, missed, now)

    def _deliver(self, report: AgentReport) -> None:
        request, self._request, member = self._request, None, self.sampler
        if request is None:
            return
        status, progress = report.verdict.status, report.progress
        present = [] if status == "absent" else member.present
        request.reply = Reply(member.sample, report, present)
        request.is_done.set()
        if status != "absent":
            self._last = Reply(member.sample, member.for_watcher(report), present)
            now, residual = (
                time.monotonic(),
                1.0 if report.answer is None else min(report.answer.residual, 1.0),
            )
            has_missed = now > request.deadline or (status == "limit" and request.deadline < math.inf)
            measures = now - request.began, progress.steps, residual, progress.bytes_sent
            self._figures.append(Figures(member.sample, status, *measures, has_missed, len(present)))

    def _obey(self, body: control.Downward) -> None:
        match body:
            case control.Seating(seats):
                self._their_seats = seats
                self.sampler.learn(seats, time.monotonic())
            case control.Release():
                self._is_released = True
            case control.Present(knows_you=False):
                self._their_seats = ()
        super()._obey(body)

    def _has_coordinator(self, now: float) -> bool:
        return self._uplink.is_answered(now)

    def _news(self, now: float) -> control.Samples:
        seats = () if self.sampler.seats == self._their_seats else self.sampler.seats
        if not (self._has_coordinator(now) and self._their_seats):
            return control.Samples([], seats)
        figures = list(self._figures)
        self._figures.clear()
        return control.Samples(figures, seats)

    def _do_housekeeping(self, now: float) -> None:
        super()._do_housekeeping(now)
        if self._addresses != self._saved_addresses:
            self._saved_addresses = dict(self._addresses)
            self._save(is_released=False)
        for notice in self._store.notices:
            self._tell(notice)

    def _save(self, is_released: bool) -> None:
        """Enough to find the neighbours again, should this process be restarted with no coordinator."""
        if self._store.keeps:
            run, member = self._assignment, self.sampler
            memory = Memory(member.best.x, member.brief.method, None, View(), Progress())
            port, addresses = self._neighbours.port, self._addresses
            self._store.seal(
                CHECKPOINT, Checkpoint("", run.run, run.scenario, port, addresses, memory, is_released)
            )
