"""The one agent that starts each wave and reads what comes back. Every verdict of `converged` is its."""

import math
from collections.abc import Callable

from .arrays import Array, norm
from .brief import Brief
from .checks.judge import Judge, Reading
from .checks.survey import Census, Probe, Survey
from .messages import Ending, Order, Tally, Verdict
from .methods.base import Tuner

DEFAULT_MAX_STEPS = 200_000
_PATIENCE = 4_000
# A fall of the residual above this level is not yet progress.
_HOPELESS = 1e3


class Leader:
    def __init__(self, brief: Brief, advice: str, make_tuner: Callable[[Judge], Tuner], first: Tally) -> None:
        assert isinstance(first.findings, Census)
        self._run = brief.run
        self._depth = brief.place.depth
        self._advice = advice
        self._judge = Judge(first.findings)
        self._tuner = make_tuner(self._judge)
        self._tuning = self._tuner(first.gauges)
        self._probe: Probe | None = None
        self._halt: Ending | None = None
        self._started = False
        self._issued_at = 0
        self._next_at = 0.0
        self._fewest_steps = 0
        self._history: list[tuple[int, float, float]] = []
        self.reading: Reading | None = None
        self.warnings: list[str] = []

    def order(self, x: Array, steps: int, round: int, halt: Ending | None) -> Order | None:
        """The next wave's order, if one is due."""
        if halt is None and steps < self._next_at:
            return None
        residual = self.reading.residual if self.reading else math.inf
        if self._started:
            decisive = halt is not None or residual <= 10 * self._run.tolerance
            self._probe, self._halt = self._judge.probe(x, steps, decisive), halt
        self._started, self._issued_at = True, steps
        tuning, self._tuning = self._tuning, None
        return Order(self._probe, tuning, round + self._depth + 1, residual)

    def conclude(self, tally: Tally, steps: int) -> Verdict | None:
        """Read a finished wave. None: the run goes on."""
        self._fewest_steps = fewest = tally.fewest_steps
        # Waves thin out as the run grows, so they cost little and overshoot by a few percent at most.
        # The slowest agent must have moved between two of them for the tuner to learn anything.
        gap = max(2 * self._depth + 3, fewest / 16) * max(1.0, steps / max(fewest, 4))
        self._next_at = self._issued_at + gap if self._probe else self._depth + 2
        if self._probe is None or not isinstance(tally.findings, Survey):
            return None
        self.reading = reading = self._judge.read(self._probe, tally.findings)
        if reading.certain and self._run.tolerance > 0 and reading.residual <= self._run.tolerance:
            self.warnings = self._judge.warnings()
            return Verdict(
                "converged", f"Every agent is within {self._run.tolerance:g} of the optimum.", True
            )
        ending = self._halt or self._hopeless(reading)
        if ending is not None:
            return Verdict(ending.status, self._explain(ending, reading), True)
        self._tuning = self._tuner(tally.gauges)
        return None

    def _hopeless(self, reading: Reading) -> Ending | None:
        run, steps = self._run, self._fewest_steps
        best = min(reading.residual, self._history[-1][1] if self._history else _HOPELESS)
        self._history.append((steps, best, norm(reading.point)))
        if run.tolerance > 0 and reading.infeasible:
            return Ending("infeasible", "No point meets the constraints of all the agents together.")
        if run.tolerance > 0 and reading.unbounded:
            return Ending("diverged", "The cost has no minimum: it falls without bound.")
        if run.max_steps is not None:
            return None
        if steps >= DEFAULT_MAX_STEPS and run.max_seconds is None:
            return Ending("limit", f"Stopped after {steps} steps. Set run.max_steps to go further.")
        patience = (_PATIENCE + 200 * self._depth) / (8 if reading.is_dead_end else 1)
        if run.tolerance == 0 or steps < patience:
            return None
        _, earlier, size = next(entry for entry in self._history if entry[0] >= steps / 3)
        if best < 0.8 * earlier:
            return None
        if norm(reading.point) > 1e6 * size > 0:
            return Ending("diverged", "The agents' values keep growing.")
        return Ending("limit", f"Stopped after {steps} steps without progress. Set run.max_steps to go on.")

    def _explain(self, ending: Ending, reading: Reading) -> str:
        if ending.status == "infeasible" or reading.unbounded or self._run.tolerance == 0:
            return ending.message
        if ending.status == "limit" and reading.obstacle:
            return f"{ending.message} It seems that {reading.obstacle}."
        if ending is self._halt and ending.status == "limit":
            return f"{ending.message} Raise that limit to reach the tolerance."
        return f"{ending.message} {self._advice}"
