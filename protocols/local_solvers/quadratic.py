"""Strictly convex quadratic programs over a whole region, balls included."""

import math

import numpy as np

from ..arrays import EPSILON, Array, norm
from ..problems.problem import Estimate
from ..problems.region import Multipliers, Region
from .kinked import KinkedProgram
from .polyhedral import NoSolutionError, PolyhedralProgram

_SWEEPS = 30
_TRIALS = 80
_STILL = 1e-13
_HEAVIEST = 1e30
_NONE = np.zeros(0)


class QuadraticProgram:
    """min ½d'Hd + g'd (+ kinks'|x + d|) with x + d in the region, for one H and many (g, x).

    A ball enters through its multiplier, which is raised until the point lies on the ball.
    The multipliers of the last solve start the next.
    """

    def __init__(
        self,
        hessian: Array,
        region: Region,
        ball_multipliers: Array | None = None,
        kinks: Array | None = None,
    ) -> None:
        self._hessian = hessian
        self._region = region
        self._kinks = kinks
        self._weights = np.zeros(len(region.balls)) if ball_multipliers is None else ball_multipliers.copy()
        self._program: PolyhedralProgram | KinkedProgram | None = None
        self._shift = 0.0

    def solve(self, gradient: Array, x: Array) -> Estimate:
        answer = self._solve_weighted(gradient, x)
        for _ in range(_SWEEPS if self._region.balls else 0):
            unsettled = [k for k in range(len(self._weights)) if not self._settled(k, answer.x)]
            if len(self._weights) > 1 and unsettled and (closer := self._leap(gradient, x, answer)):
                answer = closer
                continue
            before = answer.x
            for k in unsettled:
                answer = self._settle(k, gradient, x)
            # Rounding can keep two balls from ever being settled at once.
            if len(self._weights) <= 1 or norm(answer.x - before) <= _STILL * norm(answer.x):
                break
        return answer

    def _leap(self, gradient: Array, x: Array, answer: Estimate) -> Estimate | None:
        """A Newton step on all the multipliers, if it helps. One at a time is slow where balls overlap."""
        start, misses = self._weights.copy(), self._misses(answer.x)
        pressing = np.flatnonzero(start > 0)
        if len(pressing) < 2 or misses[start == 0].any():
            return None
        nudge, slopes = 1e-6 * start.sum(), []
        for k in pressing:
            self._weights = start + nudge * (np.arange(len(start)) == k)
            slopes.append((self._misses(self._solve_weighted(gradient, x).x) - misses)[pressing] / nudge)
        move = np.zeros(len(start))
        move[pressing] = np.linalg.lstsq(np.transpose(slopes), -misses[pressing], rcond=None)[0]
        # Stop at the first multiplier to reach zero.
        move /= max(1.0, float((-move[pressing] / start[pressing]).max()))
        for share in (1.0, 0.5, 0.1):
            moved = start + share * move
            self._weights = np.where(moved > 1e-12 * start, moved, 0.0)
            closer = self._solve_weighted(gradient, x)
            # The dual function is concave, so if it still rises here it has risen all the way.
            slope = move @ [
                norm(closer.x[: len(b.center)] - b.center) ** 2 - b.radius**2 for b in self._region.balls
            ]
            if slope > 0 or norm(self._misses(closer.x)) < (1 - 0.1 * share) * norm(misses):
                return closer
        self._weights = start
        return None

    def _misses(self, x: Array) -> Array:
        excesses = np.array([self._excess(k, x) for k in range(len(self._weights))])
        return np.where(self._weights > 0, excesses, np.maximum(excesses, 0))

    def _solve_weighted(self, gradient: Array, x: Array) -> Estimate:
        shift, covered = 0.0, 0
        if balls := self._region.balls:
            gradient, covered = gradient.copy(), len(balls[0].center)
            for weight, ball in zip(self._weights, balls, strict=True):
                gradient[:covered] += weight * (x[:covered] - ball.center)
                shift += weight
        if self._program is None or shift != self._shift:
            hessian, self._shift = self._hessian + np.diag(shift * (np.arange(len(x)) < covered)), shift
            if self._kinks is None:
                self._program = PolyhedralProgram(hessian, self._region)
            else:
                self._program = KinkedProgram(hessian, self._region, self._kinks)
        point, box, rows, subgradient = self._program.solve(gradient, x)
        return Estimate(point, Multipliers(box, rows, self._weights.copy(), _NONE, subgradient))

    def _excess(self, k: int, x: Array) -> float:
        """How far outside ball k the point is, in a measure almost linear in the ball's multiplier."""
        ball = self._region.balls[k]
        return 1 - ball.radius / max(norm(x[: len(ball.center)] - ball.center), EPSILON * ball.radius)

    def _settled(self, k: int, x: Array) -> bool:
        excess = self._excess(k, x)
        rounding = 8 * EPSILON * (1 + norm(x) / self._region.balls[k].radius)
        return abs(excess) <= rounding or (excess < 0 and self._weights[k] == 0)

    def _settle(self, k: int, gradient: Array, x: Array) -> Estimate:
        """Find ball k's multiplier by the secant method, kept inside a bracket."""
        typical = float(np.diagonal(self._hessian).min())
        low, high = -1.0, math.inf
        previous: tuple[float, float] | None = None
        for trial in range(_TRIALS):
            answer = self._solve_weighted(gradient, x)
            weight, excess = float(self._weights[k]), self._excess(k, answer.x)
            low, high = (weight, high) if excess > 0 else (low, weight)
            if self._settled(k, answer.x) or high - low <= 1e-14 * low or low > _HEAVIEST * typical:
                break
            if previous is None or previous[1] == excess:
                guess = weight + (weight + typical) * excess
            else:
                guess = weight - excess * (weight - previous[0]) / (excess - previous[1])
            # The first guess is blind, so it is no sign of trouble if it gains little.
            stuck = trial > 1 and previous is not None and abs(excess) > 0.5 * abs(previous[1])
            guess = max(guess, 0.0)
            if math.isinf(high):
                guess = max(guess, 10 * (weight + typical)) if stuck else guess
            elif stuck or not low < guess < high:
                guess = 0.0 if low < 0 else max(math.sqrt(low * high), high / 100)
            if guess == weight:
                break
            previous, self._weights[k] = (weight, excess), guess
        else:
            answer = self._solve_weighted(gradient, x)
        return answer


