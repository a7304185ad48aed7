"""Costs that are minus the log-likelihood of a regression, over rows with weights and offsets."""

import math
from typing import ClassVar, Self

import numpy as np
from msgspec import Struct, structs

from ..arrays import Array
from .design import Design


class Likelihood(Struct, frozen=True, tag=True, array_like=True, dict=True):
    """weight × a cost of the predictors η = design x + offsets."""

    kind: ClassVar[str]
    design: Design
    targets: Array
    weights: Array
    offsets: Array
    weight: float

    @property
    def is_quadratic(self) -> bool:
        return False

    @property
    def rows(self) -> Array:
        return self.design.written_out()

    def with_design(self, design: Design) -> Self:
        return structs.replace(self, design=design)

    def value(self, x: Array) -> float:
        return self.weight * float(self.weights @ self._losses(self._predictors(x)))

    def misfits(self, x: Array) -> Array:
        """The slope of the cost in each predictor, without `weight`."""
        return self.weights * self._slopes(self._predictors(x))

    def gradient(self, x: Array) -> Array:
        return self.weight * self.design.sums(self.misfits(x))

    def hessian(self, x: Array, basis: Array | None = None) -> Array:
        return self.weight * self.design.gram(self.weights * self._curvatures(self._predictors(x)), basis)

    def deviance(self, x: Array) -> float:
        return 2 * self.value(x)

    def constant(self) -> float:
        """The part of −2 log L that the deviance leaves out, and that no fitted parameter enters."""
        return 0.0

    def pattern(self) -> Self:
        """The term with only what decides whether it has one minimum: no weights, offsets or sizes."""
        return structs.replace(self, weights=np.ones(len(self.design)), offsets=np.zeros(len(self.design)))

    def leanings(self, direction: Array) -> tuple[Array, Array]:
        """How far each row's fit gains, and loses, far along a direction. Neither is negative."""
        moves = self.design.times(direction)
        return 0 * moves, np.abs(moves)

    def _predictors(self, x: Array) -> Array:
        return self.design.times(x) + self.offsets

    def _losses(self, predictors: Array) -> Array:
        raise NotImplementedError

    def _slopes(self, predictors: Array) -> Array:
        raise NotImplementedError

    def _curvatures(self, predictors: Array) -> Array:
        raise NotImplementedError


class Gaussian(Likelihood, frozen=True):
    """½ Σ w (η − y)². A weight is a precision: the row's variance is σ² / w."""

    kind: ClassVar[str] = "least-squares"

    @property
    def is_quadratic(self) -> bool:
        return True

    def constant(self) -> float:
        return -self.weight * float(np.log(self.weights).sum())

    def _losses(self, predictors: Array) -> Array:
        return 0.5 * (predictors - self.targets) ** 2

    def _slopes(self, predictors: Array) -> Array:
        return predictors - self.targets

    def _curvatures(self, predictors: Array) -> Array:
        return np.ones(len(predictors))


class Binomial(Likelihood, frozen=True):
    """Σ w log(1 + exp(−y η)), for y = ±1."""

    kind: ClassVar[str] = "logistic"

    def leanings(self, direction: Array) -> tuple[Array, Array]:
        moves = self.targets * self.design.times(direction)
        return np.maximum(moves, 0.0), np.maximum(-moves, 0.0)

    def _losses(self, predictors: Array) -> Array:
        return np.logaddexp(0.0, -self.targets * predictors)

    def _slopes(self, predictors: Array) -> Array:
        # The cap keeps the exponential finite, and changes no digit that a double can hold.
        return self.targets / (-1.0 - np.exp(np.minimum(self.targets * predictors, 709.0)))

    def _curvatures(self, predictors: Array) -> Array:
        odds = np.exp(-np.abs(predictors))
        variances: Array = odds / (1 + odds) ** 2
        return variances


class Poisson(Likelihood, frozen=True):
    """Σ w (exp(η) − y η)."""

    kind: ClassVar[str] = "poisson"

    def deviance(self, x: Array) -> float:
        predictors, counts = self._predictors(x), self.targets
        gaps = predictors - _log_or_zero(counts)
        parts = np.where(counts > 0, counts * (np.expm1(gaps) - gaps), np.exp(predictors))
        return 2 * self.weight * float(self.weights @ parts)

    def constant(self) -> float:
        counts, places = np.unique(self.targets, return_inverse=True)
        factorials = np.array([math.lgamma(count + 1) for count in counts.tolist()])
        saturated = counts - counts * _log_or_zero(counts) + factorials
        return 2 * self.weight * float(self.weights @ saturated[places])

    def pattern(self) -> Self:
        return structs.replace(super().pattern(), targets=np.sign(self.targets))

    def leanings(self, direction: Array) -> tuple[Array, Array]:
        moves = self.design.times(direction)
        gains = np.where(self.targets > 0, 0.0, np.maximum(-moves, 0.0))
        return gains, np.abs(moves) - gains

    def _losses(self, predictors: Array) -> Array:
        return np.exp(predictors) - self.targets * predictors

    def _slopes(self, predictors: Array) -> Array:
        return np.exp(predictors) - self.targets

    def _curvatures(self, predictors: Array) -> Array:
        return np.exp(predictors)


def _log_or_zero(counts: Array) -> Array:
    return np.log(np.where(counts > 0, counts, 1.0))
