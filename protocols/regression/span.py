"""The directions of x that the data can tell apart, in a basis in which its columns are orthonormal."""

from typing import NamedTuple

import numpy as np

from ..arrays import NOISE, Array, rescale, unit_diagonal
from ..tree.waves import Task
from .poll import Poll, Slopes

COLLINEAR = 1e-7
"""Columns of length 1 that come this near to cancelling are collinear. R's `lm` has the same default."""

SOUND = 1e-6
"""A Gram matrix whose eigenvalues span less than this keeps ten digits, and needs no second look."""


class Span(NamedTuple):
    basis: Array
    null: Array
    """As columns: the directions along which no row's predictor changes."""
    units: Array
    """One over the length of each column of the data."""
    is_delicate: bool
    """Whether the sites must turn their rows to the basis before they square them."""

    def slopes(self, poll: Poll, x: Array, of_pattern: bool = False) -> Task[Slopes]:
        """In the basis."""
        value, gradient, hessian = yield from poll.slopes(
            x, self.basis if self.is_delicate else None, of_pattern
        )
        turned = hessian if self.is_delicate else self.basis.T @ hessian @ self.basis
        return Slopes(value, gradient @ self.basis, turned)


def find_span(poll: Poll, columns: np.ndarray | None = None) -> Task[Span]:
    """Of the chosen `columns`, or of all. It is the same for any weights and at any x."""
    origin, chosen = np.zeros(poll.size), np.arange(poll.size) if columns is None else columns
    gram = (yield from poll.slopes(origin, None, of_pattern=True)).hessian
    units = unit_diagonal(gram)
    values, vectors = np.linalg.eigh(rescale(gram, units)[np.ix_(chosen, chosen)])

    def placed(directions: Array) -> Array:
        whole = np.zeros((poll.size, directions.shape[1]))
        whole[chosen] = units[chosen, None] * directions
        return whole

    if values[0] > SOUND * values[-1] > 0:
        return Span(placed(vectors / np.sqrt(values)), placed(vectors[:, :0]), units, False)
    # The small eigenvalues are mostly rounding. In this rough basis they are large, and are measured again.
    roots = np.sqrt(np.maximum(values, NOISE * max(values[-1], 1.0)))
    again = (yield from poll.slopes(origin, placed(vectors / roots), of_pattern=True)).hessian
    corrections, turn = np.linalg.eigh(again)
    _, sizes, axes = np.linalg.svd((turn * np.sqrt(np.maximum(corrections, 0.0))).T * roots @ vectors.T)
    is_seen = sizes > COLLINEAR
    return Span(placed(axes[is_seen].T / sizes[is_seen]), placed(axes[~is_seen].T), units, True)


def newton_step(slopes: Slopes) -> Array:
    """Curvature that is lost in rounding counts as so much."""
    values, vectors = np.linalg.eigh(slopes.hessian)
    floor = NOISE * values.max(initial=0.0) or 1.0
    step: Array = -vectors @ (slopes.gradient @ vectors / np.maximum(values, floor))
    return step
