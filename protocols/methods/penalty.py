"""How the leader sets ADMM's penalty matrix from the curvature of the whole problem."""

import math

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Array, norm, rescale
from ..brief import Place
from ..checks.judge import Judge
from ..checks.newton import split

_RELAXATION = 0.9
# Where there is no curvature to damp the network's oscillations, the relaxation must do it.
_DAMPING_RELAXATION = 0.7
_IMBALANCE = 5.0
_FACTOR = 4.0


class PenaltyTuner:
    """P = c × (the total Hessian + a diagonal brace), where c depends on the graph alone.

    The Hessian makes every direction look alike, whatever the units. The brace stands in
    for the curvature that constraints and linear costs lack. A tuning is P's entries, or
    the user's one number, followed by the relaxation.
    """

    def __init__(self, judge: Judge, place: Place, chosen: float | None) -> None:
        self._judge = judge
        self._chosen = chosen
        # This damps the graph's slowest mode about critically. A lone agent needs next to no penalty.
        sine = math.sqrt(place.gap * (2 - place.gap)) if place.gap < 1 else 1.0
        self._share = 1.2 / (place.agents * place.mean_degree * sine) if place.agents > 1 else 1e-3
        self._units = judge.units
        self._hessian = rescale(judge.most_curved, self._units)
        flat = split(self._hessian)[2]
        self._is_singular = flat.size > 0
        self._constrained = judge.census.has_constraints
        self._filler = 0.0 if self._constrained else flat @ flat.T
        needs_brace = self._constrained and self._is_singular
        self._least_brace = 1e-9 if needs_brace else 1e-15
        self._brace = np.full(len(self._units), 1.0 if needs_brace else self._least_brace)
        # Curvature too slight to stop the pull within the constraints' extent is as good as none.
        wanted = (
            judge.census.gradient_size * self._units**2 / np.where(judge.natural > 0, judge.natural, np.inf)
        )
        self._brace = np.where(wanted > 30, np.maximum(wanted / 30, self._brace), self._brace)
        self._sent: tuple[Array, float] | None = None

    def __call__(self, gauges: Array) -> Array | None:
        first = self._sent is None
        if self._chosen is not None:
            self._sent = (gauges, _RELAXATION)
            return np.array([self._chosen, _RELAXATION]) if first else None
        if not first:
            self._follow_curvature()
            if self._constrained:
                self._rebalance(gauges[0] / self._units, gauges[1] * self._units / self._share)
        penalty = self._hessian + self._filler + np.diag(self._brace + 1e-14 * np.diagonal(self._hessian))
        is_held = self._judge.model is not None and self._judge.model.is_held
        relaxation = _DAMPING_RELAXATION if self._is_singular or is_held else _RELAXATION
        if self._sent is not None and self._sent[1] == relaxation and _alike(penalty, self._sent[0]):
            return None
        self._sent = (penalty, relaxation)
        return np.append(self._share * rescale(penalty, 1 / self._units), relaxation)

    def _follow_curvature(self) -> None:
        # Far from the optimum a logistic cost can look flat, so curvature is given up gradually.
        current = rescale(self._judge.hessian, self._units)
        if np.isfinite(current).all():
            self._hessian = current + 0.05 * (self._hessian - current)

    def _rebalance(self, moved: Array, pushed: Array) -> None:
        """Brace coordinates whose multipliers travel while x stays put, and free those that creep.

        A move of x leaves a force unbalanced, and a move of a multiplier reveals a disagreement.
        Each is measured against the size of its own kind, which keeps the rule from running away.
        """
        stiffness = np.diagonal(self._hessian) + self._brace
        root = np.sqrt(stiffness)
        force = norm(self._judge.forces * self._units / root)
        length = norm(self._judge.lengths / self._units * root)
        if not (0 < force < math.inf and 0 < length < math.inf):
            return
        unbalanced, apart = moved * root / force, pushed / root / length
        notable = max(0.1 * unbalanced.max(), 0.1 * apart.max(), 1e-13)
        stuck = apart > np.maximum(_IMBALANCE * unbalanced, notable)
        creeping = unbalanced > np.maximum(_IMBALANCE * apart, notable)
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
    return bool(ratios[0] > 1 / 1.5 and ratios[-1] < 1.5)
