"""The runs of a comparison, and the error along each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..central.program import Program
from ..central.solvers import solve
from ..central.verification import CLOSE, distance
from ..central.whole import UnsolvedError
from ..coordinator.result import RunResult, assemble
from ..local.simulator import Simulation
from ..protocols.arrays import Array
from ..scenario import Scenario

# A point after every 3% more events makes a smooth curve of a few hundred points, however long the run.
_GROWTH = 1.03


class Point(NamedTuple):
    steps: int
    """Of the agent that has taken most."""
    bytes_sent: int
    seconds: float
    distance: float
    residual: float


@dataclass(frozen=True)
class Trial:
    seed: int
    tolerance: float
    result: RunResult
    points: list[Point]


@dataclass(frozen=True)
class Comparison:
    trials: dict[str, list[Trial]]
    measure: str
    """The field of a point that serves as the error."""
    note: str

    def error(self, point: Point) -> float:
        return point.distance if self.measure == "distance" else point.residual


def run_trials(
    first: Scenario, seeds: int, methods: list[str], load: Callable[[str, int], Scenario]
) -> Comparison:
    base = first._briefs[0].run.seed
    with threadpool_limits(1), np.errstate(all="ignore"):
        answer, note = _central_answer(first)
        trials = {
            method: [_trial(load(method, seed), answer) for seed in range(base, base + seeds)]
            for method in methods
        }
    converged = (t for each in trials.values() for t in each if t.result.status == "converged")
    is_regularized = any(t.result.error_bound for each in trials.values() for t in each)
    is_astray = any(t.points[-1].distance > max(CLOSE, 1e3 * t.tolerance) for t in converged)
    if answer is not None and not is_regularized and is_astray:
        answer, note = None, "a run converged away from the central answer, which may not be unique"
    if answer is None:
        return Comparison(trials, "residual", f"The error is the agents' own residual, since {note}.")
    return Comparison(trials, "distance", f"The error is the relative distance from {note}.")


def _central_answer(scenario: Scenario) -> tuple[Array | None, str]:
    try:
        program = Program(scenario._briefs, scenario._library.objects)
        if not program.is_convex:
            return None, "the problem is not convex"
        answer, solver = solve(program, program.start)
    except UnsolvedError as error:
        return None, f"there is no central answer: {error}"
    except Exception as error:
        return None, f"the central solve failed with {type(error).__name__}: {error}"
    return answer, f"the central answer by {solver}"


def _trial(scenario: Scenario, answer: Array | None) -> Trial:
    simulation = Simulation(scenario._briefs, scenario._library.objects)
    points, events, due = [], 0, 0.0
    while simulation.running:
        if events >= due:
            due = events * _GROWTH + len(simulation.agents)
            points.append(_point(simulation, answer))
        simulation.next_event()
        events += 1
    result = assemble(list(simulation.members.values()), None, simulation.now, scenario._plan)
    points.append(_point(simulation, answer)._replace(residual=result.residual))
    run = scenario._briefs[0].run
    return Trial(run.seed, run.tolerance, result, points)


def _point(simulation: Simulation, answer: Array | None) -> Point:
    members, apart = simulation.members.values(), math.nan
    if answer is not None and len(simulation.agents) == len(members):
        parts = [agent.solver.estimate.x for agent in simulation.agents.values()]
        is_shared = next(iter(members)).brief.problem.sharing.is_total
        apart = max(distance(x, answer) for x in (parts if is_shared else [np.concatenate(parts)]))
    return Point(
        max(member.progress.steps for member in members),
        sum(member.progress.bytes_sent for member in members),
        simulation.now,
        apart,
        max(member.progress.residual for member in members),
    )
