"""The `cost` of an agent or of `[common]`."""

from collections.abc import Callable, Collection
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..protocols.arrays import LARGE, Array
from ..protocols.matrices import Matrix, compressed, is_sparse
from ..protocols.problems.terms import Absolute, Custom, Expression, Quadratic, Ridge, SparseQuadratic, Term
from ..protocols.problems.wide import MOST_DENSE
from .casadi_term import read_casadi
from .code import PARTS, Library
from .cvxpy_model import read_cvxpy
from .data import COMMON, DATA_KINDS, DataSets
from .fields import Fields
from .symbols import Parameters, read_parameters
from .tables.guard import Guard, read_guard
from .variables import Variables
from .widening import widened_term

PendingTerm = Callable[[float], Term]
"""Makes a given share of a term, once the whole scenario has been read."""


class Sources(NamedTuple):
    """What the terms of one scenario have in common."""

    data: DataSets
    library: Library
    parameters: Parameters = MappingProxyType({})
    """Those of the table whose terms are being read."""
    site: str = COMMON
    """Its name."""
    guard: Guard | None = None


def read_cost(
    owner: Fields, variables: Variables, sources: Sources, kinds: Collection[str] = ()
) -> list[PendingTerm]:
    """`kinds` narrows what is allowed."""
    site, guard = owner.text("name", COMMON), read_guard(owner)
    sources = sources._replace(parameters=read_parameters(owner), site=site, guard=guard)
    terms = [_read_term(entry, variables, sources, kinds or _KINDS) for entry in owner.tables("cost")]
    if guard is not None and not any(entry.text("kind") in DATA_KINDS for entry in owner.tables("cost")):
        owner.fail("guard", "the agent has no data term for it to guard")
    return terms


def _read_term(entry: Fields, variables: Variables, sources: Sources, kinds: Collection[str]) -> PendingTerm:
    part = variables.on(entry)
    term, places = _KINDS[entry.choice("kind", kinds)](entry.without("on"), part, sources), part.places
    return term if places is None else lambda share: widened_term(term(share), places, variables.size)


def _symmetric(entry: Fields, key: str, matrix: Array) -> Array:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        entry.fail(key, f"wrong shape: it must be a square matrix, not {' x '.join(map(str, matrix.shape))}")
    halves = matrix / 2
    roots = np.sqrt(np.abs(np.diagonal(halves)))
    uneven = np.abs(halves - halves.T) > 1e-10 * np.maximum(np.abs(halves), np.outer(roots, roots))
    if uneven.any():
        i, j = np.argwhere(uneven)[0]
        entry.fail(
            key, f"not symmetric: {key}[{i}][{j}] is {matrix[i, j]}, but {key}[{j}][{i}] is {matrix[j, i]}"
        )
    return halves + halves.T


def symmetric_sparse(table: Fields, key: str, Q: Any) -> Any:
    if Q.shape[0] != Q.shape[1]:
        table.fail(key, f"wrong shape: it must be a square matrix, not {Q.shape[0]} x {Q.shape[1]}")
    gaps, roots = abs(Q - Q.T).tocoo(), np.sqrt(np.abs(Q.diagonal()))
    if (uneven := gaps.data > 1e-10 * roots[gaps.row] * roots[gaps.col]).any():
        i, j = gaps.row[uneven][0], gaps.col[uneven][0]
        table.fail(key, f"not symmetric: Q[{i}][{j}] is {Q[i, j]}, but Q[{j}][{i}] is {Q[j, i]}")
    Q = (Q / 2 + Q.T / 2).tocsr()
    Q.eliminate_zeros()
    return Q


def _quadratic(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    entry.allow("kind", "Q", "q")
    if "Q" not in entry and "q" not in entry:
        entry.fail("", "a quadratic cost needs Q, q or both")
    matrix: Matrix = entry.matrix("Q") if "Q" in entry else np.zeros(())
    if matrix.ndim:
        matrix = compressed(matrix) if matrix.ndim == 2 and matrix.shape[0] > MOST_DENSE else matrix
        matrix = (symmetric_sparse if is_sparse(matrix) else _symmetric)(entry, "Q", matrix)
        variables.claim(matrix.shape[0], entry, "Q")
    linear = variables.vector(entry, "q", 0.0)

    def term(share: float) -> Term:
        q = share * variables.expand(linear)
        if variables.size > MOST_DENSE:
            return _sparse_quadratic(share * matrix, q)
        if not (matrix.nnz if is_sparse(matrix) else matrix.any()):
            return Quadratic(None, q)
        return Quadratic(share * (matrix if matrix.ndim else _multiple_of_identity(float(matrix), len(q))), q)

    return term


def _multiple_of_identity(factor: float, size: int) -> Any:
    # A negative factor leaves -0.0 off the diagonal, and the fingerprints of stored runs cover that.
    if size <= LARGE or factor < 0:
        return factor * np.eye(size)
    from scipy.sparse import eye_array

    return factor * eye_array(size, format="csr")


def _sparse_quadratic(matrix: Any, q: Array) -> SparseQuadratic:
    from scipy.sparse import diags_array

    if not matrix.ndim:
        return SparseQuadratic(np.full(len(q), matrix), None, None, None, q)
    diagonal = matrix.diagonal()
    rest = (matrix - diags_array(diagonal)).tocsr()
    rest.eliminate_zeros()
    if not rest.nnz:
        return SparseQuadratic(diagonal, None, None, None, q)
    return SparseQuadratic(diagonal, rest.data, rest.indices, rest.indptr, q)


def _norm(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    entry.allow("kind", "weight")
    weight, kind = entry.number("weight", 1.0), Ridge if entry.text("kind") == "l2" else Absolute

    def term(share: float) -> Term:
        weights = np.full(variables.size, share * weight)
        weights[variables.intercepts()] = 0.0
        return kind(weights)

    return term


def _data(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    rows = sources.data.read(entry, variables)
    if sources.guard is not None:
        sources.guard.enforce(rows.records)
    sources.data.count(sources.site, rows, entry)
    return rows.term


def _expression(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    entry.allow("kind", "f")
    text = variables.formula(entry, "f", sources.parameters)
    return lambda share: Expression(text, share)


def _python(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    def read() -> tuple[str, bool]:
        key, is_smooth = sources.library.read_term(entry)
        return sources.library.restrict(key, variables.places), is_smooth

    entry.allow("kind", "ref", "size", *PARTS)
    key, is_smooth = sources.library.once(entry, read)
    if "size" in entry:
        variables.claim(entry.whole("size"), entry, "size")
    return lambda share: Custom(key, share, is_smooth)


def _cvxpy(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    def read() -> tuple[str, int]:
        model, size = read_cvxpy(entry)
        key = f"its CVXPY model {len(sources.library.objects) + 1}"
        sources.library.add(key, model, is_term=True)
        return sources.library.restrict(key, variables.places), size

    entry.allow("kind", "problem", "variable")
    key, size = sources.library.once(entry, read)
    variables.claim(size, entry, "variable")
    return lambda share: Custom(key, share, is_smooth=False)


def _casadi(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    return read_casadi(entry, variables, sources.parameters, sources.library)


_KINDS = {
    "quadratic": _quadratic,
    **dict.fromkeys(DATA_KINDS, _data),
    "l2": _norm,
    "l1": _norm,
    "expression": _expression,
    "python": _python,
    "cvxpy": _cvxpy,
    "casadi": _casadi,
}
