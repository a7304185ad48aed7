"""Two problems that always have an answer, and whose answer is a ray if the real problem has none."""

import numpy as np

from ...arrays import NOISE, Array
from ...matrices import Matrix, compressed, dense, from_entries, plus, stacked, widened
from ...problems.form import Form, Point, Values
from ...tree.joint import Joint
from ...tree.scales import Scales


class LeastViolation(Form):
    """min ½‖v‖², where each of the kept rows may be off by its own v, in equilibrated units.

    At the minimum the normals, weighted by the multipliers, cancel. That is Farkas's ray, unless v is 0.
    """

    def __init__(self, joint: Joint, scales: Scales, kept: np.ndarray, keeps_bounds: bool) -> None:
        self._form = form = joint.form
        self.kept = np.flatnonzero(kept)
        is_soft = joint.counted_rows & (np.arange(len(kept)) >= form.bounds * keeps_bounds)
        soft = np.flatnonzero(is_soft[self.kept])
        self.size = form.size + len(soft)
        self.is_inequality, self.convex_rows = form.is_inequality[self.kept], form.convex_rows[self.kept]
        self.bounds, self.coupled = form.bounds * keeps_bounds, form.coupled
        self.is_quadratic, self.is_sparse = form.is_quadratic, form.is_sparse
        self.units = np.append(scales.columns, np.ones(len(soft))), scales.rows[self.kept]
        added, shape = form.size + np.arange(len(soft)), (len(self.kept), self.size)
        self._give = from_entries(soft, added, -1 / scales.rows[self.kept[soft]], shape, form.is_sparse)
        self._bend = from_entries(added, added, np.ones(len(soft)), (self.size,) * 2, form.is_sparse)

    def heights(self, x: Array) -> tuple[float, Array]:
        inner, v = np.split(x, [self._form.size])
        return 0.5 * float(v @ v), self._form.heights(inner)[1][self.kept] + self._give @ x

    def values(self, x: Array) -> Values:
        inner, v = np.split(x, [self._form.size])
        values, gradient = self._form.values(inner), np.append(0 * inner, v)
        jacobian = widened(values.jacobian[self.kept], *self._give.shape) + self._give
        return Values(
            0.5 * float(v @ v), gradient, np.abs(gradient), values.rows[self.kept] + self._give @ x, jacobian
        )

    def hessian(self, point: Point, weight: float = 1.0) -> Matrix:
        if self.is_quadratic:
            return weight * self._bend
        return plus(
            widened(self._form.hessian(self.restored(point), 0.0), self.size, self.size), weight * self._bend
        )

    def guarded_variables(self) -> np.ndarray:
        return np.append(self._form.guarded_variables(), np.zeros(self.size - self._form.size, bool))

    def restored(self, point: Point) -> Point:
        y = np.zeros(len(self._form.is_inequality))
        y[self.kept] = point.y
        return Point(point.x[: self._form.size], y)


class Recession(Form):
    """The direction nearest to `wish`, in equilibrated units, that no row resists.

    With a `hessian`, the agent's cost must not curve along it either. Variables in `is_fixed` stay put.
    """

    def __init__(
        self, joint: Joint, scales: Scales, jacobian: Matrix, hessian: Matrix, wish: Array, is_fixed: Array
    ) -> None:
        """`wish` is partial."""
        form, fixed, every = joint.form, np.flatnonzero(is_fixed), np.arange(joint.form.size)
        self.size, self.bounds, self.coupled = form.size, form.bounds, form.coupled
        self.is_quadratic, self.is_sparse = True, form.is_sparse
        own = len(form.is_inequality) - form.coupled
        levels = [
            from_entries(
                np.arange(len(fixed)), fixed, np.ones(len(fixed)), (len(fixed), self.size), form.is_sparse
            )
        ]
        if hessian is not None:
            # An entry that is noise would pass for a row like any other.
            bends = np.abs(hessian.diagonal()) * (scales.roots > 0) * scales.columns**2
            curved = hessian[np.flatnonzero(bends > NOISE * scales.curvature)]
            levels.append(compressed(curved) if form.is_sparse else dense(curved))
        self._rows = stacked([jacobian[:own], *levels, jacobian[own:]])
        self.is_inequality = np.insert(
            form.is_inequality, own, np.zeros(sum(each.shape[0] for each in levels), bool)
        )
        self.convex_rows = np.ones(len(self.is_inequality), bool)
        self._metric, self._wish = joint.variables.counted / scales.columns**2, wish / scales.columns**2
        self._bend = from_entries(every, every, self._metric, (self.size,) * 2, form.is_sparse)

    def heights(self, x: Array) -> tuple[float, Array]:
        return float((0.5 * self._metric * x - self._wish) @ x), self._rows @ x

    def values(self, x: Array) -> Values:
        cost, rows = self.heights(x)
        return Values(cost, self._metric * x - self._wish, np.abs(self._wish), rows, self._rows)

    def hessian(self, point: Point, weight: float = 1.0) -> Matrix:
        return weight * self._bend
