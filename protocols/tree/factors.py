"""One agent's share of a symmetric factorization: it eliminates some unknowns, and says what that leaves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..lapack import lapack
from ..matrices import Matrix, compressed, dense, is_sparse, left_times, symmetric_factors

# Up to this size, or above this share of entries, dense arithmetic is quicker than sparse.
_SMALL, _FULL = 450, 0.15
# The most numbers in one batch of right-hand sides.
_BATCH = 5_000_000


class Pivots(NamedTuple):
    solve: Callable[[Array], Array]
    values: Array
    """Their signs give the inertia. All are NaN if the factorization broke down."""


class Front:
    """[A B; B' C], with A factored. `complement` is C − B'A⁻¹B."""

    def __init__(self, matrix: Matrix, inner: Indices, outer: Indices) -> None:
        """`inner` and `outer` say which unknowns the rows of A and of C belong to."""
        self.inner, self.outer, count = inner, outer, len(inner)
        if not len(inner):
            self.pivots, self._across = Pivots(lambda rhs: rhs, np.zeros(0)), np.zeros((0, len(outer)))
            self.complement = matrix[count:, count:]
            return
        block = matrix[:count, :count]
        self._across = across = matrix[:count, count:]
        diagonal = block.diagonal()
        if (block.count_nonzero() if is_sparse(block) else np.count_nonzero(block)) == np.count_nonzero(
            diagonal
        ):
            self.pivots = Pivots(lambda rhs: (rhs.T / diagonal).T, diagonal)
            taken = across.T @ (across * (1 / diagonal)[:, None])
        else:
            self.pivots = _factor(block)
            taken = _through(across, self.pivots.solve)
        rest = matrix[count:, count:]
        self.complement = (
            compressed(rest - taken) if is_sparse(rest) and is_sparse(taken) else dense(rest) - dense(taken)
        )

    def forward(self, rhs: Array) -> tuple[Array, Array]:
        """A⁻¹ times the inner part, and the right-hand side that is left for the outer unknowns."""
        solved = self.pivots.solve(rhs[self.inner])
        return solved, rhs[self.outer] - left_times(solved, self._across)

    def backward(self, solved: Array, outer: Array) -> Array:
        return solved - self.pivots.solve(self._across @ outer) if len(outer) else solved


def suits_dense(size: int, entries: int) -> bool:
    return size <= _SMALL or entries > _FULL * size * size


def _through(across: Matrix, solve: Callable[[Array], Array]) -> Matrix:
    """B'A⁻¹B, which is dense only among the columns of B that have entries."""
    if not is_sparse(across):
        return across.T @ solve(across) if across.size else np.zeros((across.shape[1],) * 2)
    from scipy.sparse import csr_array

    size, touched = across.shape[1], np.unique(across.indices)
    columns, block = across[:, touched].T.tocsr(), np.zeros((len(touched),) * 2)
    width = max(_BATCH // across.shape[0], 1)
    for first in range(0, len(touched), width):
        block[:, first : first + width] = columns @ solve(columns[first : first + width].toarray().T)
    if len(touched) == size:
        return block
    return csr_array(
        (block.ravel(), (np.repeat(touched, len(touched)), np.tile(touched, len(touched)))), (size, size)
    )


def _factor(block: Matrix) -> Pivots:
    size = block.shape[0]
    try:
        if is_sparse(block) and not suits_dense(size, block.nnz):
            factors = symmetric_factors(block)
            return Pivots(factors.solve, factors.U.diagonal())
        return _dense(dense(block))
    except RuntimeError:
        return Pivots(lambda rhs: rhs * np.nan, np.full(size, np.nan))


def _dense(block: Array) -> Pivots:
    """Cholesky's method where it works, and else Bunch and Kaufman's."""
    sign = 1.0 if block[0, 0] > 0 else -1.0
    root, failed = lapack.dpotrf(sign * block, lower=1, clean=0)
    if not failed:
        return Pivots(lambda rhs: sign * lapack.dpotrs(root, rhs, lower=1)[0], sign * root.diagonal() ** 2)
    packed, swaps, failed = lapack.dsytrf(block, lower=1, lwork=64 * len(block))
    if failed:
        raise RuntimeError("a pivot is zero")
    values, pairs = packed.diagonal().copy(), np.flatnonzero(swaps < 0)[::2]
    # A 2 × 2 pivot has one eigenvalue of each sign.
    values[pairs] = np.abs(packed[pairs + 1, pairs])
    values[pairs + 1] = -values[pairs]
    return Pivots(lambda rhs: _symmetric_solve(packed, swaps, rhs), values)


def _symmetric_solve(packed: Array, swaps: Any, rhs: Array) -> Array:
    return np.asarray(lapack.dsytrs(packed, swaps, rhs.reshape(len(rhs), -1), lower=1)[0]).reshape(rhs.shape)
