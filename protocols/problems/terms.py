"""The kinds of term that a cost is made of."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from msgspec import Struct

from ..arrays import Array, Indices
from ..matrices import Matrix, dense
from .blocks import BlockRows
from .cox import Cox
from .formula import parse
from .likelihoods import Binomial, Gaussian, Likelihood, Poisson
from .power import PowerFlow


class _Term(Struct, frozen=True, tag=True, array_like=True):
    @property
    def is_quadratic(self) -> bool:
        """Whether the Hessian is the same everywhere."""
        return True


class Quadratic(_Term, frozen=True):
    """½x'Qx + q'x, with Q symmetric. None stands for a zero Q."""

    Q: Matrix
    q: Array

    def value(self, x: Array) -> float:
        return float(self.q @ x if self.Q is None else (0.5 * (self.Q @ x) + self.q) @ x)

    def gradient(self, x: Array) -> Array:
        gradient: Array = self.q if self.Q is None else self.Q @ x + self.q
        return gradient

    def hessian(self, x: Array) -> Array | None:
        return None if self.Q is None else dense(self.Q)


class SparseQuadratic(_Term, frozen=True):
    """½x'Qx + q'x, with Q given as its diagonal and, in compressed rows, the rest."""

    diagonal: Array
    values: Array | None
    indices: Indices | None
    pointers: Indices | None
    q: Array

    def off_diagonal(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values, self.indices, self.pointers), shape=(len(self.q),) * 2)

    def value(self, x: Array) -> float:
        return 0.5 * float((self.gradient(x) + self.q) @ x)

    def gradient(self, x: Array) -> Array:
        gradient = self.diagonal * x + self.q
        return gradient if self.values is None else gradient + self.off_diagonal() @ x

    def hessian(self, x: Array) -> Array:
        return np.diag(self.diagonal) + (0 if self.values is None else self.off_diagonal().toarray())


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
        return self.weight * (self.misfits(x) @ self.rows)

    def misfits(self, x: Array) -> Array:
        return self.rows @ x - self.targets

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
        gradient: Array = self.misfits(x).dot(self.rows)
        return gradient if self.weight == 1 else self.weight * gradient

    def misfits(self, x: Array) -> Array:
        # The cap keeps the exponential finite, and changes no digit that a double can hold.
        return self.labels / (-1.0 - np.exp(np.minimum(self._margins(x), 709.0)))

    def hessian(self, x: Array) -> Array:
        root = np.exp(-0.5 * np.abs(self._margins(x)))
        weighted = self.rows * (root / (1 + root * root))[:, None]
        hessian: Array = self.weight * (weighted.T @ weighted)
        return hessian

    def _margins(self, x: Array) -> Array:
        margins: Array = self.labels * self.rows.dot(x)
        return margins


class Expression(_Term, frozen=True):
    """weight × a formula."""

    text: str
    weight: float

    @property
    def is_quadratic(self) -> bool:
        degree = parse(self.text).degree
        return degree is not None and degree <= 2

    def value(self, x: Array) -> float:
        return self.weight * parse(self.text).value(x)

    def gradient(self, x: Array) -> Array:
        return self.weight * parse(self.text).gradient(x)

    def hessian(self, x: Array) -> Array:
        return self.weight * parse(self.text).hessian(x)


class Absolute(_Term, frozen=True):
    """Σ weights[k] |x[k]|."""

    weights: Array


class Custom(_Term, frozen=True):
    """weight × the user's own code. Only its key travels: the code must be at the agent already."""

    key: str
    weight: float
    is_smooth: bool


class Symbolic(Custom, frozen=True):
    """A `Model` in the user's own code. Its numbers are here, so they can change while the code stays."""

    parameters: Array
    lower: Array
    upper: Array
    places: Indices | None
    """The part of x that it applies to, if not the whole."""


class Constant(_Term, frozen=True):
    """A cost that does not depend on x."""

    weight: float

    def value(self, x: Array) -> float:
        return self.weight

    def gradient(self, x: Array) -> Array:
        return np.zeros(len(x))

    def hessian(self, x: Array) -> None:
        return None


Term = (
    Quadratic
    | SparseQuadratic
    | Ridge
    | LeastSquares
    | Logistic
    | Expression
    | Absolute
    | Custom
    | BlockRows
    | Symbolic
    | Constant
    | PowerFlow
    | Gaussian
    | Binomial
    | Poisson
    | Cox
)
DATA_TERMS = (LeastSquares, Logistic, Likelihood)


def has_models(terms: Iterable[Term]) -> bool:
    """Whether `Cost.models` will have any. This needs none of the user's code."""
    return any(isinstance(term, Symbolic | PowerFlow) for term in terms)
