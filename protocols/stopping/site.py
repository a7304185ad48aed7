"""A point of the whole problem, with its residuals, its sizes and Newton's model at it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, largest, ratio
from ..matrices import Matrix
from ..problems.form import Point, Values
from ..tree.joint import FLOOR, Joint, Linearization, Magnitudes, Trait, magnitudes
from ..tree.newton import REGULARIZATION
from ..tree.scales import Scales, equilibrate
from ..tree.waves import Task
from .residuals import Bending, Norms, Residuals, Terms, row_noise, tamed
from .thresholds import CANCELLING, CONFLICT, IDLE, LEVEL, ORDINARY, ORIGIN, ROUNDING, SLIGHT_CURVATURE


@dataclass
class Site:
    joint: Joint
    point: Point
    values: Values
    hessian: Matrix
    bending: Bending
    scales: Scales
    residuals: Residuals
    rows: Array
    """Complete, where `values.rows` are partial."""
    length: float
    """The size of x, equilibrated. Unlike that in the residuals, it is never 0."""
    force: float
    distance: float
    """The largest entry of x, in the user's units."""
    excess: float
    """How many times larger x is than the data accounts for."""
    _magnitudes: Magnitudes | None = None

    def linearized(
        self,
        active: np.ndarray,
        hessian: Matrix,
        regularization: float | None = REGULARIZATION,
        damping: Array | float = 0.0,
    ) -> Task[Linearization]:
        self._magnitudes = self._magnitudes or (yield from self._weigh())
        matrices, weights = (hessian, self.values.jacobian), np.where(active, 0.0, np.inf)
        return Linearization(self.joint, self._magnitudes, matrices, weights, damping, regularization)

    def _weigh(self) -> Task[Magnitudes]:
        """Without rows, the regularization is too slight for the sizes of single entries to matter."""
        joint, scales, length, force = self.joint, self.scales, self.length, self.force
        if not joint.has(Trait.ROWS):
            return Magnitudes.even(scales, length, force)
        own, partial = magnitudes(
            self.point, scales, (FLOOR * length, FLOOR * force), self.values, self.hessian
        )
        return Magnitudes(own, (yield from joint.unknowns.share(partial))[0], length * force)

    def after(self, dx: Array, better: Point) -> Task[tuple[Residuals, Array]]:
        """The residuals after a step, to first order. The step's length stands in as the spread."""
        values, x = self.values, np.abs(self.point.x)
        moved = replace(
            values, gradient=values.gradient + self.hessian @ dx, rows=values.rows + values.jacobian @ dx
        )
        reach = Point(np.maximum(x, np.abs(better.x)), better.y)
        terms = Terms(self.joint, self.scales, reach, moved, self.bending, dx, size=x + np.abs(dx))
        return (yield from terms.summed())

    def curves_down(self, active: np.ndarray, hessian: Matrix) -> Task[bool]:
        """Whether the Hessian has more than noise of negative curvature where the active rows let x move."""
        # Between two bounds, curvature has only so much room to do its work.
        width = self.joint.upper - self.joint.lower
        room = np.minimum(self.length * self.scales.columns, np.where(width > 0, width, np.inf))
        even, columns = self.residuals.even, self.scales.columns
        # Only real sizes count. At the origin, `length` and `force` are mere stand-ins.
        damping = np.maximum(
            SLIGHT_CURVATURE
            * np.maximum(even.all_forces / (room * columns), CANCELLING * even.curvature / columns**2),
            LEVEL * even.all_forces * even.length / room**2,
        )
        model = yield from self.linearized(active, hessian, damping=damping)
        yield from model.rough(0 * self.point.x, 0 * self.rows)
        return model.system.wrong_signs != 0


def visit(
    joint: Joint, point: Point, spread: Array | float, scales: Scales | None, reach: float, tolerance: float
) -> Task[Site]:
    """Without `scales`, it finds them. `reach` is the largest that x has been."""
    values, hessian = joint.form.values(point.x), tamed(joint.form.hessian(point), point.x, joint)
    if scales is None:
        scales = yield from equilibrate(joint.form, joint.unknowns, point.x, values, hessian)
    bending = Bending.of(joint, point, hessian)
    terms = Terms(joint, scales, point, values, bending, spread, reach)
    residuals, rows = yield from terms.summed(joint.has(Trait.PROXIMAL))
    if residuals.plain.length == 0:
        # At the origin, a right-hand side that is noise would be all there is to measure against.
        slack = max(tolerance, ROUNDING) * origin_length(residuals.plain) / scales.plain_rows
        is_noise = np.abs(rows) <= np.minimum(slack, CONFLICT * row_noise(scales))
        values.rows = np.where(is_noise, 0.0, values.rows)
        terms = Terms(joint, scales, point, values, bending, spread)
        residuals, rows = yield from terms.summed(joint.has(Trait.PROXIMAL))
    if residuals.has_no_slope:
        point = Point(point.x, 0 * point.y)
    distance, excess, even = residuals.plain.length, 0.0, residuals.even
    if distance > ORDINARY:
        explained = 0.0
        # A formula or code may have no value at the origin.
        if not joint.has(Trait.GENERAL | Trait.PROXIMAL):
            explained = yield from _explained_length(joint, point, scales, rows)
        excess = ratio(even.length, explained or math.inf)
        # A far variable on which no force acts must not make the errors of the others look small.
        loaded = ratio(residuals.work, max(even.slope, even.reaction) or math.inf)
        share = max(IDLE * max(explained, loaded) / even.length, ORDINARY / IDLE / distance)
        residuals = residuals.shortened(min(share, 1.0))
    even, plain = residuals.even, residuals.plain
    # Near the origin x has no size, and takes one from how far the forces would move it.
    moved = ratio(even.slope, even.curvature or math.inf)
    natural = min(moved, reach * (ratio(even.length, plain.length) or 1.0))
    length = max(even.length, CANCELLING * natural, even.violation) or ORIGIN * reach or 1.0
    force = max(even.all_forces, CANCELLING * even.curvature * length) or 1.0
    return Site(
        joint, point, values, hessian, bending, scales, residuals, rows, length, force, distance, excess
    )


def _explained_length(joint: Joint, point: Point, scales: Scales, rows: Array) -> Task[float]:
    """How large the linear terms, and the right-hand sides that bear on x, could make it, equilibrated."""
    origin = joint.form.values(0 * point.x)
    bears = ((point.y != 0) & (np.abs(rows) < np.abs(origin.rows) / 2)) | ~joint.form.is_inequality
    slopes, sides = origin.gradient_size * scales.columns, (origin.rows * scales.rows)[bears]
    _, (slope, side) = yield from joint.waves.reduce(maxima=[largest(slopes), largest(sides)])
    return max(ratio(slope, scales.curvature or math.inf), side)


def origin_length(plain: Norms) -> float:
    """What stands in for the size of x at the origin: a share of how far the forces would move it."""
    return ORIGIN * min(ratio(plain.slope, plain.curvature or math.inf) or 1.0, ORDINARY)
