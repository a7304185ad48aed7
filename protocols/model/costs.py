"""Cost terms. An agent's cost is their sum."""

import numpy as np
from msgspec import Struct

from ..arrays import Array, add, rescale, unit_diagonal


class _Term(Struct, frozen=True, tag=True, array_like=True):
    @property
    def is_quadratic(self) -> bool:
        """Whether the Hessian is the same everywhere."""
        return True


class Quadratic(_Term, frozen=True):
    """½x'Qx + q'x, with Q symmetric. None stands for a zero Q."""

    Q: Array | None
    q: Array

    def value(self, x: Array) -> float:
        return float(self.q @ x if self.Q is None else (0.5 * (self.Q @ x) + self.q) @ x)

    def gradient(self, x: Array) -> Array:
        return self.q if self.Q is None else self.Q @ x + self.q

    def hessian(self, x: Array) -> Array | None:
        return self.Q


class Ridge(_Term, frozen=True):
    """½ Σ weights[k] x[k]²."""

    weights: Array

    def value(self, x: Array) -> float:
        return 0.5 * float(self.weights @ (x * x))

    def gradient(self, x: Array) -> Array:
        return self.weights * x

    def hessian(self, x: Array) -> Array:
        return np.diag(self.weights)


class LeastSquares(_Term, frozen=True):
    """(weight/2)‖rows x − targets‖²."""

    rows: Array
    targets: Array
    weight: float

    def value(self, x: Array) -> float:
        misfit = self.rows @ x - self.targets
        return 0.5 * self.weight * float(misfit @ misfit)

    def gradient(self, x: Array) -> Array:
        # Going through the rows, not their Gram matrix, keeps the condition number from squaring.
        return self.weight * ((self.rows @ x - self.targets) @ self.rows)

    def hessian(self, x: Array) -> Array:
        return self.weight * (self.rows.T @ self.rows)


class Logistic(_Term, frozen=True):
    """weight Σ log(1 + exp(−y a'x)) over the rows a and their labels y = ±1."""

    rows: Array
    labels: Array
    weight: float

    @property
    def is_quadratic(self) -> bool:
        return False

    def value(self, x: Array) -> float:
        return self.weight * float(np.logaddexp(0.0, -self._margins(x)).sum())

    def gradient(self, x: Array) -> Array:
        miss_chance = np.exp(-np.logaddexp(0.0, self._margins(x)))
        gradient: Array = -self.weight * ((self.labels * miss_chance) @ self.rows)
        return gradient

    def hessian(self, x: Array) -> Array:
        root = np.exp(-0.5 * np.abs(self._margins(x)))
        weighted = self.rows * (root / (1 + root * root))[:, None]
        hessian: Array = self.weight * (weighted.T @ weighted)
        return hessian

    def _margins(self, x: Array) -> Array:
        return self.labels * (self.rows @ x)


Term = Quadratic | Ridge | LeastSquares | Logistic


class Cost:
    """A sum of terms on n variables. It computes the constant part of its Hessian once."""

    def __init__(self, terms: list[Term], size: int) -> None:
        self.size = size
        self._terms = terms
        self._varying = [term for term in terms if not term.is_quadratic]
        self.has_matrices = has_matrices(terms)
        self.fixed_hessian: Array | None = None
        for term in terms:
            if term.is_quadratic:
                self.fixed_hessian = add(self.fixed_hessian, term.hessian(np.zeros(size)))

    @property
    def is_quadratic(self) -> bool:
        return not self._varying

    def value(self, x: Array) -> float:
        return sum((term.value(x) for term in self._terms), 0.0)

    def gradient(self, x: Array) -> Array:
        total = np.zeros(self.size)
        for term in self._terms:
            total += term.gradient(x)
        return total

    def varying_hessian(self, x: Array) -> Array | None:
        total = None
        for term in self._varying:
            total = add(total, term.hessian(x))
        return total

    def hessian(self, x: Array) -> Array:
        total = add(self.fixed_hessian, self.varying_hessian(x))
        return np.zeros((self.size, self.size)) if total is None else total


def has_matrices(terms: list[Term]) -> bool:
    return any(isinstance(term, Quadratic) and term.Q is not None for term in terms)


def is_convex(terms: list[Term], size: int) -> bool:
    """Whether the terms' sum is convex. Only a `Quadratic` can spoil that."""
    if not has_matrices(terms):
        return True
    hessian = Cost(terms, size).fixed_hessian
    assert hessian is not None
    if hessian[np.diagonal(hessian) == 0].any():
        return False
    scaled = rescale(hessian, unit_diagonal(hessian))
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] >= -1e-12 * size)
