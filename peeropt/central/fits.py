"""New variables in which the data columns of all sites are centred and orthonormal.

A time stamp is all but parallel to the intercept, and a year to its square. Their A'A has lost the fit.
"""

from typing import Any, NamedTuple

import numpy as np
from msgspec import structs
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..protocols.arrays import EPSILON, Array, Indices
from ..protocols.problems.cox import Cox
from ..protocols.problems.design import Design
from ..protocols.problems.likelihoods import Binomial, Gaussian, Likelihood, Poisson
from ..protocols.problems.terms import LeastSquares, Logistic
from .whole import UnsolvedError

DataTerm = LeastSquares | Logistic | Gaussian | Binomial | Poisson | Cox

_MOST_COLUMNS = 2_000
_MOST_ENTRIES = 200_000_000
# The error of a sum of rounded products, in units of ε times the sum of their sizes.
_ROUNDING = 4.0


class Fit(NamedTuple):
    """Data terms that have columns in common, over new variables w. The old ones are `basis` w."""

    columns: Indices
    terms: list[DataTerm]
    basis: Array
    inverse: Array
    column_sizes: Array
    """The largest entry of each column as it came."""

    def gap(self, first: Array, second: Array) -> float:
        """How far two points' fitted values differ beyond rounding, as a share of the data's spread."""
        one, other = first[self.columns], second[self.columns]
        move, point = self.inverse @ (one - other), self.inverse @ other
        apart = np.concatenate([term.rows @ move for term in self.terms])
        fitted = np.concatenate([term.rows @ point for term in self.terms])
        wanted = np.concatenate(list(map(_wanted, self.terms)))
        rounding = _ROUNDING * EPSILON * self.column_sizes @ np.abs(other)
        spread = max(wanted.std(), fitted.std()) if np.ptp(wanted) else np.abs(wanted).max()
        return float(max(np.sqrt(np.mean(apart**2)) - rounding, 0.0) / (spread or 1.0))


def whitened(data: list[tuple[Indices, DataTerm]], stiffness: Array) -> list[Fit]:
    """`data` has each term with its agent's variables, and `stiffness` the other costs' curvature in each."""
    used = [(own[term.rows.any(axis=0)], term) for own, term in data]
    labels = _groups([columns for columns, _ in used], len(stiffness))
    groups: dict[int, list[tuple[Indices, DataTerm]]] = {}
    for label, entry in zip(labels, used, strict=True):
        groups.setdefault(label, []).append(entry)
    return [_fit(group, stiffness) for group in groups.values()]


def _groups(columns: list[Indices], size: int) -> list[int]:
    terms = np.repeat(size + np.arange(len(columns)), list(map(len, columns)))
    ends = (terms, np.concatenate([terms[:0], *columns]))
    links = sparse.coo_array((np.ones(len(terms)), ends), shape=(size + len(columns),) * 2)
    return list(connected_components(links, directed=False)[1][size:])


def _fit(group: list[tuple[Indices, DataTerm]], stiffness: Array) -> Fit:
    columns = np.unique(np.concatenate([own for own, _ in group]))
    heights = [len(term.rows) for _, term in group]
    if len(columns) > _MOST_COLUMNS or len(columns) * sum(heights) > _MOST_ENTRIES:
        raise UnsolvedError(f"its data, {sum(heights):,} rows of {len(columns):,} columns, is too large")
    table, cuts = np.zeros((sum(heights), len(columns))), np.cumsum(heights)[:-1]
    for strip, (own, term) in zip(np.split(table, cuts), group, strict=True):
        strip[:, np.searchsorted(columns, own)] = term.rows[:, term.rows.any(axis=0)]
    column_sizes, shift = np.abs(table).max(axis=0), _centre(table)
    centring = np.eye(len(columns)) - shift
    weights = np.repeat([abs(term.weight) for _, term in group], heights)
    stack = np.vstack([np.sqrt(weights)[:, None] * table, np.sqrt(stiffness[columns])[:, None] * centring])
    lengths = np.linalg.norm(stack, axis=0)
    lengths[lengths == 0] = 1.0
    _, sizes, turn = np.linalg.svd(np.linalg.qr(stack / lengths, mode="r"))
    # Each entry came with a rounding error of its own size, which centring does not take away.
    noise = EPSILON * np.sqrt(weights.sum()) * np.abs(turn) @ (column_sizes / lengths)
    is_seen = sizes > noise + EPSILON * len(columns)
    sizes = np.where(is_seen, sizes, 1.0)
    basis = turn.T / sizes / lengths[:, None]
    strips = np.split(table @ basis * is_seen, cuts)
    terms = [_with_rows(term, strip) for strip, (_, term) in zip(strips, group, strict=True)]
    inverse = (sizes[:, None] * turn * lengths) @ (np.eye(len(columns)) + shift)
    return Fit(columns, terms, centring @ basis, inverse, column_sizes)


def _wanted(term: DataTerm) -> Array:
    """On the scale of the fitted values."""
    if isinstance(term, Poisson):
        return np.log1p(term.targets)
    return term.labels if isinstance(term, Logistic) else term.targets


def _with_rows(term: DataTerm, rows: Array) -> DataTerm:
    if isinstance(term, Likelihood):
        return term.with_design(Design.of(rows))
    return structs.replace(term, rows=rows)


def _centre(table: Array) -> Array:
    """Centre the table in place, and give the S for which it was multiplied by I − S.

    A column with one value besides 0 is an intercept for the rows that have it: all, a site's, or a class's.
    """
    present, tops = table != 0, table[np.abs(table).argmax(axis=0), np.arange(table.shape[1])]
    is_level = ((table == tops) | ~present).all(axis=0)
    shift, is_done = np.zeros((table.shape[1],) * 2), np.zeros(len(table), bool)
    for column in sorted(np.flatnonzero(is_level), key=lambda column: -present[:, column].sum()):
        rows = present[:, column]
        if not is_done[rows].any():
            means = np.where(is_level, 0.0, table[rows].mean(axis=0))
            table[rows] -= means
            shift[column], is_done = means / tops[column], is_done | rows
    return shift


def basis_of(fits: list[Fit], size: int, inverse: bool = False) -> Any:
    """The sparse matrix that turns all new variables into old ones, or back."""
    others = np.setdiff1d(np.arange(size), np.concatenate([np.arange(0), *(fit.columns for fit in fits)]))
    order = np.concatenate([others, *(fit.columns for fit in fits)]).argsort()
    blocks = [sparse.eye_array(len(others)), *(fit.inverse if inverse else fit.basis for fit in fits)]
    return sparse.csr_array(sparse.block_diag(blocks))[order][:, order]
