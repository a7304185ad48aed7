"""The total problem's curvature, taken apart so that it turns a gradient into a distance."""

import numpy as np

from ..arrays import EPSILON, Array, absolute, add, rescale
from .census import Census, Trait
from .survey import Survey

# Eigenvalues this far below the largest cannot be told from zero.
NEGLIGIBLE = 2e-14


def split(matrix: Array, scale: float | None = None) -> tuple[Array, Array, Array]:
    """A symmetric matrix's nonzero eigenvalues, their eigenvectors, and a basis of its null space."""
    values, vectors = np.linalg.eigh(matrix)
    sizes = np.abs(values)
    nonzero = sizes > NEGLIGIBLE * (sizes.max(initial=0.0) if scale is None else scale)
    return values[nonzero], vectors[:, nonzero], vectors[:, ~nonzero]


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
        size = len(units)
        bound = rescale(most_curved, units)
        held = add(equalities, firm)
        self.is_held = held is not None
        self._equalities = equalities
        if held is None:
            self._held_inverse, free = np.zeros((size, size)), np.eye(size)
        else:
            values, vectors, free = split(held)
            self._held_inverse = (vectors / values) @ vectors.T

        self._free = free
        values, vectors, flat = split(free.T @ bound @ free, _magnitude(bound))
        self.flat = free @ flat
        curved = free @ vectors
        if hessian is not most_curved:
            values, vectors = np.linalg.eigh(curved.T @ self.hessian @ curved)
            curved = curved @ vectors
        least, negligible = values.min(initial=np.inf), max(NEGLIGIBLE * _magnitude(self.hessian), 1e-250)
        self.is_saddle = bool(least < -negligible)
        self.has_levelled_off = bool(abs(least) <= negligible)
        self.is_fading = hessian is not most_curved and bool(least < 1e-10 * _magnitude(bound))
        self.inverse = (curved / np.maximum(np.abs(values), negligible)) @ curved.T
        self._sensitivity = np.linalg.norm(self.inverse, axis=0)

    def step(self, force: Array, offset: Array) -> Array:
        """The move that meets the held constraints and then cancels the force."""
        onto = -self._held_inverse @ offset
        return onto - self.inverse @ (force + self.hessian @ onto)

    def multiplier_change(self, force: Array) -> float:
        """How far the held constraints' multipliers must move to absorb their part of the force."""
        return float(np.sqrt(abs(force @ self._held_inverse @ force)))

    def absorb(self, force: Array) -> tuple[Array, Array]:
        """The part of a force that held constraints cannot take up, and the shift of their multipliers."""
        return self._free @ (force @ self._free), -self._held_inverse @ force

    def noise(self, force_size: Array) -> float:
        """How far `step` is thrown by the rounding of forces of this size."""
        return EPSILON * float(np.linalg.norm(self._sensitivity * force_size))

    def is_convex(self, hessian: Array) -> bool:
        """Whether a Hessian is positive semidefinite wherever the equalities let x move."""
        scaled = rescale(hessian, self.units)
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
    return NewtonModel(hessian, most_curved, survey.equalities, survey.firm, units)


def _magnitude(matrix: Array) -> float:
    """A cheap upper bound of the largest eigenvalue."""
    return float(min(np.linalg.norm(matrix), np.abs(matrix).sum(axis=0).max()))
