"""A quadratic program, from the answer to one like it: Newton's step on the rows that were active there,
which are corrected until they stand (a primal-dual active-set method).

It is exact when it ends, and needs no new factors while the rows stay the same. But it can cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, largest
from ...matrices import Matrix, left_times
from ...problems.form import Point
from ...tree.joint import Factors, Joint, Linearization, Magnitudes
from ...tree.scales import Scales
from ...tree.unknowns import Numbers
from ...tree.waves import Task
from .polish import snapped
from .solver import Pace

_MOST_ROUNDS = 15
# Unrefined, a step is off by about its regularization. Anything slighter is left to the examination.
_SLIGHT = 1e-7


class Guess(NamedTuple):
    point: Point
    active: np.ndarray
    factors: Factors | None = None


def settle(
    joint: Joint, guess: Guess, hessian: Matrix, scales: Scales, sizes: tuple[float, float], pace: Pace
) -> Task[Guess | None]:
    """`sizes` are those of x and of the forces, equilibrated. None: the rows do not settle."""
    form, (length, force), ((x, y), active, factors) = joint.form, sizes, guess
    values, fewest = form.values(x), math.inf
    gradient, rows, jacobian = values.gradient, values.rows, values.jacobian
    even = Magnitudes.even(scales, length, force)

    def step(model: Linearization) -> Task[None]:
        nonlocal x, y, gradient, rows
        dx, dy = yield from model.rough(-gradient - left_times(y * active, jacobian), -rows)
        x, y, gradient, rows = x + dx, y * active + dy, gradient + hessian @ dx, rows + jacobian @ dx

    def flaws(complete: Array) -> Array:
        wrong = np.where(active, -y / (scales.rows * force), complete * scales.rows / length)
        return np.where(form.is_inequality, np.maximum(wrong, 0.0), 0.0)

    def measure(total: Array) -> Numbers:
        own = flaws(total[form.size :])[joint.counted_rows]
        return [(own > _SLIGHT).sum()], [largest(own), largest(x / scales.columns), pace.is_halted()]

    for _ in range(_MOST_ROUNDS):
        if factors is None:
            model = Linearization(joint, even, (hessian, jacobian), np.where(active, 0.0, np.inf))
            factors = Factors(model, length, force)
        yield from step(factors.model)
        total, ((count,), (worst, reach, is_halted)) = yield from joint.unknowns.share(
            np.append(np.zeros(form.size), rows), measure=measure
        )
        if is_halted or not math.isfinite(worst + reach) or count > 2 * fewest + 4:
            return None
        yield from pace.step(x, min(max(worst, _SLIGHT), 1.0))
        if not count:
            yield from step(factors.model)
            return Guess(snapped(joint, Point(x, y), reach * scales.columns), active, factors)
        active, factors, fewest = active ^ (flaws(total[form.size :]) > _SLIGHT), None, min(fewest, count)
    return None
