"""The total problem's curvature, taken apart so that it turns a gradient into a distance."""

import numpy as np
from scipy.linalg import lapack

from ..arrays import EPSILON, Array, absolute, add, is_definite, is_diagonal, rescale, times
from .census import Census, Trait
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


class Held:
    """The constraints that hold a point in place, from Σ normal normal'."""

    def __init__(self, gram: Array | None, size: int) -> None:
        self.gram = gram
        self.free: np.ndarray
        """A basis of the directions that they leave free or, for bounds alone, a mask."""
        if gram is None or is_diagonal(gram):
            diagonal = np.zeros(size) if gram is None else np.diagonal(gram)
            self._inverse, self.free = 1 / np.where(diagonal > 0, diagonal, np.inf), diagonal <= 0
        else:
            values, vectors, self.free = split(gram)
            self._inverse = (vectors / values) @ vectors.T

    def undo(self, total: Array) -> Array:
        """The shortest vector v for which Σ normal normal' v cancels the held part of `total`."""
        return -times(total, self._inverse)

    def multiplier_change(self, force: Array) -> float:
        """How far the multipliers must move to absorb their part of the force."""
        return float(np.sqrt(abs(self.undo(force) @ force)))

    def mismatch(self, offset: Array, offset_square: float) -> float:
        """What is left of their distances after the best move, if a direction is free for it to hide in."""
        if not self.free.any():
            return 0.0
        return float(np.sqrt(max(offset_square + float(self.undo(offset) @ offset), 0.0)))

    def unresisted(self, force: Array) -> Array:
        """The part of a force that they cannot take up."""
        return np.asarray(force * self.free if self.free.ndim == 1 else self.free @ (force @ self.free))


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


class NewtonModel:
    """Splits space into directions that constraints hold, curved ones, and flat ones.

    Everything is in the coordinates x / units. Flatness is judged by `most_curved`, the
    curvature that the cost can have, so a logistic cost that has levelled off on its way to
    infinity does not pass for a flat valley of minimizers.
    """

    def __init__(
        self, hessian: Array, most_curved: Array, equalities: Array | None, firm: Array | None, units: Array
    ) -> None:
        self.units = units
        self.hessian = rescale(hessian, units)
        bound = self.hessian if hessian is most_curved else rescale(most_curved, units)
        self.held = Held(add(equalities, firm), len(units))
        self._equalities = equalities
        self.flat = np.zeros((len(units), 0))
        self.is_saddle = self.has_levelled_off = self.is_fading = False
        inverse = _invert_clearly_definite(self.hessian, self.held.free, _FADING * _magnitude(bound))
        self.inverse = self._take_apart(bound) if inverse is None else inverse
        self._sensitivity = np.linalg.norm(self.inverse, axis=0)

    def _take_apart(self, bound: Array) -> Array:
        """The inverse within the curved directions, with a note of what is wrong with the others."""
        free = np.eye(len(bound))[:, self.held.free] if self.held.free.ndim == 1 else self.held.free
        values, vectors, flat = split(free.T @ bound @ free, _magnitude(bound))
        self.flat, curved = free @ flat, free @ vectors
        if self.hessian is not bound:
            values, vectors = np.linalg.eigh(curved.T @ self.hessian @ curved)
            curved = curved @ vectors
        least, negligible = values.min(initial=np.inf), max(NEGLIGIBLE * _magnitude(self.hessian), 1e-250)
        self.is_saddle = bool(least < -negligible)
        self.has_levelled_off = bool(abs(least) <= negligible)
        self.is_fading = self.hessian is not bound and bool(least < _FADING * _magnitude(bound))
        return np.asarray((curved / np.maximum(np.abs(values), negligible)) @ curved.T)

    def step(self, force: Array, offset: Array) -> Array:
        """The move that meets the held constraints and then cancels the force."""
        onto = self.held.undo(offset)
        return onto - self.inverse @ (force + self.hessian @ onto)

    def reach(self, forces: Array) -> Array:
        """In plain units: how far forces of this size would move the point along its curved directions."""
        return np.asarray(np.abs(self.inverse) @ (forces * self.units) * self.units)

    def noise(self, force_size: Array) -> float:
        """How far `step` is thrown by the rounding of forces of this size."""
        return EPSILON * float(np.linalg.norm(self._sensitivity * force_size))

    def is_convex(self, hessian: Array) -> bool:
        """Whether a Hessian is positive semidefinite wherever the equalities let x move."""
        scaled = rescale(hessian, self.units)
        if is_definite(scaled + 100 * NEGLIGIBLE * _magnitude(scaled) * np.eye(len(scaled))):
            return True
        free = np.eye(len(scaled)) if self._equalities is None else split(self._equalities)[2]
        return bool(split(free.T @ scaled @ free, 100 * _magnitude(scaled))[0].min(initial=0.0) >= 0)


def model_at(census: Census, survey: Survey, units: Array) -> NewtonModel:
    bend = survey.bend * np.eye(len(units))
    hessian = most_curved = census.most_curved + bend
    current = add(census.fixed_hessian, survey.hessian)
    if survey.hessian is not None and current is not None:
        hessian = current + bend
        if census.has(Trait.GENERAL | Trait.CURVES):
            # What is curved now is not flat, whatever the census saw. What it saw counts at today's scale.
            now, before = absolute(hessian), absolute(most_curved)
            sizes = [_magnitude(rescale(matrix, units)) for matrix in (now, before)]
            most_curved = now + before * (sizes[0] / sizes[1] if min(sizes) > 0 else 1.0)
    pins = np.diag(survey.pins) if survey.pins.any() else None
    return NewtonModel(hessian, most_curved, survey.equalities, add(survey.firm, pins), units)


def constraints_of(survey: Survey, model: NewtonModel) -> Held:
    """The model's held constraints without its kinks, which bear only so much force."""
    return Held(add(survey.equalities, survey.firm), len(model.units)) if survey.pins.any() else model.held


def _magnitude(matrix: Array) -> float:
    """A cheap upper bound of the largest eigenvalue."""
    return float(min(np.linalg.norm(matrix), np.abs(matrix).sum(axis=0).max()))
