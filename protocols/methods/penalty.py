"""How the leader sets ADMM's penalty matrix from the curvature of the whole problem."""

import math

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Array, norm, rescale
from ..brief import Place
from ..checks.judge import Judge
from ..checks.newton import split

import os
_E = lambda k, d: float(os.environ.get(k, d))
_RELAXATION = 0.9
_CAUTIOUS_RELAXATION = _E("CAUT", 0.7)
_IMBALANCE = _E("IMB", 5.0)
_FACTOR = _E("FAC", 4.0)
_NORMAL = _E("NORMAL", 0.0)


class PenaltyTuner:
    """P = c × (the total Hessian + a diagonal brace), where c depends on the graph alone.

    The Hessian makes every direction look alike, whatever the units. The brace stands in
    for the curvature that constraints and linear costs lack. It rises where multipliers
    travel and x does not, and falls where x travels and the multipliers do not.
    """

    def __init__(self, judge: Judge, place: Place, chosen: float | None) -> None:
        self._judge = judge
        self._chosen = chosen
        # The penalty that damps the graph's slowest mode critically.
        sine = math.sqrt(place.gap * (2 - place.gap)) if place.gap < 1 else 1.0
        self._share = _E("C", 1.2) / (place.agents * place.mean_degree * sine) if place.agents > 1 else 1e-3
        self._units = judge.units
        self._hessian = rescale(judge.most_curved, self._units)
        flat = split(self._hessian)[2]
        self._constrained = judge.census.has_constraints
        self._is_singular = flat.size > 0
        self._filler = 0.0 if self._constrained else flat @ flat.T
        self._least_brace = 1e-9 if self._constrained and self._is_singular else 1e-14
        self._brace = np.full(len(self._units), 1.0 if self._constrained and self._is_singular else 1e-14)
        self._sent: Array | None = None

    def __call__(self, gauges: Array) -> Array | None:
        if self._chosen is not None:
            first, self._sent = self._sent is None, gauges
            return np.array([self._chosen, _RELAXATION]) if first else None
        if self._sent is not None:
            # Far from the optimum a logistic cost can look flat, so curvature is given up gradually.
            current = rescale(self._judge.hessian, self._units)
            if np.isfinite(current).all():
                self._hessian = current + 0.05 * (self._hessian - current)
            if self._constrained:
                self._rebalance(gauges[0] / self._units, gauges[1] * self._units / self._share)
        penalty = self._hessian + self._filler + np.diag(self._brace + 1e-14 * np.diagonal(self._hessian))
        if self._sent is not None and _alike(penalty, self._sent):
            return None
        self._sent = penalty
        braced = self._is_singular or np.any(self._brace > np.diagonal(self._hessian))
        relaxation = _CAUTIOUS_RELAXATION if braced else _RELAXATION
        return np.append(self._share * rescale(penalty, 1 / self._units), relaxation)

    def _rebalance(self, moved: Array, pushed: Array) -> None:
        stiffness = np.diagonal(self._hessian) + self._brace
        moved, pushed = moved * np.sqrt(stiffness), pushed / np.sqrt(stiffness)
        largest = max(moved.max(), pushed.max())
        if largest <= 1e-11 * norm(self._judge.point / self._units * np.sqrt(stiffness)):
            return
        stuck = (pushed > _IMBALANCE * moved) & (pushed > 0.1 * largest)
        creeping = (moved > _IMBALANCE * pushed) & (moved > 0.1 * largest)
        self._brace[stuck] += (_FACTOR - 1) * stiffness[stuck]
        self._brace[creeping] = np.maximum(self._brace[creeping] / _FACTOR, self._least_brace)


def _alike(new: Array, old: Array) -> bool:
    """Whether two penalties are within a factor of 1.5 in every direction."""
    if np.allclose(new, old, rtol=1e-13, atol=0):
        return True
    try:
        ratios = eigvalsh(new, old)
    except np.linalg.LinAlgError:
        return False
    return bool(1 / 1.5 < ratios[0] and ratios[-1] < 1.5)
