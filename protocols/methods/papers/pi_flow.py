"""The first-order flow (38) that Yang and Ni compare with.

    ẋᵢ = Σⱼaᵢⱼ(xⱼ − xᵢ) + Σⱼaᵢⱼ(zⱼ − zᵢ) − ∇fᵢ(xᵢ)
    żᵢ = −Σⱼaᵢⱼ(xⱼ − xᵢ)

No equilibrium rests on a conserved sum, so the same update is right under asynchrony.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.problem import Estimate
from ...setup.brief import Brief
from ..features import Feature
from ..stepped import inverse
from .balanced import Balanced


class PiState(NamedTuple):
    x: Array
    z: Array


class PiFlow(Balanced[PiState]):
    name = "pi-flow"
    recovers = "state"
    summary = "the first-order proportional-integral flow"
    handles = Feature.COSTS | Feature.NONCONVEX
    own_settings = ("step",)

    @classmethod
    def state_sizes(cls, brief: Brief) -> Mapping[str, int]:
        return {"z": brief.problem.size}

    def measure(self, state: PiState | None) -> Sequence[float]:
        return [self.curvature(state), 2 * self.degree, self.looseness()]

    def tune(self, tuning: Array) -> None:
        # The mean decays at the rate c and the slowest disagreement at λ₂²/(λ₂ + c), so c should be near λ₂.
        self.scale_costs(tuning[1], min(1.0, 2 * self.brief.place.gap / float(tuning[3])))
        super().tune(tuning)

    def stable_step(self, gauges: Array) -> float:
        # A mode obeys s² + (λ + c)s + λ² = 0, for which Euler is stable below 1/(λ + c).
        return self.margin(0.8, 0.5) * inverse(float(self.cost_scale * gauges[0] + gauges[1]))

    def start(self) -> PiState:
        return PiState(self.brief.problem.start, self.initial("z"))

    def update(self, state: PiState, heard: Array, step: float) -> PiState:
        x, z = state
        to_x, to_z = np.einsum("j,jkn->kn", self.weights, heard - state)
        gradient = self.cost_scale * self.cost.gradient(x)
        return PiState(x + step * (to_x + to_z - gradient), z - step * to_x)

    def payload_shape(self) -> tuple[int, ...]:
        return 2, self.cost.size

    def payloads(self, state: PiState) -> Sequence[Array]:
        return self.to_all(np.array(state))

    def estimate(self, state: PiState) -> Estimate:
        return self.unconstrained(state.x)
