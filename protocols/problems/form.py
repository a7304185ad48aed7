"""The one form in which the stopping rule and the interior point see an agent's problem.

    min f(x)    with each row cᵢ(x) = 0 or cᵢ(x) ≤ 0

Bounds are rows too, and come first. The last rows may be coupling rows, to which every agent adds a part.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..matrices import Matrix


class Point(NamedTuple):
    x: Array
    y: Array
    """A multiplier for each row. Those of inequalities should not be negative."""


@dataclass
class Values:
    cost: float
    gradient: Array
    gradient_size: Array
    """The gradient as it would be if its terms did not cancel."""
    rows: Array
    jacobian: Matrix


class Form(ABC):
    size: int
    is_inequality: np.ndarray
    bounds: int
    """How many of the first rows are bounds."""
    coupled: int
    convex_rows: np.ndarray
    """The rows that are known to be linear, or convex inequalities."""
    is_quadratic: bool
    """Whether the cost is at most quadratic and the rows are linear."""
    is_sparse: bool
    units: tuple[Array, Array] | None = None
    """Scales of the columns and of the rows that are known to suit it."""
    has_curved_rows = False

    @abstractmethod
    def heights(self, x: Array) -> tuple[float, Array]:
        """The cost and the rows."""

    @abstractmethod
    def values(self, x: Array) -> Values: ...

    @abstractmethod
    def hessian(self, point: Point, weight: float = 1.0) -> Matrix:
        """Of weight × f + y'c."""

    def guarded_variables(self) -> np.ndarray:
        """Those beyond whose bounds the cost or a row may have no value."""
        return np.ones(self.size, bool)

    def underflows(self, x: Array) -> bool:
        """Whether a formula's curvature is too slight at x to be told from none."""
        return False


class Sides:
    """lower ≤ values ≤ upper as rows of the form: one for each equality and each finite side."""

    def __init__(self, lower: Array, upper: Array) -> None:
        is_level = lower == upper
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero((lower > -np.inf) & ~is_level)
        self.index = np.append(above, below)
        self.sign = np.append(np.ones(len(above)), -np.ones(len(below)))
        self.bound = np.append(upper[above], -lower[below])
        self.is_inequality = ~is_level[self.index]
        self._count = len(lower)

    def __len__(self) -> int:
        return len(self.index)

    def rows(self, values: Array) -> Array:
        return self.sign * values[self.index] - self.bound

    def split(self, multipliers: Array) -> Array:
        """From one signed multiplier for each value. One that presses on a missing side is dropped."""
        own = self.sign * multipliers[self.index]
        return np.where(self.is_inequality, np.maximum(own, 0.0), own)

    def join(self, y: Array) -> Array:
        return np.bincount(self.index, self.sign * y, self._count).astype(float)
