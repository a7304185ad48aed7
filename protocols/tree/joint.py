"""The whole problem as one agent sees it: its own form, its place among the unknowns, and common facts."""

import copy
import enum
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..matrices import Matrix, left_times, scaled, sizes
from ..problems.form import Form, Point, Values
from .newton import REGULARIZATION, NewtonSystem, Solution
from .scales import Scales
from .unknowns import Borders, Unknowns
from .waves import Task, Waves

FLOOR = 1e-5
"""An entry of x or y that is smaller than this share of the largest counts as so large."""
_MOST_DRIFT = 10.0


class Trait(enum.Flag):
    """What holds for at least one agent."""

    ROWS = enum.auto()
    """A constraint other than a bound, or an l1 term."""
    NONLINEAR = enum.auto()
    """The problem is no quadratic program."""
    GENERAL = enum.auto()
    """A formula, a model or code, whose curvature is not known beforehand."""
    CODE = enum.auto()
    PROXIMAL = enum.auto()
    NONCONVEX_COST = enum.auto()
    NONCONVEX_ROWS = enum.auto()
    DATA = enum.auto()
    UNCENTRED = enum.auto()
    """A column of data lies far from zero, and could not be centred."""
    SEEMS_EMPTY = enum.auto()
    """An agent's own solver finds no point within its constraints, which is no proof yet."""
    NOISY = enum.auto()
    """A matrix has entries that are rounding noise beside its others."""

    NONCONVEX = NONCONVEX_COST | NONCONVEX_ROWS


@dataclass
class Joint:
    form: Form
    waves: Waves
    borders: Borders
    traits: Trait
    lower: Array
    upper: Array
    """The bounds of all holders together."""

    def __post_init__(self) -> None:
        form = self.form
        self.unknowns = Unknowns(self.waves, self.borders, form.size + len(form.is_inequality), form.coupled)
        self.variables = Unknowns(self.waves, self.borders, form.size, 0)
        self.counted_rows = self.unknowns.counted[form.size :]

    def has(self, traits: Trait) -> bool:
        return bool(self.traits & traits)


class Magnitudes(NamedTuple):
    """For each unknown, its own size and that of the terms of its equation. Both are consistent."""

    unknowns: Array
    equations: Array
    work: float
    """The largest x times the largest force."""

    @classmethod
    def even(cls, scales: Scales, length: float, force: float) -> "Magnitudes":
        """As if all entries of x, and all forces, had these sizes in equilibrated units."""
        units = np.append(scales.columns * length, scales.rows * force)
        return cls(units, length * force / units, length * force)


def magnitudes(
    point: Point, scales: Scales, floors: tuple[float, float], values: Values, hessian: Matrix
) -> tuple[Array, Array]:
    """The sizes of the unknowns, and this agent's part of those of the equations.

    `floors` are the least sizes of an entry of x and of y, equilibrated.
    """
    x, y = np.abs(point.x) + floors[0] * scales.columns, np.abs(point.y) + floors[1] * scales.rows
    normals = sizes(values.jacobian)
    forces = values.gradient_size + sizes(hessian) @ x + left_times(y, normals) + floors[1] / scales.columns
    return np.append(x, y), np.append(forces, normals @ x + floors[0] / scales.rows)


class Linearization:
    """Newton's system, in the user's units.

    It is solved in units that weigh each unknown against its own equation. No entry then exceeds 1, and the
    regularization is slight even beside forces that are many decades below the largest.
    """

    def __init__(
        self,
        joint: Joint,
        sizes: Magnitudes,
        matrices: tuple[Matrix, Matrix],
        weights: Array,
        damping: Array | float = 0.0,
        regularization: float | None = REGULARIZATION,
    ) -> None:
        """A row with an infinite weight is left out. `damping` is added to the Hessian's diagonal."""
        (hessian, jacobian), self._size = matrices, joint.form.size
        units = np.sqrt(sizes.unknowns / sizes.equations)
        columns, rows = units[: self._size], units[self._size :]
        softness = weights * rows**2
        firmness = 1 / (1 + softness)
        rows *= np.sqrt(firmness)
        self.inward = units / math.sqrt(sizes.work)
        """What each equation is multiplied by."""
        self.outward = units * math.sqrt(sizes.work)
        """The unit of each unknown."""
        self.system = NewtonSystem(
            joint.unknowns,
            scaled(hessian, columns, columns),
            scaled(jacobian, rows, columns),
            np.where(softness < 1, softness * firmness, 1 - firmness) * joint.counted_rows,
            joint.form.coupled,
            damping * columns**2,
            regularization,
        )

    def solve(
        self,
        forces: Array,
        rows: Array,
        target: float,
        share: float = 0.0,
        passes: int = 8,
        convex: bool = False,
    ) -> Task[tuple[Array, Array, Solution]]:
        """dx and dy for a partial right-hand side. The other arguments are those of `NewtonSystem.solve`."""
        found = yield from self.system.solve(
            np.append(forces, rows) * self.inward, target, share, passes, convex
        )
        step = found.vector * self.outward
        return step[: self._size], step[self._size :], found

    def rough(self, forces: Array, rows: Array) -> Task[tuple[Array, Array]]:
        step = (yield from self.system.rough(np.append(forces, rows) * self.inward)) * self.outward
        return step[: self._size], step[self._size :]


class Factors(NamedTuple):
    """A factored system of a quadratic program, in equilibrated units for these sizes of x and of forces."""

    model: Linearization
    length: float
    force: float

    def suits(self, length: float, force: float) -> bool:
        """The matrix depends only on the ratio of the sizes."""
        return 1 / _MOST_DRIFT < (length / self.length) / (force / self.force) < _MOST_DRIFT

    def resized(self, length: float, force: float) -> Linearization:
        """So that its residuals count against these sizes."""
        model, growth = copy.copy(self.model), math.sqrt(length / self.length) * math.sqrt(force / self.force)
        model.inward, model.outward = model.inward / growth, model.outward * growth
        return model
