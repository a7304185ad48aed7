"""The `cost` of an agent or of `[common]`."""

from collections.abc import Callable

import numpy as np

from ..protocols.arrays import Array
from ..protocols.model.costs import Quadratic, Ridge, Term
from .data import DATA_KINDS, DataSets
from .fields import Fields
from .variables import Variables

PendingTerm = Callable[[float], Term]
"""Makes a given share of a term, once the whole scenario has been read."""


def read_cost(owner: Fields, variables: Variables, data: DataSets) -> list[PendingTerm]:
    terms = []
    for entry in owner.tables("cost"):
        kind = entry.choice("kind", [*_KINDS, *DATA_KINDS])
        terms.append(
            data.read(entry, variables).term if kind in DATA_KINDS else _KINDS[kind](entry, variables)
        )
    return terms


def symmetric(entry: Fields, key: str, matrix: Array) -> Array:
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


def _quadratic(entry: Fields, variables: Variables) -> PendingTerm:
    entry.allow("kind", "Q", "q")
    if "Q" not in entry and "q" not in entry:
        entry.fail("", "a quadratic cost needs Q, q or both")
    matrix = entry.array("Q", 0.0)
    if matrix.ndim:
        matrix = symmetric(entry, "Q", matrix)
        variables.claim(len(matrix), entry, "Q")
    linear = variables.vector(entry, "q", 0.0)

    def term(share: float) -> Term:
        full = (
            None if not matrix.any() else share * (matrix if matrix.ndim else matrix * np.eye(variables.size))
        )
        return Quadratic(full, share * variables.expand(linear))

    return term


def _l2(entry: Fields, variables: Variables) -> PendingTerm:
    entry.allow("kind", "weight")
    weight = entry.number("weight", 1.0)

    def term(share: float) -> Term:
        weights = np.full(variables.size, share * weight)
        if variables.has_intercept:
            weights[-1] = 0.0
        return Ridge(weights)

    return term


_KINDS = {"quadratic": _quadratic, "l2": _l2}
