"""Equilibration: units in which the largest entry of each row and column of the whole problem is about 1.

They come from matrices alone, never from a right-hand side or a bound, and from the largest entries, so
that rounding noise in place of a zero changes nothing.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import NOISE, Array, largest
from ..matrices import Matrix, column_maxima, is_sparse, row_maxima, scaled, sizes, with_values
from ..problems.form import Form, Values
from .unknowns import Numbers, Unknowns
from .waves import Task

# Passes end once every row and column is within this factor of 1.
_EVEN_ENOUGH = 4.0
_MOST_PASSES = 12
# An agent's part of the coupling rows that is smaller than this is more likely noise than a unit.
_LEAST_PART = 1e-7


@dataclass(frozen=True)
class Scales:
    """Equilibrated variables are x / columns, and equilibrated rows are rows × c."""

    columns: Array
    rows: Array
    plain_rows: Array
    """The factors that give each row a largest entry of 1 in the user's units."""
    curvature: float
    """The largest equilibrated entry of the Hessian."""
    plain_curvature: float
    roots: Array
    """Of the Hessian's diagonal. x times these does not depend on the user's units at all."""


def users_units(form: Form, unknowns: Unknowns, values: Values, hessian: Matrix) -> Task[Scales]:
    """Only the rows are scaled. One wave."""
    heights = np.append(np.zeros(form.size), row_maxima(sizes(values.jacobian)))
    bend = largest(row_maxima(sizes(hessian)))
    heights, (_, (bend,)) = yield from unknowns.share(heights, np.maximum, lambda _: ((), [bend]))
    rows = _inverse(heights[form.size :])
    return Scales(np.ones(form.size), rows, rows, bend, bend, np.zeros(form.size))


def equilibrate(
    form: Form, unknowns: Unknowns, x: Array, values: Values, hessian: Matrix, noise: float = NOISE
) -> Task[Scales]:
    """Variables in no row get a unit diagonal. Ruiz's passes, a wave each, then even out the rest.

    An entry below `noise` times those beside it is passed over.
    """
    size, plain = form.size, sizes(values.jacobian)
    heights = row_maxima(plain)
    if form.coupled:
        # An agent's whole part of a coupling row may be noise beside the others' parts.
        heights = (yield from unknowns.share(np.append(0 * x, heights), np.maximum))[0][size:]
    jacobian = _without_noise(scaled(plain, _inverse(heights), None), plain, form.bounds, noise)
    found = np.zeros((3, unknowns.size))
    found[0] = np.append(np.abs(hessian.diagonal()), heights)
    found[1, :size], found[2, :size] = values.gradient_size, column_maxima(jacobian)
    reach = np.maximum(np.abs(x), 1.0)

    def bends(part: Array) -> np.ndarray:
        """Curvature that could not bend its variable's slope is noise."""
        return np.asarray(part[0, :size] > 10 * noise * part[1, :size] / reach)

    def measure(own: Array) -> Numbers:
        bend, slope = own[:2, :size][:, bends(own)]
        pull = max(largest(slope), largest(bend * reach[bends(own)]))
        return (), [largest(bend), pull, own[2].any(), largest(own[1])]

    found, (_, (bend, pull, has_rows, force)) = yield from unknowns.share(found, np.maximum, measure)
    # Where only variables without a real cost seem curved, the problem is a linear one with noise.
    bend *= pull > noise * force
    (diagonal, slopes, in_rows), plain_rows = found[:, :size], _inverse(found[0, size:])
    # A change of units moves curvature by twice as many decades as slope. Noise is tiny in both.
    is_curved = bends(found) & ((diagonal > NOISE * bend) | (slopes > NOISE * force)) & (bend > 0)
    # A variable that is in a row must not take its unit from a diagonal entry that may be noise.
    columns = np.where(is_curved & (in_rows == 0), np.sqrt(bend / np.where(is_curved, diagonal, 1.0)), 1.0)
    columns = np.where(np.isfinite(columns) & (columns > 0), np.minimum(columns, 1e100), 1.0)
    rows, bending = plain_rows, scaled(sizes(hessian), 1.0 * is_curved, 1.0 * is_curved)
    curvature, own = bend, np.arange(len(rows)) < len(rows) - form.coupled
    # Ruiz's passes are content with an agent's own rows in any unit. Only the coupling rows compare agents.
    part = largest((row_maxima(jacobian) * rows)[~own])
    if form.units is not None:
        columns, rows = form.units
    elif part > _LEAST_PART:
        columns, rows = np.where(in_rows > 0, columns / part, columns), np.where(own, rows * part, rows)
    for _ in range(_MOST_PASSES if has_rows else 0):
        even = scaled(jacobian, rows, columns)
        curves = row_maxima(scaled(bending, columns, columns))
        measures = np.array([np.append(column_maxima(even), row_maxima(even)), np.append(curves, 0 * rows)])
        measures, (_, (curvature, unevenness)) = yield from unknowns.share(
            measures,
            np.maximum,
            lambda own, h=curvature: ((), [largest(own[1]), _unevenness(own, h)]),  # type: ignore[misc]
        )
        if unevenness <= _EVEN_ENOUGH:
            break
        factors = np.sqrt(_inverse(_heights(measures, curvature)))
        columns, rows = columns * factors[:size], rows * factors[size:]
    rows = np.where(own, _inverse(row_maxima(scaled(plain, None, columns))), rows)
    return Scales(columns, rows, plain_rows, curvature, bend, np.sqrt(diagonal * is_curved))


def _heights(measures: Array, curvature: float) -> Array:
    return np.asarray(np.maximum(measures[0], measures[1] / curvature if curvature > 0 else 0.0))


def _unevenness(measures: Array, curvature: float) -> float:
    heights = _heights(measures, curvature)
    return max(largest(heights), largest(_inverse(heights)))


def _without_noise(relative: Matrix, jacobian: Matrix, bounds: int, noise: float) -> Matrix:
    """Nor the bounds, which say nothing of their variable's unit."""
    if is_sparse(jacobian):
        values = np.where(relative.data > noise, jacobian.data, 0.0)
        values[: jacobian.indptr[bounds]] = 0.0
        return with_values(jacobian, values)
    cleaned = np.where(relative > noise, jacobian, 0.0)
    cleaned[:bounds] = 0.0
    return cleaned


def _inverse(heights: Array) -> Array:
    return 1 / np.where((heights > 1e-300) & (heights < np.inf), heights, 1.0)
