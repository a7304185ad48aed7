"""Matrices that may be dense or sparse. SciPy's sparse module is slow to import, so only use loads it."""

from typing import Any

import numpy as np

from .arrays import NOISE, Array, is_definite

Matrix = Any
"""A NumPy array, or a SciPy array in compressed rows."""


def is_sparse(matrix: Matrix) -> bool:
    return hasattr(matrix, "toarray")


def dense(matrix: Matrix) -> Array:
    found: Array = matrix.toarray() if is_sparse(matrix) else matrix
    return found


def compressed(matrix: Matrix) -> Any:
    from scipy.sparse import csr_array

    return matrix if isinstance(matrix, csr_array) else csr_array(matrix)


def stacked(strips: list[Matrix]) -> Matrix:
    """One above the other, and sparse if any of them is."""
    if not any(map(is_sparse, strips)):
        return np.vstack(strips)
    from scipy.sparse import vstack

    return vstack(list(map(compressed, strips)), format="csr")


def scaled(matrix: Matrix, rows: Array | None, columns: Array | None) -> Matrix:
    """With each row, and each column, multiplied by a factor of its own."""
    if not is_sparse(matrix):
        matrix = matrix if rows is None else matrix * rows[:, None]
        return matrix if columns is None else matrix * columns
    values = matrix.data if rows is None else matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    return with_values(matrix, values if columns is None else values * columns[matrix.indices])


def with_values(matrix: Any, values: Array) -> Any:
    """A sparse matrix of the same pattern. Copying skips the checks that SciPy's constructors make."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=values)
    return other


def sizes(matrix: Matrix) -> Matrix:
    return with_values(matrix, np.abs(matrix.data)) if is_sparse(matrix) else np.abs(matrix)


def row_maxima(matrix: Matrix) -> Array:
    """For a matrix with no negative entry."""
    if not is_sparse(matrix):
        return np.asarray(matrix.max(axis=1, initial=0.0))
    found, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    found[filled] = np.maximum.reduceat(matrix.data, matrix.indptr[:-1][filled]) if matrix.nnz else 0.0
    return found


def column_maxima(matrix: Matrix) -> Array:
    if not is_sparse(matrix):
        return np.asarray(matrix.max(axis=0, initial=0.0))
    found = np.zeros(matrix.shape[1])
    np.maximum.at(found, matrix.indices, matrix.data)
    return found


def widened(matrix: Matrix, rows: int, columns: int) -> Matrix:
    """With zeros below and to the right, up to this shape."""
    if matrix.shape == (rows, columns):
        return matrix
    if not is_sparse(matrix):
        wider = np.zeros((rows, columns))
        wider[: matrix.shape[0], : matrix.shape[1]] = matrix
        return wider
    pointers = np.append(matrix.indptr, np.full(rows - matrix.shape[0], matrix.indptr[-1]))
    return type(matrix)((matrix.data, matrix.indices, pointers), (rows, columns))


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int], as_sparse: bool) -> Matrix:
    """Entries at one place are summed."""
    if as_sparse:
        from scipy.sparse import csr_array

        return csr_array((np.asarray(values, float), (rows, columns)), shape)
    matrix = np.zeros(shape)
    np.add.at(matrix, (rows, columns), values)
    return matrix


def plus(first: Matrix, second: Matrix) -> Matrix:
    """A sum in which None stands for zero. It is sparse only if both are."""
    if first is None or second is None:
        return second if first is None else first
    return first + second if is_sparse(first) and is_sparse(second) else dense(first) + dense(second)


def is_equal(first: Matrix, second: Matrix) -> bool:
    """As they are stored."""
    if first.shape != second.shape or is_sparse(first) != is_sparse(second):
        return False
    if not is_sparse(first):
        return bool((first == second).all())
    return all(
        is_equal(getattr(first, part), getattr(second, part)) for part in ("indptr", "indices", "data")
    )


def is_positive(matrix: Matrix, scale: float = 0.0) -> bool:
    """Whether a symmetric matrix is positive semidefinite, but for noise beside `scale` and its
    own entries."""
    every = np.arange(matrix.shape[0])
    noise = NOISE * max(float(abs(matrix).max()), scale)
    diagonal = np.abs(matrix.diagonal()) + noise
    if not noise:
        return True
    shift = from_entries(
        every, every, noise + NOISE * 100 * len(every) * diagonal, matrix.shape, is_sparse(matrix)
    )
    even = scaled(
        compressed(matrix + shift) if is_sparse(matrix) else matrix + shift, diagonal**-0.5, diagonal**-0.5
    )
    if (2 * even.diagonal() >= sizes(even).sum(axis=1)).all():
        return True
    if not is_sparse(even):
        return is_definite(even)
    try:
        return bool((symmetric_factors(even).U.diagonal() > 0).all())
    except RuntimeError:
        return False


def symmetric_factors(matrix: Any) -> Any:
    """SuperLU with the pivots kept on the diagonal, so that U holds those of LDL'. Raises RuntimeError."""
    from scipy.sparse.linalg import splu

    factors = splu(matrix.T.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    if not np.array_equal(factors.perm_r, factors.perm_c):
        raise RuntimeError("a pivot is zero")
    return factors


def entries(matrix: Matrix) -> tuple[Any, Any, Array]:
    """The row, column and value of each entry that may be other than zero."""
    if not is_sparse(matrix):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    matrix = compressed(matrix)
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices, matrix.data


def left_times(vector: Array, matrix: Matrix) -> Array:
    """vector @ matrix. SciPy would build a transposed matrix for it, which takes longer than the product."""
    if not is_sparse(matrix):
        return np.asarray(vector @ matrix)
    weighted = matrix.data * np.repeat(vector, np.diff(matrix.indptr))
    return np.bincount(matrix.indices, weighted, matrix.shape[1]).astype(float, copy=False)
