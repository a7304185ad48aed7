"""Relaxed ADMM with a state on each link, which stays right under loss, delay and unequal clocks.

With a penalty matrix P and degree dᵢ, agent i computes

    xᵢ = argmin fᵢ(x) + (dᵢ/2) x'Px − x'Σⱼzᵢⱼ    over its own constraints
    λᵢⱼ = Pxᵢ − zᵢⱼ

sends xᵢ and λᵢⱼ to each neighbour j, and on news from j sets

    zᵢⱼ ← (1 − α)zᵢⱼ + α(Pxⱼ + λⱼᵢ).

It stores zᵢⱼ as P aᵢⱼ + μᵢⱼ, with an anchor a and a force μ. The fixed point (xᵢ = xⱼ and
λᵢⱼ = −λⱼᵢ) then does not involve P, so the two ends of a link may change P at different times.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from ..arrays import Array
from ..brief import Brief
from ..checks.judge import Judge
from ..model.costs import Cost, is_convex
from ..model.problem import Estimate
from ..model.proximal import Proximal
from .base import Method, Tuner
from .penalty import PenaltyTuner


class AdmmState(Struct, frozen=True, array_like=True):
    estimate: Estimate
    memory: Array
    """For each link, its anchor and its force."""
    multipliers: Array


class Admm(Method[AdmmState]):
    name = "admm"
    settings = ("penalty",)
    max_staleness = 100
    advice = "If you set method.penalty, leave it out so that it sets itself."

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self._degree = len(brief.place.hears)
        self._gauged: AdmmState | None = None

    @classmethod
    def objection(cls, briefs: Sequence[Brief]) -> str | None:
        for brief in briefs:
            if not is_convex(brief.problem.terms, brief.problem.size):
                return f"the cost of agent '{brief.name}' is not convex"
        return super().objection(briefs)

    def gauges(self, state: AdmmState | None) -> Array:
        """How far x and the multipliers have moved since the last call."""
        before, self._gauged = self._gauged, state
        if before is None or state is None:
            return np.zeros((2, self.cost.size))
        moved = np.abs(state.multipliers - before.multipliers).max(axis=0, initial=0.0)
        return np.array([np.abs(state.estimate.x - before.estimate.x), moved])

    def tuner(self, judge: Judge) -> Tuner:
        return PenaltyTuner(judge, self.brief.place, self.brief.settings.get("penalty"))

    def tune(self, tuning: Array) -> None:
        self._relaxation = float(tuning[-1])
        size = self.cost.size
        self._penalty = tuning[0] * np.eye(size) if len(tuning) == 2 else tuning[:-1].reshape(size, size)
        # An agent without neighbours anchors to its own last x: the proximal point method.
        self._proximal = Proximal(self.cost, self.region, max(self._degree, 1) * self._penalty)

    def start(self) -> AdmmState:
        x = self.brief.problem.start
        memory = np.zeros((self._degree, 2, len(x)))
        memory[:, 0] = x
        return AdmmState(Estimate(x, self.region.no_multipliers()), memory, memory[:, 1].copy())

    def step(self, state: AdmmState, heard: Sequence[Array], fresh: Sequence[bool]) -> AdmmState:
        memory = state.memory.copy()
        for link, payload in enumerate(heard):
            if fresh[link]:
                memory[link] += self._relaxation * (payload - memory[link])
        total = memory.sum(axis=0)
        anchor = total[0] / self._degree if self._degree else state.estimate.x
        estimate = self._proximal(anchor, total[1], state.estimate)
        return AdmmState(estimate, memory, (estimate.x - memory[:, 0]) @ self._penalty - memory[:, 1])

    def payloads(self, state: AdmmState) -> Sequence[Array]:
        return [np.array([state.estimate.x, multiplier]) for multiplier in state.multipliers]

    def estimate(self, state: AdmmState) -> Estimate:
        return state.estimate
