"""The `cost` of an agent or of `[common]`."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ..protocols.arrays import Array
from ..protocols.model.terms import Absolute, Custom, Expression, Quadratic, Ridge, Term
from .code import Library
from .cvxpy_model import read_cvxpy
from .data import DATA_KINDS, DataSets
from .fields import Fields
from .variables import Variables

PendingTerm = Callable[[float], Term]
"""Makes a given share of a term, once the whole scenario has been read."""


class Sources(NamedTuple):
    """What the terms of one scenario have in common."""

    data: DataSets
    library: Library


def read_cost(
    owner: Fields, variables: Variables, sources: Sources, kinds: Collection[str] = ()
) -> list[PendingTerm]:
    """`kinds` narrows what is allowed."""
    return [
        _KINDS[entry.choice("kind", kinds or _KINDS)](entry, variables, sources)
        for entry in owner.tables("cost")
    ]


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


def _quadratic(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    entry.allow("kind", "Q", "q")
    if "Q" not in entry and "q" not in entry:
        entry.fail("", "a quadratic cost needs Q, q or both")
    matrix = entry.array("Q", 0.0)
    if matrix.ndim:
        matrix = _symmetric(entry, "Q", matrix)
        variables.claim(len(matrix), entry, "Q")
    linear = variables.vector(entry, "q", 0.0)

    def term(share: float) -> Term:
        full = (
            None if not matrix.any() else share * (matrix if matrix.ndim else matrix * np.eye(variables.size))
        )
        return Quadratic(full, share * variables.expand(linear))

    return term


def _norm(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    entry.allow("kind", "weight")
    weight, kind = entry.number("weight", 1.0), Ridge if entry.text("kind") == "l2" else Absolute

    def term(share: float) -> Term:
        weights = np.full(variables.size, share * weight)
        if variables.has_intercept:
            weights[-1] = 0.0
        return kind(weights)

    return term


def _data(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    return sources.data.read(entry, variables).term


def _expression(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    entry.allow("kind", "f")
    text = variables.formula(entry, "f")
    return lambda share: Expression(text, share)


def _python(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    key, is_smooth = sources.library.read_term(entry)
    if "size" in entry:
        variables.claim(entry.whole("size"), entry, "size")
    return lambda share: Custom(key, share, is_smooth)


def _cvxpy(entry: Fields, variables: Variables, sources: Sources) -> PendingTerm:
    model, size = read_cvxpy(entry)
    variables.claim(size, entry, "variable")
    key = f"its CVXPY model {len(sources.library.objects) + 1}"
    sources.library.add(key, model, is_term=True)
    return lambda share: Custom(key, share, is_smooth=False)


_KINDS = {
    "quadratic": _quadratic,
    **dict.fromkeys(DATA_KINDS, _data),
    "l2": _norm,
    "l1": _norm,
    "expression": _expression,
    "python": _python,
    "cvxpy": _cvxpy,
}
