"""How the leader sets ADMM's penalty matrix from the curvature of the whole problem."""

import math

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Array, absolute, norm, rescale
from ..checks.base import Landscape, Reading
from ..checks.newton import split

RELAXATION = 0.9
# Where there is no curvature to damp the network's oscillations, the relaxation must do it.
_DAMPING_RELAXATION = 0.7
_PLAIN = 0.5
_IMBALANCE = 5.0
_FACTOR = 4.0
_STALLED_WAVES = 12


class PenaltyTuner:
    """P = share × (the total Hessian + a diagonal brace), where the share depends on the graph alone.

    The Hessian makes every direction look alike, whatever the units. The brace stands in
    for the curvature that constraints and linear costs lack. A tuning is P's entries,
    followed by the relaxation.
    """

    def __init__(self, landscape: Landscape, share: float) -> None:
        self._landscape = landscape
        self._share = share
        self._units = units = landscape.units
        self._followed = landscape.hessian
        self._hessian = absolute(rescale(landscape.hessian, units))
        flat = split(self._hessian)[2]
        self._is_singular = flat.size > 0
        self._filler = 0.0 if landscape.has_corners else flat @ flat.T
        needs_brace = landscape.has_corners and self._is_singular
        self._least_brace = 1e-9 if needs_brace else 1e-15
        # Curvature too slight to stop the pull within the constraints' extent is as good as none.
        wanted = landscape.pull * units**2 / np.where(landscape.natural > 0, landscape.natural, np.inf) / 30
        self._brace = np.where(wanted > 1, wanted, 1.0 if needs_brace else self._least_brace)
        self._concavity = np.zeros(len(units))
        self._caution, self._best, self._waves_since_best = 3.0, math.inf, 0
        self._sent: tuple[Array, float] | None = None

    def __call__(self, gauges: Array, reading: Reading | None) -> Array | None:
        """The gauges: how far x and the multipliers have moved, and the negative curvature per link."""
        moved, pushed, concavity = gauges
        self._concavity = np.maximum(0.5 * self._concavity, concavity * self._units**2 / self._share)
        if reading is not None:
            self._follow_curvature()
            if self._landscape.has_corners:
                self._rebalance(moved / self._units, pushed * self._units / self._share)
            if concavity.any():
                self._grow_cautious(reading)
        diagonal = self._brace + 1e-14 * np.diagonal(self._hessian) + self._caution * self._concavity
        penalty = self._hessian + self._filler + np.diag(diagonal)
        relaxation = _DAMPING_RELAXATION if self._is_singular or self._landscape.is_held else RELAXATION
        relaxation = _PLAIN if concavity.any() else relaxation
        if self._sent is not None and self._sent[1] == relaxation and _alike(penalty, self._sent[0]):
            return None
        self._sent = (penalty, relaxation)
        return np.append(self._share * rescale(penalty, 1 / self._units), relaxation)

    def _follow_curvature(self) -> None:
        if self._landscape.hessian is self._followed and not self._landscape.has_corners:
            return
        # Far from the optimum a logistic cost can look flat, so curvature is given up gradually.
        self._followed = self._landscape.hessian
        current = absolute(rescale(self._followed, self._units))
        self._hessian = current + 0.05 * (self._hessian - current)

    def _grow_cautious(self, reading: Reading) -> None:
        """With negative curvature, too small a penalty makes the agents circle for ever."""
        self._waves_since_best = 0 if reading.distance < 0.9 * self._best else self._waves_since_best + 1
        self._best = min(self._best, reading.distance)
        if self._waves_since_best == _STALLED_WAVES and self._caution < 500:
            self._caution, self._best = 2.5 * self._caution, math.inf

    def _rebalance(self, moved: Array, pushed: Array) -> None:
        """Brace coordinates whose multipliers travel while x stays put, and free those that creep.

        A move of x leaves a force unbalanced, and a move of a multiplier reveals a disagreement.
        Each is measured against the size of its own kind, which keeps the rule from running away.
        """
        stiffness = np.diagonal(self._hessian) + self._brace
        root = np.sqrt(stiffness)
        force = norm(self._landscape.forces * self._units / root)
        length = norm(self._landscape.lengths / self._units * root)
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
