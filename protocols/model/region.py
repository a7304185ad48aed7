"""One agent's constraints, and their multipliers."""

from typing import Self

import numpy as np
from msgspec import Struct, structs

from ..arrays import Array


class Ball(Struct, frozen=True, array_like=True):
    center: Array
    radius: float


class Multipliers(Struct, frozen=True, array_like=True):
    """A positive entry presses on an upper bound, a negative one on a lower bound.

    A ball's multiplier belongs to the constraint ½‖x − center‖² ≤ ½radius².
    """

    box: Array
    rows: Array
    balls: Array


class Region(Struct, frozen=True, array_like=True):
    """lower ≤ x ≤ upper, row_lower ≤ rows x ≤ row_upper, and x in every ball."""

    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    balls: list[Ball]

    @classmethod
    def everywhere(cls, size: int) -> Self:
        infinite = np.full(size, np.inf)
        return cls(-infinite, infinite, np.zeros((0, size)), np.zeros(0), np.zeros(0), [])

    def __and__(self, other: "Region") -> "Region":
        return Region(
            np.maximum(self.lower, other.lower),
            np.minimum(self.upper, other.upper),
            np.vstack([self.rows, other.rows]),
            np.concatenate([self.row_lower, other.row_lower]),
            np.concatenate([self.row_upper, other.row_upper]),
            self.balls + other.balls,
        )

    @property
    def equalities(self) -> np.ndarray:
        """Which rows are equalities."""
        return np.asarray(self.row_lower == self.row_upper)

    @property
    def has_box(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def has_inequalities(self) -> bool:
        return self.has_box or bool(self.balls) or not self.equalities.all()

    @property
    def is_everywhere(self) -> bool:
        return not (self.has_inequalities or len(self.rows))

    def keeping(self, rows: np.ndarray) -> "Region":
        """The region with only some of its rows."""
        return structs.replace(
            self, rows=self.rows[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows]
        )

    def no_multipliers(self) -> Multipliers:
        return Multipliers(np.zeros(len(self.lower)), np.zeros(len(self.rows)), np.zeros(len(self.balls)))
