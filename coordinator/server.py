"""The coordinator: it introduces the nodes to their neighbours, and then only listens."""

import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import zmq

from ..protocols import control, wire
from ..protocols.errors import InputError, WireError
from ..protocols.messages import Verdict
from ..protocols.methods.base import Plan
from .folder import RunFolder
from .result import Member, Result, assemble

_POLL_MS = 50
_REPORT_SECONDS = 3.0
"""How long the agents get to report once the run has been stopped."""

Supervisor = Callable[[], tuple[str | None, Verdict] | None]
"""Asked often whether the run must end, and if so which agent, if any, will never report."""


@dataclass
class _Contact:
    route: bytes
    instance: int
    address: str
    heard_at: float


class Coordinator:
    def __init__(self, plan: Plan, endpoint: str, say: Callable[[str], None]) -> None:
        self._plan = plan
        self._members = {brief.name: Member(brief) for brief in plan.briefs}
        self._lost_after = plan.briefs[0].run.lost_after
        self._say = say
        self._contacts: dict[str, _Contact] = {}
        self._run = secrets.randbits(62) | 1 << 62
        self._started = False
        self._imposed: Verdict | None = None
        self._silent: set[str] = set()
        self._deadline = math.inf
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.setsockopt(zmq.LINGER, 500)
        self._socket.setsockopt(zmq.IPV6, "[" in endpoint)
        self._socket.setsockopt(zmq.BACKLOG, 1024)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._context.destroy()
            raise InputError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._context.destroy()

    def serve(self, folder: RunFolder, wait_seconds: float, supervise: Supervisor) -> Result:
        began = time.monotonic()
        members = list(self._members.values())
        next_notice, told = began + 2, ""
        while not self._is_over():
            self._listen()
            now = time.monotonic()
            if trouble := supervise():
                self._stop(*trouble)
            if self._started:
                self._look_for_silence(now)
                folder.update(members)
            elif now >= began + wait_seconds:
                missing = ", ".join(self._missing())
                self._stop(
                    None,
                    Verdict("agent-lost", f"These agents did not join in {wait_seconds:g} s: {missing}."),
                )
            elif now >= next_notice and told != (missing := ", ".join(self._missing())):
                self._say(f"Waiting for {missing}.")
                next_notice, told = now + 2, missing
        for contact in self._contacts.values():
            self._send(contact.route, control.Release())
        return folder.finish(members, assemble(members, self._imposed, time.monotonic() - began, self._plan))

    def _is_over(self) -> bool:
        if time.monotonic() >= self._deadline:
            return True
        return all(member.report or name in self._silent for name, member in self._members.items())

    def _missing(self) -> list[str]:
        return [name for name in self._members if name not in self._contacts]

    def _listen(self) -> None:
        timeout = _POLL_MS
        for _ in range(4 * len(self._members)):
            if not self._socket.poll(timeout):
                return
            timeout = 0
            route, *frames = self._socket.recv_multipart()
            try:
                self._handle(route, wire.decode(frames[0], control.FromNode))
            except WireError as error:
                self._send(route, control.Refusal(f"the coordinator cannot understand this node: {error}"))

    def _handle(self, route: bytes, message: control.FromNode) -> None:
        name, body = message.name, message.body
        contact = self._contacts.get(name)
        if contact is None or contact.instance != message.instance:
            if isinstance(body, control.Hello):
                self._admit(route, message, body)
            return
        member, moved = self._members[name], route != contact.route
        contact.route, contact.heard_at = route, time.monotonic()
        match body:
            case control.Hello() if not self._started:
                self._send(route, control.Waiting(self._missing()[:20]))
            case control.Hello() if moved:
                self._assign(name)
            case control.Telemetry(progress) if member.report is None:
                member.progress = progress
            case control.Finished(report):
                member.report, member.progress = report, report.progress
                if not report.verdict.checked:
                    self._stop(None, report.verdict)

    def _admit(self, route: bytes, message: control.FromNode, hello: control.Hello) -> None:
        name = message.name
        if name not in self._members:
            known = ", ".join(list(self._members)[:20])
            self._send(route, control.Refusal(f"the scenario has no such agent (it has {known})"))
            return
        earlier = self._contacts.get(name)
        # A node that waits says hello every second, so one that has fallen silent may be replaced.
        if earlier and (self._started or time.monotonic() < earlier.heard_at + 3):
            self._send(route, control.Refusal("another node has already joined under this name"))
            return
        self._contacts[name] = _Contact(route, message.instance, hello.address, time.monotonic())
        self._members[name].pid = hello.pid
        if not self._missing():
            self._started = True
            for name in self._members:
                self._assign(name)

    def _assign(self, name: str) -> None:
        brief, contact = self._members[name].brief, self._contacts[name]
        addresses = {other: self._contacts[other].address for other in brief.place.hears}
        self._send(contact.route, control.Assignment(self._run, brief, addresses))
        contact.heard_at = time.monotonic()

    def _look_for_silence(self, now: float) -> None:
        # The neighbours notice first and know more. This is for when none of them can tell.
        for name, contact in self._contacts.items():
            if now > contact.heard_at + self._lost_after + 1 and self._members[name].report is None:
                silence = f"the coordinator heard nothing from it for {self._lost_after:g} s"
                self._stop(
                    name, Verdict("agent-lost", f"Agent '{name}' is lost: {silence} (run.lost_after).")
                )

    def _stop(self, silent: str | None, verdict: Verdict) -> None:
        if silent is not None:
            if self._members[silent].report is not None:
                return
            self._silent.add(silent)
        if self._imposed is None:
            self._imposed = verdict
            self._deadline = time.monotonic() + (_REPORT_SECONDS if self._started else 0)
            for contact in self._contacts.values():
                self._send(contact.route, control.Stop(verdict))

    def _send(
        self,
        route: bytes,
        body: control.Waiting | control.Refusal | control.Assignment | control.Stop | control.Release,
    ) -> None:
        self._socket.send_multipart([route, wire.encode(control.FromCoordinator(body))], copy=False)
