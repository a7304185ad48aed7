"""The plain optimality conditions of the whole problem at one point, summed in one wave."""

from typing import NamedTuple

import numpy as np

from ..arrays import NOISE, Array, largest, ratio
from ..matrices import Matrix, is_sparse, left_times, sizes, with_values
from ..problems.form import Point, Values
from ..tree.joint import Joint
from ..tree.scales import Scales
from ..tree.unknowns import Numbers
from ..tree.waves import Task, Totals
from .thresholds import CANCELLING, FAR_SLOPE, LEVEL, SMALL_AGENT, SMALL_ROW, WEAK_COORDINATE


class Norms(NamedTuple):
    """Largest entries over the whole problem, in one system of units."""

    length: float
    """Of x."""
    slope: float
    """Of the cost's gradient, if its terms did not cancel."""
    reaction: float
    """The same for J'y, with what cancels within the normals of curved rows."""
    imbalance: float
    """Of the Lagrangian's gradient, and of the force of any multiplier with the wrong sign."""
    violation: float
    spread: float
    """How far an agent's own x is from the point."""
    own_curvature: float
    """Of the cost alone. That of the rows grows with their multipliers."""
    curvature: float

    @property
    def own_force(self) -> float:
        return max(self.slope, CANCELLING * min(self.curvature, self.own_curvature) * self.length)

    @property
    def force(self) -> float:
        return max(self.own_force, CANCELLING * self.reaction)

    @property
    def all_forces(self) -> float:
        return max(self.force, self.reaction)


class Residuals(NamedTuple):
    objective: float
    plain: Norms
    even: Norms
    gap: float
    """The largest |multiplier × value| of an inequality."""
    weakest: float
    """The largest imbalance of one coordinate, against that coordinate's own forces."""
    curved_spread: float
    """The spread against x, with each variable weighed by its curvature."""
    own_violation: float
    """The worst violation of an agent's own rows, against that agent's own x."""
    work: float
    """The largest product of an entry of x and the forces on it."""
    own_work: float
    """The same without the multipliers' forces."""
    stray: float
    """The largest equilibrated imbalance of a coordinate whose own forces do not account for it."""

    def shortened(self, share: float) -> "Residuals":
        """Measured against only this share of x's size."""
        plain, even = (each._replace(length=share * each.length) for each in (self.plain, self.even))
        return self._replace(plain=plain, even=even)

    @property
    def has_no_slope(self) -> bool:
        """Then multipliers of zero prove any feasible point optimal, whatever the method's are."""
        return self.plain.slope == 0

    @property
    def feasibility(self) -> float:
        worst = max(ratio(max(each.violation, each.spread), each.length) for each in (self.plain, self.even))
        return max(worst, self.curved_spread, self.own_violation)

    @property
    def stationarity(self) -> float:
        worst = max(ratio(each.imbalance, each.force) for each in (self.plain, self.even))
        return 0.0 if self.has_no_slope else max(worst, WEAK_COORDINATE * self.weakest)

    @property
    def complementarity(self) -> float:
        worst = max(ratio(self.gap, each.length * each.force) for each in (self.plain, self.even))
        return 0.0 if self.has_no_slope else worst

    @property
    def worst(self) -> float:
        return max(self.feasibility, self.stationarity, self.complementarity)

    @property
    def unaided(self) -> float:
        """The imbalance and the gap, with no help from large multipliers, from a mere size of x, or from
        the forces on other coordinates."""
        force = max(self.even.slope, CANCELLING * self.even.own_force)
        work = min(self.work, max(self.own_work, CANCELLING * force * self.even.length))
        parts = ratio(self.even.imbalance, force), ratio(self.gap, work)
        return 0.0 if self.has_no_slope else max(*parts, ratio(self.stray, force) * FAR_SLOPE / LEVEL)

    @property
    def backward_error(self) -> float:
        """The same against all terms, equilibrated: the measure that rounding sets a floor to."""
        even = self.even
        parts = ratio(even.imbalance, even.all_forces), ratio(self.gap, even.length * even.all_forces)
        return max(ratio(even.violation, even.length), 0.0 if self.has_no_slope else max(parts))


class Bending(NamedTuple):
    """The sizes of the Hessian's entries. Times |x|, they say how much cancels within a gradient."""

    cost: Matrix
    rows: Matrix = None
    """What curved rows add, with their multipliers."""

    @classmethod
    def of(cls, joint: Joint, point: Point, hessian: Matrix) -> "Bending":
        form = joint.form
        if not form.has_curved_rows:
            return cls(sizes(hessian))
        parts = form.hessian(Point(point.x, 0 * point.y)), form.hessian(point, 0.0)
        return cls(*(sizes(tamed(part, point.x, joint)) for part in parts))

    def own_curvature(self, columns: Array | float) -> float:
        return largest(self.cost.diagonal() * columns**2)


