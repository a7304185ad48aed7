"""`Network`."""

import dataclasses
import math
import os
import threading
import weakref
from pathlib import Path
from typing import Self

import numpy as np

from ..coordinator.result import AgentResult, Member, RunResult, assemble
from ..protocols.errors import InputError
from ..protocols.live.sampler import Best
from ..protocols.problems.problem import parts_of
from ..protocols.setup.survivors import why_not_connected
from ..protocols.wire.messages import Verdict
from ..result import Result
from ..scenario import Scenario, require_scenario
from .changes import Changes, seconds_allowed
from .runtime import Outcome, Runtime
from .scenario import LiveScenario


class Network:
    """A scenario's agents, kept alive as processes on this machine, to solve again after each change.

    With `simulated`, they run in this process, in virtual time. `out` is a folder for the series' record.
    """

    def __init__(
        self, scenario: Scenario, *, simulated: bool = False, out: str | os.PathLike[str] | None = None
    ) -> None:
        require_scenario(scenario)
        from .processes import Processes
        from .simulation import Simulation

        self._scenario = LiveScenario(scenario)
        self._runtime: Runtime = (Simulation if simulated else Processes)(
            self._scenario, None if out is None else Path(out)
        )
        self._close = weakref.finalize(self, self._runtime.close)
        self._best = {name: Best(brief.problem.start) for name, brief in self._scenario.briefs.items()}
        self._lock, self._samples = threading.Lock(), 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """End the agents' processes."""
        with self._lock:
            self._close()

    def solve(self, changes: Changes | None = None, *, max_seconds: float | None = None) -> Result:
        """Apply the changes, which last, and solve. After `max_seconds` it returns as "limit".

        A bad change raises InputError, and none of them then applies.
        """
        with self._lock:
            if not self._close.alive:
                raise InputError("this network is closed")
            runtime = self._runtime
            runtime.require_current()
            began, scenario = runtime.now(), self._scenario.after(changes)
            first = next(iter(scenario.briefs.values()))
            assert first.graph is not None
            deadline = began + seconds_allowed(max_seconds, first.run.max_seconds)
            present = [name for name in scenario.briefs if name not in scenario.absent]
            self._scenario, self._samples = scenario, self._samples + 1
            if scenario.absent and (cause := why_not_connected(first.graph, present)):
                outcome = Outcome({}, Verdict("disconnected", cause))
            else:
                outcome = runtime.solve(scenario, present, deadline)
                scenario.new_starts -= set(present)
            result = self._result(scenario, present, outcome)
            result = dataclasses.replace(result, seconds=runtime.now() - began, sample=self._samples)
            runtime.series.add_result(result, result.status == "limit" and deadline < math.inf, runtime.now())
            return Result._of(result)

    def _result(self, scenario: LiveScenario, present: list[str], outcome: Outcome) -> RunResult:
        """An agent that has not reported counts with the last point that it had."""
        members, verdict = [], outcome.verdict
        for name in present or scenario.briefs:
            brief, report = scenario.briefs[name], outcome.reports.get(name)
            if report is None:
                assert verdict is not None
                report = self._best[name].report(brief.problem.region, verdict)
            elif report.verdict.status in ("converged", "limit"):
                self._best[name] = Best(report.x)
            progress = self._runtime.counted(name, report.progress)
            members.append(Member(brief, self._runtime.pid_of(name), progress, report))
        result = assemble(members, verdict, 0.0, scenario.plan)
        problems = [member.brief.problem for member in members]
        x, agents = result.x, result.agents
        if problems[0].sharing.is_total and result.status == "limit":
            lower = np.max([problem.region.lower for problem in problems], axis=0)
            x = np.clip(x, lower, np.min([problem.region.upper for problem in problems], axis=0))
        if scenario.absent:
            agents = {name: agents[name] if name in present else _absent(agents) for name in scenario.briefs}
        if scenario.absent and not problems[0].sharing.is_total:
            parts = parts_of([brief.problem for brief in scenario.briefs.values()])
            x = np.full(parts[-1].stop, np.nan)
            for name, part in zip(scenario.briefs, parts, strict=True):
                x[part] = agents[name]["x"] if name in present else np.nan
        return dataclasses.replace(result, x=x, agents=agents, present=present, method_reason=scenario.reason)


def _absent(agents: dict[str, AgentResult]) -> AgentResult:
    """Nothing has been found, and nothing has been spent."""
    counts = {
        "steps",
        "restarts",
        "messages_sent",
        "bytes_sent",
        "messages_rejected",
        "compute_seconds",
        "wait_seconds",
    }
    return AgentResult({key: 0 if key in counts else None for key in next(iter(agents.values()))})
