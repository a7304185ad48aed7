"""The total problem's curvature, taken apart into held, curved and flat directions."""

import numpy as np

from ...arrays import Array, absolute, add, is_definite, is_diagonal, rescale
from ...lapack import lapack
from .census import Census, Shape
from .survey import Survey

# Eigenvalues this far below the largest cannot be told from zero.
NEGLIGIBLE = 2e-14
_FADING = 1e-10


def split(matrix: Array, scale: float | None = None) -> tuple[Array, Array, Array]:
    """A symmetric matrix's nonzero eigenvalues, their eigenvectors, and a basis of its null space."""
    values, vectors = np.linalg.eigh(matrix)
    sizes = np.abs(values)
    nonzero = sizes > NEGLIGIBLE * (sizes.max(initial=0.0) if scale is None else scale)
    return values[nonzero], vectors[:, nonzero], vectors[:, ~nonzero]


def null_space(matrix: Array) -> Array:
    """A basis of the directions in which a positive semidefinite matrix is zero."""
    if is_definite(matrix - 10 * NEGLIGIBLE * _magnitude(matrix) * np.eye(len(matrix))):
        return np.zeros((len(matrix), 0))
    return split(matrix)[2]


def _free_directions(gram: Array | None, size: int) -> np.ndarray:
    """A basis of the directions that constraints leave free or, for bounds alone, a mask."""
    if gram is None or is_diagonal(gram):
        return np.ones(size, bool) if gram is None else np.diagonal(gram) <= 0
    return split(gram)[2]


def _invert_clearly_definite(hessian: Array, free: np.ndarray, least: float) -> Array | None:
    """The inverse within the free directions, if the curvature is above `least` in all of them."""
    if not (free.any() and least > 1e-200):
        return None
    factor, failed = lapack.dpotrf(hessian[np.ix_(free, free)] if free.ndim == 1 else free.T @ hessian @ free)
    if failed:
        return None
    upper = lapack.dpotri(factor)[0]
    within: Array = upper + np.triu(upper, 1).T
    if not least * _magnitude(within) < 1:
        return None
    if free.ndim == 2:
        return np.asarray(free @ within @ free.T)
    inverse = np.zeros(hessian.shape)
    inverse[np.ix_(free, free)] = within
    return inverse


class Curvature:
    """In the coordinates x / units. Flatness is judged by `most_curved`, the curvature that the
    cost can have."""

    def __init__(self, hessian: Array, most_curved: Array, held: Array | None, units: Array) -> None:
        self.units, self.held = units, held
        self.hessian = rescale(hessian, units)
        bound = self.hessian if hessian is most_curved else rescale(most_curved, units)
        self.flat = np.zeros((len(units), 0))
        self.is_fading = False
        """Whether the cost is levelling off, as a logistic one does on separable classes."""
        free = _free_directions(held, len(units))
        inverse = _invert_clearly_definite(self.hessian, free, _FADING * _magnitude(bound))
        self.inverse = self._take_apart(bound, free) if inverse is None else inverse

    def _take_apart(self, bound: Array, free: np.ndarray) -> Array:
        """The inverse within the curved directions."""
        free = np.eye(len(bound))[:, free] if free.ndim == 1 else free
        values, vectors, flat = split(free.T @ bound @ free, _magnitude(bound))
        self.flat, curved = free @ flat, free @ vectors
        if self.hessian is not bound:
            values, vectors = np.linalg.eigh(curved.T @ self.hessian @ curved)
            curved = curved @ vectors
            self.is_fading = bool(abs(values.min(initial=np.inf)) < _FADING * _magnitude(bound))
        negligible = max(NEGLIGIBLE * _magnitude(self.hessian), 1e-250)
        return np.asarray((curved / np.maximum(np.abs(values), negligible)) @ curved.T)

    def reach(self, forces: Array) -> Array:
        """In plain units: how far forces of this size would move the point along its curved directions."""
        return np.asarray(np.abs(self.inverse) @ (forces * self.units) * self.units)


def curvature_at(census: Census, survey: Survey, units: Array) -> Curvature:
    bend = survey.bend * np.eye(len(units))
    hessian = most_curved = census.most_curved + bend
    current = add(census.fixed_hessian, survey.hessian)
    if survey.hessian is not None and current is not None:
        hessian = current + bend
        if census.has(Shape.GENERAL | Shape.CURVES):
            # What is curved now is not flat, whatever the census saw. What it saw counts at today's scale.
            now, before = absolute(hessian), absolute(most_curved)
            sizes = [_magnitude(rescale(matrix, units)) for matrix in (now, before)]
            most_curved = now + before * (sizes[0] / sizes[1] if min(sizes) > 0 else 1.0)
    pins = np.diag(survey.pins) if survey.pins.any() else None
    return Curvature(hessian, most_curved, add(survey.held, pins), units)


def _magnitude(matrix: Array) -> float:
    """A cheap upper bound of the largest eigenvalue."""
    return float(min(np.linalg.norm(matrix), np.abs(matrix).sum(axis=0).max()))