class Terms:
    """One agent's part of the sums. `partial` goes up the tree, and `measure` takes what is complete."""

    def __init__(
        self,
        joint: Joint,
        scales: Scales,
        point: Point,
        values: Values,
        bending: Bending,
        spread: Array | float = 0.0,
        reach: float = 0.0,
        size: Array | None = None,
    ) -> None:
        """`reach` is the largest that x has been."""
        size = np.abs(point.x) if size is None else size
        bend, self._bending = bending.cost @ size, bending
        self._own_length = max(largest(point.x), SMALL_AGENT * reach or np.inf)
        self._joint, self._scales, self._point, self._cost = joint, scales, point, values.cost
        self._spread = np.broadcast_to(spread, point.x.shape)
        self.partial = np.zeros((3, joint.unknowns.size))
        self.partial[0] = np.append(values.gradient + left_times(point.y, values.jacobian), values.rows)
        self.partial[1:, : len(bend)] = (
            values.gradient_size + bend,
            left_times(np.abs(point.y), sizes(values.jacobian))
            + (0.0 if bending.rows is None else bending.rows @ size),
        )

    def measure(self, total: Array) -> Numbers:
        form, scales, (x, y) = self._joint.form, self._scales, self._point
        (imbalance, slope, reaction), rows = np.abs(total[:, : form.size]), total[0, form.size :]
        beyond = np.sign(rows) * np.maximum(np.abs(rows) - row_noise(scales), 0.0)
        violation = np.where(form.is_inequality, np.maximum(beyond, 0.0), beyond)
        wrong = np.where(form.is_inequality, np.minimum(y, 0.0), 0.0)
        maxima = [largest((y * beyond)[form.is_inequality & (y != 0)])]
        maxima.append(
            largest((imbalance / (slope + reaction + imbalance))[imbalance > 0.1 * LEVEL * largest(slope)])
        )
        maxima.append(largest((violation * scales.plain_rows)[: len(y) - form.coupled]) / self._own_length)
        maxima += [largest(x * (slope + reaction)), largest(x * slope)]
        is_stray = imbalance > FAR_SLOPE * slope + LEVEL * reaction
        maxima.append(largest((imbalance * scales.columns)[is_stray]))
        for columns, factors in ((1.0, scales.plain_rows), (scales.columns, scales.rows)):
            unbalanced = np.append(imbalance * columns, wrong / factors)
            parts = x / columns, slope * columns, reaction * columns, unbalanced, violation * factors
            maxima += [*map(largest, parts), largest(self._spread / columns)]
            maxima.append(self._bending.own_curvature(columns))
        return [self._cost], [*maxima, largest(self._spread * scales.roots), largest(x * scales.roots)]

    def read(self, totals: Totals, by_coordinate: bool = False) -> Residuals:
        (objective,), (gap, weakest, own, work, own_work, stray, *norms) = totals
        plain = Norms._make([*norms[:7], self._scales.plain_curvature])
        even = Norms._make([*norms[7:14], self._scales.curvature])
        curved = ratio(norms[14], max(norms[15], CANCELLING * even.length * even.curvature**0.5) or np.inf)
        weakest = weakest if by_coordinate else 0.0
        return Residuals(objective, plain, even, gap, weakest, curved, own, work, own_work, stray)

    def summed(self, by_coordinate: bool = False) -> Task[tuple[Residuals, Array]]:
        """The residuals, and the value of each row."""
        total, totals = yield from self._joint.unknowns.share(self.partial, measure=self.measure)
        return self.read(totals, by_coordinate), total[0, self._joint.form.size :]


def row_noise(scales: Scales) -> Array:
    """By how much each row may be off because its right-hand side is a rounded zero."""
    return NOISE * np.clip(scales.plain_rows, 1.0, 1 / SMALL_ROW) / scales.plain_rows


def bend_of(hessian: Matrix, x: Array) -> Array:
    return np.asarray(sizes(hessian) @ np.abs(x))


def tamed(hessian: Matrix, x: Array, joint: Joint) -> Matrix:
    """The Hessian without the infinite curvature that a cost like x**1.5 has on its bound."""
    entries = hessian.data if is_sparse(hessian) else hessian
    if np.isfinite(entries).all():
        return hessian
    held = (x <= joint.lower) | (x >= joint.upper)
    if not is_sparse(hessian):
        return np.where((held | held[:, None]) & ~np.isfinite(hessian), 0.0, hessian)
    is_held = held[hessian.indices] | np.repeat(held, np.diff(hessian.indptr))
    return with_values(hessian, np.where(is_held & ~np.isfinite(entries), 0.0, entries))
