"""The distributed subgradient method, in both orders of its two steps.

    mix-first:      xᵢ ← Pᵢ(Σⱼwᵢⱼxⱼ − αₖdᵢ)
    descend-first:  xᵢ ← Pᵢ(Σⱼwᵢⱼ(xⱼ − αₖdⱼ))

dᵢ is a subgradient of fᵢ at xᵢ, w holds Metropolis weights, and αₖ = step / (1 + k)^decay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...arrays import Array
from ...local_solvers.quadratic import Projection
from ...problems.costs import Cost
from ...problems.problem import Estimate
from ...setup.brief import Brief
from .. import diminishing
from ..features import CONVEX_SETS, Feature
from ..stepped import Stepped, inverse

ORDERS = ("mix-first", "descend-first")


class SubgradientState(NamedTuple):
    estimate: Estimate
    descent: Array
    """αₖdᵢ."""
    k: float


class Subgradient(Stepped[SubgradientState]):
    name = "subgradient"
    recovers = "state"
    summary = "the distributed subgradient baseline, with a diminishing or constant step"
    handles = Feature.COSTS | CONVEX_SETS | Feature.KINKS | Feature.NONCONVEX | Feature.UNEVEN
    settings = ("step", "decay", "order")
    is_exact = False
    advice = diminishing.ADVICE

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self._w = np.array(brief.place.mixing)
        self._project = Projection(self.region)
        self._descends_first = ORDERS[int(brief.settings.get("order", 0))] == "descend-first"

    def stable_step(self, gauges: Array) -> float:
        return 0.5 * inverse(float(gauges[0]))

    def start(self) -> SubgradientState:
        return self._at(self.unconstrained(self.brief.problem.start), 0, self.step_size)

    def update(self, state: SubgradientState, heard: Array, step: float) -> SubgradientState:
        own, k = self._said(state), diminishing.common_clock(state.k, heard[:, -1])
        mixed = own + self._w @ (heard[:, :-1] - own)
        projected = self._project(mixed if self._descends_first else mixed - state.descent)
        alpha, given = step * diminishing.fading(self.brief, state.k), projected.multipliers
        forces = structs.replace(
            given, box=given.box / alpha, rows=given.rows / alpha, balls=given.balls / alpha
        )
        return self._at(Estimate(projected.x, forces), k + 1, step)

    def payload_shape(self) -> tuple[int, ...]:
        return (self.cost.size + 1,)

    def payloads(self, state: SubgradientState) -> Sequence[Array]:
        return self.to_all(np.append(self._said(state), state.k))

    def estimate(self, state: SubgradientState) -> Estimate:
        return state.estimate

    def _said(self, state: SubgradientState) -> Array:
        return state.estimate.x - state.descent if self._descends_first else state.estimate.x

    def _at(self, estimate: Estimate, k: float, step: float) -> SubgradientState:
        direction = self.cost.gradient(estimate.x)
        if self.cost.kinks is not None:
            direction = direction + self.cost.kinks * np.sign(estimate.x)
        return SubgradientState(estimate, step * diminishing.fading(self.brief, k) * direction, k)
