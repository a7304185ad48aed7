"""An agent's own minimization: its cost plus a quadratic pull, over its region."""

import contextlib
import math

import numpy as np
from msgspec import structs

from ..arrays import EPSILON, Array, add, is_diagonal, norm, ratio, times, unit_diagonal
from ..problems.costs import Cost
from ..problems.problem import Estimate
from ..problems.region import Region
from .polyhedral import NoSolutionError
from .quadratic import QuadraticProgram

_NEWTON_STEPS = 25
# Errors in proportion to the move shrink as the run converges, so they do not limit its accuracy.
_ACCURACY = 1e-3
# One step will do if it is expected to miss by less than this, since the next solve goes on from its end.
_ACCURACY_OF_ONE_STEP = 0.03
_SPLITTING_RELAXATION = 1.5


class Proximal:
    """argmin f(x) + ½(x − anchor)'M(x − anchor) − force'x, by Newton steps that reuse their factorization.

    Curves are replaced by their tangent planes at each step (sequential quadratic programming).
    """

    def __init__(self, cost: Cost, region: Region, metric: Array) -> None:
        self._cost = cost
        self._region = region
        self._metric = metric
        self._compact = np.diagonal(metric).copy() if is_diagonal(metric) else metric
        self._units = unit_diagonal(metric)
        self._program: QuadraticProgram | None = None
        self._is_tame = not (cost.is_general or region.curves)
        """Whether the cost is finite everywhere and its curvature bounded, so that a step does no harm."""
        self._trusted = 0.0
        """The longest step with these factors that a line search has taken whole. Shorter ones need none."""
        self._travelled, self._drift = 0.0, math.inf
        """How far x has moved with these factors, and per unit of that, the share by which a step misses."""
        self._has_walls = region.has_box and not cost.is_quadratic
        self._inside = not (region.has_inequalities or len(region.rows))

    def __call__(self, anchor: Array, force: Array, guess: Estimate) -> Estimate:
        """The minimizer, or the best point reached if rounding defeats the solver."""
        first = last = share = 0.0
        with contextlib.suppress(NoSolutionError):
            for count in range(_NEWTON_STEPS):
                x, before = guess.x, guess.multipliers
                pull = times(x - anchor, self._compact) - force
                gradient = self._cost.gradient(x) + pull
                guess = self._newton_point(gradient, guess)
                if self._cost.is_quadratic and not self._region.curves:
                    break
                step = guess.x - x
                if self._hits_a_wall(guess.x, step):
                    guess, self._program = Estimate(x + 0.9 * step, before), None
                    continue
                length = norm(step / self._units)
                first = first or length
                if not count:
                    self._travelled += length
                    if self._needs_no_second(length):
                        break
                elif count == 1 and share == 1 and self._trusted:
                    self._drift = length / last / (self._travelled - last / 2)
                # After a full step, this one will shrink the error as much as that one did.
                left = length * min(length / last, 1.0) if last and share == 1 else length
                if left <= max(_ACCURACY * first, 100 * EPSILON * norm(x / self._units)):
                    break
                share = 1.0 if length <= self._trusted else self._damping(x, guess, gradient, pull)
                if share == 1 and self._is_tame:
                    self._trusted = max(self._trusted, length)
                self._inside = self._inside or share == 1
                if share < 1:
                    curves = before.curves + share * (guess.multipliers.curves - before.curves)
                    guess = Estimate(x + share * step, structs.replace(guess.multipliers, curves=curves))
                if share < 1 or (count and length > 0.1 * last):
                    self._program = None
                    if share * length <= 1e-11 * norm(x / self._units):
                        break
                last = length
        return guess

    def _needs_no_second(self, length: float) -> bool:
        """Of a solve's first step, which misses by more the further x has come with these factors."""
        missed = self._drift * (self._travelled - length / 2)
        return length <= self._trusted and missed < _ACCURACY_OF_ONE_STEP

    def _hits_a_wall(self, x: Array, step: Array) -> bool:
        """Whether the step ends on a bound at which the slope is infinite, as that of a square root is."""
        if not (self._has_walls and step[self._region.on_bounds(x)].any()):
            return False
        return not np.isfinite(self._cost.gradient(x)).all()

    def _newton_point(self, gradient: Array, guess: Estimate) -> Estimate:
        x, region = guess.x, self._region
        if self._program is None or region.curves:
            hessian = add(
                region.tamed(self._cost.hessian(x), x) + self._metric,
                region.curve_hessian(x, guess.multipliers.curves),
            )
            assert hessian is not None
            flat = region.linearized(x) if region.curves else region
            self._program = QuadraticProgram(hessian, flat, guess.multipliers.balls, self._cost.kinks)
            self._trusted, self._travelled, self._drift = 0.0, 0.0, math.inf
        found = self._program.solve(gradient, x)
        if not region.curves:
            return found
        rows, curves = np.split(found.multipliers.rows, [len(region.rows)])
        return Estimate(found.x, structs.replace(found.multipliers, rows=rows, curves=curves))

    def _damping(self, x: Array, target: Estimate, gradient: Array, pull: Array) -> float:
        """The largest of 1, ¼, ... of the step that lowers the objective enough (Armijo's rule)."""
        cost, step = self._cost, target.x - x
        fines = 2 * np.abs(target.multipliers.curves)

        def off_curves(point: Array) -> float:
            return float(fines @ np.abs(self._region.curve_values(point)[0])) if len(fines) else 0.0

        def merit(point: Array) -> float:
            return cost.value(point) + off_curves(point)

        value = cost.value(x)
        before = value + off_curves(x)
        linear, square = float(pull @ step), 0.5 * float(times(step, self._compact) @ step)
        slope = float(gradient @ step) + value - before
        if cost.kinks is not None:
            slope += float(cost.kinks @ (np.abs(target.x) - np.abs(x)))
        # From outside the region the cost may have to rise, so any finite value will do.
        must_fall = self._inside and slope < 0
        rounding = 1e-12 * (abs(before) + float(np.abs(pull) @ np.abs(x)))
        # On the flat flank of a cost, Newton's step can be any number of times too long.
        share, least = 1.0, 1e-12 * min(1.0, ratio(norm(x), norm(step)) or 1.0)
        while share > least:
            change = merit(x + share * step) - before + share * linear + share**2 * square
            if change <= 1e-2 * share * slope + rounding or (not must_fall and np.isfinite(change)):
                break
            share /= 4
        return share