class Projection:
    """The nearest point of a region. The multipliers' force is x minus that point."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._none = region.no_multipliers()
        self._is_one_ball = len(region.balls) == 1 and not (region.has_box or len(region.rows))
        is_simple = self._is_one_ball or not (region.balls or len(region.rows))
        self._program = None if is_simple else QuadraticProgram(np.eye(len(region.lower)), region)

    def __call__(self, x: Array) -> Estimate:
        none = self._none
        if self._program is not None:
            return self._program.solve(np.zeros(len(x)), x)
        if self._is_one_ball:
            (ball,) = self._region.balls
            stretch = max(norm(x - ball.center) / ball.radius, 1.0)
            point = x if stretch == 1 else ball.center + (x - ball.center) / stretch
            return Estimate(point, Multipliers(none.box, _NONE, np.array([stretch - 1]), _NONE))
        point = np.minimum(np.maximum(x, self._region.lower), self._region.upper)
        return Estimate(point, Multipliers(x - point, _NONE, _NONE, _NONE))


def seems_empty(region: Region) -> bool:
    if np.any(region.lower > region.upper):
        return True
    if not len(region.rows) and len(region.balls) + region.has_box <= 1:
        return False
    columns = np.abs(region.rows).max(axis=0, initial=0.0)
    metrics = [np.ones(len(columns)), np.where(columns > 0, columns, 1.0) ** 2]
    # Bad units can make a sound region look empty in one metric, so it must fail in both.
    return not any(_finds_point(region, np.diag(metric)) for metric in metrics)


def _finds_point(region: Region, metric: Array) -> bool:
    origin = np.zeros(len(metric))
    try:
        x = QuadraticProgram(metric, region).solve(origin, origin).x
    except NoSolutionError:
        return False
    values = region.rows @ x
    slack = 1e-6 * np.linalg.norm(region.rows, axis=1) * norm(x)
    if np.any(values > region.row_upper + slack) or np.any(values < region.row_lower - slack):
        return False
    # Sweeping over several balls converges slowly where they barely meet, so judge each on its own.
    if len(region.balls) > 1:
        apart = any(
            norm(a.center - b.center) > (a.radius + b.radius) * (1 + 1e-9)
            for a in region.balls
            for b in region.balls
        )
        return not apart
    return all(norm(x - ball.center) <= ball.radius * (1 + 1e-6) for ball in region.balls)
