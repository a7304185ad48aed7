"""A node's life: join, drive the agent by the real clock, report, and leave without stranding anyone."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import zmq

from ..protocols import control
from ..protocols.agent import Agent, stillborn
from ..protocols.errors import InputError
from ..protocols.messages import Verdict
from ..protocols.model.custom import Code
from ..protocols.report import Report
from .links import Links
from .uplink import Uplink

_TELEMETRY_SECONDS = 0.25
_HELLO_SECONDS = 1.0
_RELEASE_SECONDS = 3.0


@dataclass(frozen=True)
class NodeOptions:
    name: str
    coordinator: str
    bind: str
    advertise: str
    wait_seconds: float


def run_node(
    options: NodeOptions, code: Code, interrupted: Callable[[], bool], say: Callable[[str], None]
) -> Report | Verdict:
    """Take part in one run. A bare verdict means that it ended before this agent could start."""
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        links = Links(context, options.name, options.bind)
        uplink = Uplink(context, options.name, options.coordinator)
        hello = control.Hello(os.getpid(), f"tcp://{options.advertise}:{links.port}")
        assignment = _join(uplink, hello, options, interrupted, say)
        if isinstance(assignment, Verdict):
            return assignment
        with np.errstate(all="ignore"):
            try:
                agent = Agent(assignment.brief, assignment.run, time.monotonic(), code)
            except Exception as error:
                report = stillborn(assignment.brief, error)
                uplink.send(control.Finished(report))
                return report
            return _Session(agent, assignment.addresses, links, uplink, interrupted).run()
    finally:
        context.destroy()


def _join(
    uplink: Uplink,
    hello: control.Hello,
    options: NodeOptions,
    interrupted: Callable[[], bool],
    say: Callable[[str], None],
) -> control.Assignment | Verdict:
    deadline, next_hello = time.monotonic() + options.wait_seconds, 0.0
    awaited, told = f"the coordinator at {options.coordinator}", None
    while not interrupted():
        now = time.monotonic()
        if now >= deadline:
            return Verdict(
                "agent-lost", f"Gave up after {options.wait_seconds:g} s of waiting for {awaited}."
            )
        if now >= next_hello:
            if next_hello and awaited != told:
                say(f"Waiting for {awaited}.")
                told = awaited
            uplink.send(hello)
            next_hello = now + _HELLO_SECONDS
        for body in uplink.receive() if uplink.socket.poll(100) else ():
            match body:
                case control.Assignment():
                    return body
                case control.Stop(verdict):
                    return verdict
                case control.Refusal(reason):
                    raise InputError(f"agent '{options.name}': {reason}")
                case control.Waiting(names):
                    awaited = ", ".join(names)
    return Verdict("interrupted", "Interrupted before the run started.")


class _Session:
    def __init__(
        self,
        agent: Agent,
        addresses: dict[str, str],
        links: Links,
        uplink: Uplink,
        interrupted: Callable[[], bool],
    ) -> None:
        self._agent = agent
        self._links, self._uplink, self._interrupted = links, uplink, interrupted
        self._poller = zmq.Poller()
        self._poller.register(uplink.socket, zmq.POLLIN)
        links.subscribe(addresses, self._poller)
        self._released = False

    def run(self) -> Report:
        agent = self._agent
        next_telemetry = 0.0
        while agent.verdict is None:
            if self._interrupted():
                agent.end(Verdict("agent-lost", f"Agent '{agent.brief.name}' was stopped by a signal."))
            now = time.monotonic()
            if now >= next_telemetry:
                self._uplink.send(control.Telemetry(agent.progress))
                next_telemetry = now + _TELEMETRY_SECONDS
            self._turn(next_telemetry, counted=True)
        report = agent.report()
        self._linger(control.Finished(report))
        return report

    def _linger(self, finished: control.Finished) -> None:
        """Keep repeating the verdict for neighbours that may have missed it."""
        agent, ended, next_report = self._agent, time.monotonic(), 0.0
        while not self._released:
            now = time.monotonic()
            if now >= next_report:
                self._uplink.send(finished)
                next_report = now + _HELLO_SECONDS
            hurried = agent.is_settled or self._interrupted()
            if now >= ended + (_RELEASE_SECONDS if hurried else agent.brief.run.lost_after):
                return
            self._turn(min(next_report, now + _TELEMETRY_SECONDS), counted=False)

    def _turn(self, latest: float, counted: bool) -> None:
        agent = self._agent
        began = time.monotonic()
        ready = self._wait(min(agent.wake_at, latest) - began)
        woke = time.monotonic()
        for socket, _ in ready:
            self._read(socket, woke)
        for name, data in agent.advance(time.monotonic()):
            self._links.publish(name, data)
        if counted:
            agent.progress.wait_seconds += woke - began
            agent.progress.compute_seconds += time.monotonic() - woke

    def _wait(self, seconds: float) -> list[tuple[zmq.Socket[bytes], int]]:
        # ZeroMQ counts whole milliseconds, and would spin on the remainder.
        if 0 < seconds < 1e-3:
            if ready := self._poller.poll(0):
                return ready
            time.sleep(seconds)
        return self._poller.poll(math.floor(1e3 * max(seconds, 0)))

    def _read(self, socket: zmq.Socket[bytes], now: float) -> None:
        if socket is self._uplink.socket:
            for body in self._uplink.receive():
                if isinstance(body, control.Stop):
                    self._agent.end(body.verdict)
                self._released = self._released or isinstance(body, control.Release)
        elif socket is self._links.publisher:
            for name in self._links.new_listeners():
                self._agent.reconnect(name)
        else:
            for sender, data in self._links.receive(socket):
                self._agent.receive(sender, data, now)
