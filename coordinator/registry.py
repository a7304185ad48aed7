"""The coordinator's part in a live network: it admits nodes whenever they come, and introduces them."""

import math
import secrets
from collections.abc import Callable, Collection, Mapping

from ..protocols.errors import InputError
from ..protocols.live.seats import OPEN, Seat, Seats, merged, newest
from ..protocols.setup.brief import Brief
from ..protocols.setup.intervals import intervals_of
from ..protocols.wire import control
from .control_socket import ControlSocket, Incoming
from .roster import Contact, Roster

Replan = Callable[[Mapping[str, control.Profile]], tuple[list[Brief], control.Agreement]]
"""Everyone's brief, given what the nodes bring."""

# The nodes of an earlier coordinator dial several times a second, and are back well within this time.
_RETURN_SECONDS = 2.0


class Registry:
    def __init__(
        self,
        briefs: list[Brief],
        socket: ControlSocket,
        digest: str,
        replan: Replan | None = None,
        absent: Collection[str] = (),
    ) -> None:
        """The network starts once all but the `absent` have joined."""
        self.briefs = {brief.name: brief for brief in briefs}
        self._socket, self._digest, self._replan = socket, digest, replan
        self._intervals, self._lost_after = intervals_of(briefs[0]), briefs[0].run.lost_after
        self.roster = Roster(list(self.briefs), self._intervals.telemetry)
        self.contacts = self.roster.contacts
        self._required = [name for name in self.briefs if name not in absent]
        self._agreement: control.Agreement | None = None
        self.run = 0
        self.seats: Seats = ()
        """As the nodes have told them. A newcomer learns from these whom it can ask for one."""
        self._running: set[str] = set()
        self._taken_over_at = -math.inf

    @property
    def missing(self) -> list[str]:
        return [name for name in self._required if name not in self.contacts]

    @property
    def can_start(self) -> bool:
        return not self.run and bool(self.contacts) and not self.missing

    @property
    def are_all_running(self) -> bool:
        """Whether every node has been heard from since it got its assignment."""
        return len(self._running) == len(self.briefs)

    def is_away(self, name: str, now: float) -> bool:
        """A native call can silence a node, whose ZeroMQ thread still keeps the connection up."""
        contact = self.contacts[name]
        if now <= contact.heard_at + self._lost_after + 2:
            return False
        is_stuck = self._replan is None and now > contact.heard_at + self._intervals.longest_step
        return is_stuck or not self._socket.reaches(contact.route)

    def handle(self, incoming: Incoming, now: float) -> control.Upward | None:
        """What an admitted node has said, other than hello."""
        name, body = incoming.message.name, incoming.message.body
        contact = self.roster.known(incoming, now)
        if isinstance(body, control.Hello):
            self._greet(incoming, body, contact, now)
            return None
        if contact is None or now >= contact.answered_at + 1:
            self._socket.send(incoming.route, control.Present(knows_you=contact is not None))
            if contact is None:
                return None
            contact.answered_at = now
        self._running.add(name)
        if isinstance(body, control.Samples) and (seats := merged([*self.seats, *body.seats])) != self.seats:
            self.seats = seats
            for each in self.contacts.values():
                self._socket.send(each.route, control.Seating(seats))
        return body

    def tend(self, now: float) -> None:
        """A start that was held back must not depend on another hello, since its nodes may have left."""
        if self.can_start:
            self._assign_or_refuse(next(iter(self.contacts)), now)

    def _greet(self, incoming: Incoming, hello: control.Hello, contact: Contact | None, now: float) -> None:
        name, is_ours = incoming.message.name, bool(hello.run) and hello.scenario == self._digest
        answer: Contact | str | None = contact
        if not hello.is_live:
            answer = (
                "the other agents are `peeropt.Node`s, which solve again and again, so it must be one too"
            )
        elif hello.is_running and not (is_ours and self.run in (0, hello.run)):
            answer = "it is in a run of another scenario, or of other settings"
        elif contact is None:
            answer = self.roster.admit(incoming, hello, now)
        if not isinstance(answer, Contact):
            self._socket.send(
                incoming.route, control.Refusal(answer) if answer else control.Waiting([], self.run)
            )
            return
        if hello.is_running:
            # An earlier coordinator has started this network.
            self.run, self._taken_over_at = hello.run, self._taken_over_at if self.run else now
        if contact is None and self.run:
            for route, moved in self.roster.introductions(self.briefs[name]):
                self._socket.send(route, moved)
        self._assign_or_refuse(name, now)

    def _assign_or_refuse(self, name: str, now: float) -> None:
        try:
            self._assign(name, now)
        except InputError as error:
            for other in [name] if self.run else list(self.contacts):
                self._socket.send(self.contacts[other].route, control.Refusal(str(error)))
            if not self.run:
                raise
            del self.contacts[name]

    def _assign(self, name: str, now: float) -> None:
        contact = self.contacts[name]
        if contact.hello.is_running or contact.assigned_route == contact.route:
            return
        if self._may_be_taking_over(name, now):
            return self._socket.send(contact.route, control.Waiting([], self.run))
        if not self.run and self.missing:
            return self._socket.send(contact.route, control.Waiting(self.missing[:20], 0))
        names, is_late = [name] if self.run else list(self.contacts), bool(self.run)
        self._plan(name)
        for other in names:
            if not self.contacts[other].hello.port and (cause := self.roster.unreachable(self.briefs[other])):
                raise InputError(cause)
        if not is_late:
            self.run, self.seats = secrets.randbits(62) | 1 << 62, merged(map(Seat, names))
        assert self._agreement is not None
        for other in names:
            contact, brief = self.contacts[other], self.briefs[other]
            contact.is_late = is_late and (contact.assigned_route is None or contact.is_late)
            contact.assigned_route, addresses = contact.route, self.roster.addresses(brief)
            self._socket.send(
                contact.route,
                control.Assignment(
                    self.run,
                    self._digest,
                    brief,
                    self._agreement,
                    addresses,
                    contact.is_late,
                    False,
                    self.seats,
                ),
            )

    def _may_be_taking_over(self, newcomer: str, now: float) -> bool:
        """A newcomer must be told who takes part, and its brief depends on what they have brought.

        At first, those who have not joined may be running without this coordinator.
        """
        if not self.run:
            return not self.roster.is_complete and now < self._socket.opened_at + _RETURN_SECONDS
        if not self.seats:
            return True
        seated = {name for name, seat in newest(self.seats).items() if seat.last == OPEN} - {newcomer}
        return not seated <= self.contacts.keys() and now < self._taken_over_at + self._lost_after

    def _plan(self, newcomer: str) -> None:
        """The others have their briefs, so a latecomer's own file must leave those as they are."""
        if self._replan is None:
            self._agreement = control.Agreement()
            return
        profiles = {name: c.hello.profile for name, c in self.contacts.items() if c.hello.profile is not None}
        briefs, agreement = self._replan(profiles)
        if self._agreement is not None and any(
            _outline(brief) != _outline(self.briefs[brief.name])
            for brief in briefs
            if brief.name != newcomer and brief.name in self.contacts
        ):
            raise InputError(
                "its own file changes the problem of the agents that are running. Give its size "
                "(`start`, or `variables` and `shared`) in the coordinator's scenario, and start them again"
            )
        self.briefs, self._agreement = {brief.name: brief for brief in briefs}, agreement


def _outline(brief: Brief) -> tuple[object, ...]:
    sharing = brief.problem.sharing
    shared = [] if brief.graph is None else [numbers.tolist() for numbers in brief.graph.shared]
    return brief.method, brief.problem.size, brief.place.tells, sharing.places.tolist(), shared
