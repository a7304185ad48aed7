"""Terms and constraints on a part of x, restated for the whole of it."""

from typing import Any

import numpy as np
from msgspec import structs

from ..protocols.arrays import Array, Indices
from ..protocols.matrices import Matrix, compressed
from ..protocols.problems.formula import parse
from ..protocols.problems.likelihoods import Likelihood
from ..protocols.problems.region import AtMostZero, Ball, Region
from ..protocols.problems.terms import (
    Absolute,
    LeastSquares,
    Logistic,
    Quadratic,
    Ridge,
    SparseQuadratic,
    Term,
)


def widened_term(term: Term, places: Indices, size: int) -> Term:
    """Formulas and the user's code are read for the whole x, and so stay as they are."""
    if isinstance(term, SparseQuadratic):
        from scipy.sparse import diags_array

        matrix = diags_array(term.diagonal)
        term = Quadratic(matrix if term.values is None else matrix + term.off_diagonal(), term.q)
    if isinstance(term, Quadratic):
        Q = None if term.Q is None else _columns(_columns(term.Q, places, size).T, places, size)
        return Quadratic(Q, _spread(term.q, places, size))
    if isinstance(term, Ridge | Absolute):
        return type(term)(_spread(term.weights, places, size))
    if isinstance(term, LeastSquares | Logistic):
        return structs.replace(term, rows=_spread(term.rows, places, size))
    if isinstance(term, Likelihood):
        return term.with_design(term.design.widened(places, size))
    return term


def widened_region(region: Region, places: Indices, size: int) -> Region:
    return structs.replace(
        region,
        lower=_spread(region.lower, places, size, -np.inf),
        upper=_spread(region.upper, places, size, np.inf),
        rows=_columns(region.rows, places, size) if len(region.row_lower) else np.zeros((0, size)),
        balls=[],
        curves=region.curves + [_cylinder(ball, places) for ball in region.balls],
    )


def _cylinder(ball: Ball, places: Indices) -> AtMostZero:
    """A `Ball` bounds all of x. The half keeps the meaning of its multiplier."""
    squares = [f"(x[{k}] - ({c!r}))**2" for k, c in zip(places.tolist(), ball.center.tolist(), strict=True)]
    return AtMostZero(parse(f"0.5*({' + '.join(squares)} - {ball.radius!r}**2)").text)


def _spread(values: Array, places: Indices, size: int, elsewhere: float = 0.0) -> Array:
    whole = np.full((*values.shape[:-1], size), elsewhere)
    whole[..., places] = values
    return whole


def _columns(matrix: Matrix, places: Indices, size: int) -> Any:
    from scipy.sparse import csr_array

    part = compressed(matrix)
    whole = csr_array((part.data, places[part.indices], part.indptr), shape=(part.shape[0], size))
    return whole.sorted_indices()
