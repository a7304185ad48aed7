"""Strictly convex quadratic programs over a region's box and rows, solved by DAQP."""

from typing import NamedTuple

import daqp
import numpy as np

from ..arrays import EPSILON, Array, absolute, norm, rescale, unit_diagonal
from ..lapack import lapack, pivoted_diagonal
from ..problems.region import Region
from .pivoting import BlockPivoting

_EQUALITY = 5
_INFINITY = 1e30
# Rounding can make a degenerate vertex look infeasible, so a failed solve is retried with more slack.
_SLACKS = (1e-13, 1e-10, 1e-7)
# With more variables than this, DAQP's first solve is slow enough to try a shortcut before it.
_MANY = 150


class NoSolutionError(ArithmeticError):
    """The quadratic program is infeasible, or too close to it to solve."""


class QpSolution(NamedTuple):
    x: Array
    box_multipliers: Array
    row_multipliers: Array
    subgradient: Array | None = None


class PolyhedralProgram:
    """min ½d'Hd + g'd with x + d in the polyhedron, for one H and many (g, x).

    Solving for the step d, in units that give H a unit diagonal, keeps the error in
    proportion to the step, whatever the units of the problem.
    """

    def __init__(self, hessian: Array, region: Region, bounded: bool = False) -> None:
        self._region = region
        self._units = unit_diagonal(hessian)
        self._hessian, self._factor = _factorize(rescale(hessian, self._units))
        self._constrained = bounded or region.has_box or len(region.rows) > 0
        self._model: daqp.Model | None = None
        if self._constrained:
            scaled = region.rows * self._units
            lengths = np.linalg.norm(scaled, axis=1)
            self._kept = _needed_rows(scaled, lengths, region.equalities)
            self._lengths = lengths[self._kept]
            self._rows = np.ascontiguousarray(scaled[self._kept] / self._lengths[:, None])
            self._row_lower, self._row_upper = self._scaled(region.row_lower), self._scaled(region.row_upper)
            self._equalities = np.concatenate([region.lower == region.upper, region.equalities[self._kept]])
            self._shortcut = BlockPivoting(self._hessian, self._rows) if len(hessian) > _MANY else None

    def solve(self, gradient: Array, x: Array, box: tuple[Array, Array] | None = None) -> QpSolution:
        """`box` narrows the region's own, and needs a program made with `bounded`."""
        units, size = self._units, len(x)
        force = gradient * units
        row_multipliers = np.zeros(len(self._region.rows))
        if not self._constrained:
            return QpSolution(
                x - lapack.dpotrs(self._factor, force)[0] * units, np.zeros(size), row_multipliers
            )

        least, most = box or (self._region.lower, self._region.upper)
        position = x / units
        values = self._rows @ position
        lower = np.concatenate([(least - x) / units, self._row_lower - values])
        upper = np.concatenate([(most - x) / units, self._row_upper - values])
        length = max(norm(force), lower.max(), -upper.min(), EPSILON * norm(position))
        if length == 0:
            return QpSolution(x, np.zeros(size), row_multipliers)
        rounding = 4 * EPSILON * norm(position) / length
        step, multipliers = self._call(force / length, lower / length, upper / length, rounding)
        multipliers *= length
        row_multipliers[self._kept] = multipliers[size:] / self._lengths
        box_multipliers = multipliers[:size] / units
        point = np.minimum(np.maximum(x + step * length * units, least), most)
        point = np.where(box_multipliers > 0, most, np.where(box_multipliers < 0, least, point))
        return QpSolution(point, box_multipliers, row_multipliers)

    def _scaled(self, bounds: Array) -> Array:
        scaled: Array = bounds[self._kept] / self._lengths
        return scaled

    def _call(self, force: Array, lower: Array, upper: Array, rounding: float) -> tuple[Array, Array]:
        if self._shortcut and (found := self._shortcut.solve(force, lower, upper, _SLACKS[0] + rounding)):
            return found
        # Once DAQP has an active set of its own to start from, it is the quicker of the two.
        self._shortcut = None
        lower, upper = np.maximum(lower, -_INFINITY), np.minimum(upper, _INFINITY)
        for slack in _SLACKS:
            settings = {
                "primal_tol": slack + rounding * slack / _SLACKS[0],
                "eps_prox": 0.0,
                "sing_tol": 1e-14,
            }
            if self._model is None:
                self._model = daqp.Model()
                self._model.settings = settings
                sense = np.where(self._equalities, _EQUALITY, 0).astype(np.intc)
                flag, _ = self._model.setup(self._hessian, force, self._rows, upper, lower, sense)
            else:
                self._model.settings = settings
                flag = self._model.update(f=force, bupper=upper, blower=lower)
            if flag >= 0:
                step, _, flag, info = self._model.solve()
                if flag > 0 and np.isfinite(step).all():
                    return step, np.array(info["lam"])
            self._model = None
        raise NoSolutionError


def _factorize(hessian: Array) -> tuple[Array, Array]:
    """The matrix and its Cholesky factor, after the least shift that rounding makes necessary."""
    for shift in (0.0, 1e-14, 1e-11, 1e-8):
        shifted = hessian + shift * np.eye(len(hessian)) if shift else hessian
        factor, failed = lapack.dpotrf(shifted)
        if not failed:
            return shifted, factor
    if not np.isfinite(hessian).all():
        raise NoSolutionError
    # A cost that is not convex here: any positive definite matrix still gives a descent direction.
    turned = absolute(hessian) + 1e-3 * np.eye(len(hessian))
    return turned, lapack.dpotrf(turned)[0]


def _needed_rows(rows: Array, lengths: Array, equalities: np.ndarray) -> np.ndarray:
    """Indices of the nonzero inequalities and of an independent set of the equalities."""
    inequalities = np.flatnonzero(~equalities & (lengths > 0))
    candidates = np.flatnonzero(equalities & (lengths > 0))
    if len(candidates) > 1:
        diagonal, order = pivoted_diagonal((rows[candidates] / lengths[candidates, None]).T)
        candidates = candidates[order[: np.count_nonzero(np.abs(diagonal) > 1e-12)]]
    return np.sort(np.concatenate([candidates, inequalities]))
