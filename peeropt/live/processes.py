"""A live network with one process for each agent. This process calls each sample, and collects its
reports."""

import contextlib
import os
import threading
import time
from collections import Counter
from pathlib import Path

from msgspec import structs

from ..coordinator.registry import Registry
from ..coordinator.series import Series
from ..local.capacity import require_room
from ..local.launcher import start_nodes
from ..local.processes import may_fork
from ..local.start_request import start_seconds
from ..protocols.errors import InputError
from ..protocols.live.sampler import LATE
from ..protocols.problems.custom import OnPart
from ..protocols.setup.brief import Brief
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport, Progress
from ..scenario.cvxpy_model import CvxpyModel
from .runtime import Outcome, Runtime, outcome_of
from .scenario import LiveScenario

_POLL_SECONDS, _IDLE_SECONDS = 0.05, 0.1
# A connection that breaks may take a call or a report with it. A call can be large, so its repeats thin out.
_REPEAT_SECONDS = 1.0
# The agents stop this share of the time early, and at most so many seconds, for their reports to get here.
_MARGIN, _LONGEST_MARGIN = 0.15, 0.02
_ANY_NUMBER_OF_RESTARTS = 2**62


class Processes(Runtime):
    def __init__(self, scenario: LiveScenario, out: Path | None) -> None:
        briefs = list(scenario.briefs.values())
        require_room(briefs, may_fork())
        self._sample, self._run = 0, briefs[0].run
        terms = (
            each.function if isinstance(each, OnPart) else each for each in scenario.library.objects.values()
        )
        self._models = [(term, term.parameter_values()) for term in terms if isinstance(term, CvxpyModel)]
        self._held: dict[str, tuple[int, Brief]] = {}
        """The brief that each process is known to have, with the number of that process."""
        self._restarts, self._gone = Counter[str](), dict[str, Verdict]()
        self._sent: dict[str, tuple[int, Brief]] = {}
        """The same for the last call, until its report shows that it has arrived."""
        self._reports: dict[str, AgentReport] = {}
        self._cause = ""
        """Of the last exit of a process."""
        self._lock, self._is_closed = threading.Lock(), threading.Event()
        with contextlib.ExitStack() as stack:
            self.series = Series.in_folder(out, briefs, self.now())
            stack.callback(lambda: self.series.close(self.now()))
            self._nodes, self._socket = stack.enter_context(
                start_nodes(scenario.library, briefs, None, _ANY_NUMBER_OF_RESTARTS, is_live=True)
            )
            self._registry = Registry(briefs, self._socket, os.urandom(8).hex())
            self._await_start()
            self._stack = stack.pop_all()
        self._attendant = threading.Thread(target=self._attend, name="peeropt network", daemon=True)
        self._attendant.start()

    def now(self) -> float:
        return time.monotonic()

    def pid_of(self, name: str) -> int | None:
        return self._registry.contacts[name].hello.pid

    def counted(self, name: str, progress: Progress) -> Progress:
        return structs.replace(progress, restarts=self._restarts[name]) if self._restarts[name] else progress

    def close(self) -> None:
        self._is_closed.set()
        # The garbage collector may call this in any thread.
        if threading.current_thread() is not self._attendant:
            with self._lock:
                self._stack.close()

    def require_current(self) -> None:
        if any(model.parameter_values() != values for model, values in self._models):
            raise InputError(
                "a cvxpy.Parameter has changed, which the agents' processes cannot see. Move that part "
                "of the model to a cost or a constraint of the scenario, or use simulated=True or a Node"
            )

    def solve(self, scenario: LiveScenario, present: list[str], deadline: float) -> Outcome:
        """If an agent is restarted meanwhile, all begin again, under a new number."""
        with self._lock:
            before, called, called_at, repeat_at, look_at = self._restarts.copy(), None, 0.0, 0.0, 0.0
            while True:
                now, contacts = self.now(), self._registry.contacts
                if called != (instances := [contacts[name].instance for name in present]):
                    self._sample, self._reports, called = self._sample + 1, {}, instances
                    called_at = repeat_at = look_at = now
                if now >= repeat_at:
                    self._call(scenario, present, deadline)
                    repeat_at = now + max(_REPEAT_SECONDS, now - called_at)
                if now >= look_at:
                    look_at = now + _REPEAT_SECONDS
                    if verdict := self._loss(present, self._restarts - before, now):
                        return Outcome(self._reports, verdict)
                self._listen(min(_POLL_SECONDS, deadline - self.now()))
                if outcome := outcome_of(self._reports, present):
                    return outcome
                if self.now() >= deadline:
                    return Outcome(self._reports, LATE)

    def _call(self, scenario: LiveScenario, present: list[str], deadline: float) -> None:
        absent, left = sorted(scenario.absent), deadline - self.now()
        deadline -= min(_MARGIN * left, _LONGEST_MARGIN)
        self._sent = {
            name: (self._registry.contacts[name].instance, scenario.briefs[name]) for name in present
        }
        for name, (instance, brief) in self._sent.items():
            if name not in self._reports:
                holder, held = self._held.pop(name, (None, None))
                is_held = holder == instance and held is brief
                call = control.Call(
                    self._sample,
                    None if is_held else structs.replace(brief, graph=None),
                    absent,
                    deadline - self.now(),
                    name in scenario.new_starts,
                )
                self._socket.send(self._registry.contacts[name].route, call)

    def _listen(self, seconds: float) -> None:
        """Until there has been news, or the time is up."""
        if 0 < seconds < 1e-3:
            # ZeroMQ counts whole milliseconds.
            time.sleep(seconds)
        news = False
        for incoming in self._socket.receive(max(seconds, 0.0), 4 * len(self._registry.briefs)):
            name, body = incoming.message.name, self._registry.handle(incoming, self.now())
            if isinstance(body, control.Solved) and body.sample == self._sample and name in self._sent:
                self._reports[name], self._held[name], news = body.report, self._sent[name], True
        for event in () if news and len(self._reports) < len(self._sent) else self._nodes.exits():
            if isinstance(event, Verdict):
                self._gone |= dict.fromkeys(self._registry.briefs, event)
                continue
            self._registry.roster.mark_exited(event.name, event.pid)
            self._restarts[event.name] += 1
            self._cause = f"Agent '{event.name}' failed: {event.cause}."
            if not event.will_restart:
                self._gone[event.name] = Verdict("agent-lost", self._cause)

    def _loss(self, present: list[str], restarts: Counter[str], now: float) -> Verdict | None:
        for name in present:
            if name in self._gone:
                return self._gone[name]
            if restarts[name] > self._run.max_restarts:
                return Verdict("agent-lost", f"{self._cause} It has restarted too often (run.max_restarts).")
            if self._registry.is_away(name, now):
                return Verdict("agent-lost", f"The network has lost touch with '{name}' (run.lost_after).")
        return None

    def _await_start(self) -> None:
        seconds = start_seconds(len(self._registry.briefs))
        deadline = self.now() + seconds
        while not self._registry.are_all_running:
            self._listen(_POLL_SECONDS)
            if self._gone or max(self._restarts.values(), default=0) > self._run.max_restarts:
                raise InputError(
                    next((verdict.message for verdict in self._gone.values()), None) or self._cause
                )
            if self.now() > deadline:
                raise InputError(f"the agents' processes did not start in {seconds:g} s")

    def _attend(self) -> None:
        """Between samples, the agents are still answered, and one that has been killed is taken back."""
        while not self._is_closed.wait(_IDLE_SECONDS):
            with self._lock:
                if not self._is_closed.is_set():
                    self._listen(0.0)
        with self._lock:
            self._stack.close()