class SplitProximal:
    """The same minimization for a cost with terms that offer only their own proximal step.

    Each such term is an inner partner of the smooth part, with which it makes one ADMM
    exchange per call. So a call is inexact, but a fixed point of many calls is exact.
    """

    def __init__(self, cost: Cost, region: Region, metric: Array) -> None:
        self._terms = cost.proximal
        self._penalty = float(np.exp(np.log(np.diagonal(metric)).mean()))
        self._smooth = Proximal(cost, region, metric + len(self._terms) * self._penalty * np.eye(len(metric)))

    def __call__(self, anchor: Array, force: Array, guess: Estimate) -> Estimate:
        penalty = self._penalty
        partners = guess.proximal or [(guess.x, np.zeros(len(anchor)))] * len(self._terms)
        for point, subgradient in partners:
            force = force + penalty * (point - anchor) - subgradient
        found = self._smooth(anchor, force, guess)
        answers = []
        for term, (point, subgradient) in zip(self._terms, partners, strict=True):
            question = point + _SPLITTING_RELAXATION * (found.x - point) + subgradient / penalty
            answer = term.prox(question, 1 / penalty)
            answers.append((answer, penalty * (question - answer)))
        return structs.replace(found, proximal=tuple(answers))


def make_proximal(cost: Cost, region: Region, metric: Array) -> Proximal | SplitProximal:
    return (SplitProximal if cost.proximal else Proximal)(cost, region, metric)
