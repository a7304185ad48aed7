"""An agent's own minimization: its convex cost plus a quadratic pull, over its region."""

import contextlib

from ..arrays import EPSILON, Array, norm, unit_diagonal
from .costs import Cost
from .polyhedral import NoSolutionError
from .problem import Estimate
from .quadratic import QuadraticProgram
from .region import Region

_NEWTON_STEPS = 25
# Errors in proportion to the move shrink as the run converges, so they do not limit its accuracy.
_ACCURACY = 1e-3


class Proximal:
    """argmin f(x) + ½(x − anchor)'M(x − anchor) − force'x, by Newton steps that reuse their factorization."""

    def __init__(self, cost: Cost, region: Region, metric: Array) -> None:
        self._cost = cost
        self._region = region
        self._metric = metric
        self._units = unit_diagonal(metric)
        self._program: QuadraticProgram | None = None
        self._feasible = region.is_everywhere

    def __call__(self, anchor: Array, force: Array, guess: Estimate) -> Estimate:
        """The minimizer, or the best point reached if rounding defeats the solver."""
        first = last = 0.0
        with contextlib.suppress(NoSolutionError):
            for count in range(_NEWTON_STEPS):
                x = guess.x
                if self._program is None:
                    hessian = self._cost.hessian(x) + self._metric
                    self._program = QuadraticProgram(hessian, self._region, guess.multipliers.balls)
                gradient = self._cost.gradient(x) + self._metric @ (x - anchor) - force
                guess = self._program.solve(gradient, x)
                if self._cost.is_quadratic:
                    break
                step = guess.x - x
                length = norm(step / self._units)
                first = first or length
                if length <= max(_ACCURACY * first, 100 * EPSILON * norm(x / self._units)):
                    break
                share = self._damping(x, step, gradient, anchor, force) if self._feasible else 1.0
                self._feasible = True
                if share < 1:
                    guess = Estimate(x + share * step, guess.multipliers)
                if share < 1 or (count and length > 0.1 * last):
                    self._program = None
                    if share * length <= 1e-11 * norm(x / self._units):
                        break
                last = length
        return guess

    def _damping(self, x: Array, step: Array, gradient: Array, anchor: Array, force: Array) -> float:
        """The largest of 1, ¼, ... of the step that lowers the objective enough (Armijo's rule)."""
        before = self._cost.value(x)
        linear = float((self._metric @ (x - anchor) - force) @ step)
        square = 0.5 * float(step @ self._metric @ step)
        slope = float(gradient @ step)
        rounding = 1e-12 * (abs(before) + abs(float(force @ x)))
        share = 1.0
        while share > 1e-12:
            change = self._cost.value(x + share * step) - before + share * linear + share**2 * square
            if change <= max(1e-2 * share * slope, share * slope) + rounding or slope >= 0:
                break
            share /= 4
        return share
