"""Yang and Ni's heavy-ball flow (3), in which y tracks the mean gradient.

    ẋᵢ = vᵢ
    v̇ᵢ = −vᵢ − yᵢ + Σⱼaᵢⱼ(xⱼ − xᵢ)
    ẏᵢ = −yᵢ + k∇fᵢ(xᵢ) + Σⱼaᵢⱼ(zⱼ − zᵢ)
    żᵢ = −Σⱼaᵢⱼ(yⱼ − yᵢ)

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


class HeavyBallState(NamedTuple):
    x: Array
    v: Array
    y: Array
    z: Array


class HeavyBall(Balanced[HeavyBallState]):
    name = "heavy-ball"
    recovers = "state"
    summary = "Yang and Ni's second-order heavy-ball flow"
    handles = Feature.COSTS | Feature.NONCONVEX
    settings = ("step", "gain")
    own_settings = ("step",)
    advice = "Try a smaller method.gain or method.step, or leave them out. `peeropt check` tests the flow."

    @classmethod
    def state_sizes(cls, brief: Brief) -> Mapping[str, int]:
        return dict.fromkeys("vyz", brief.problem.size)

    @classmethod
    def best_degree(cls, agents: int) -> float:
        return 0.7

    def measure(self, state: HeavyBallState | None) -> Sequence[float]:
        return [self.curvature(state), 2 * self.degree, self.looseness()]

    def tune(self, tuning: Array) -> None:
        # The mean obeys s(s + 1)² + kc = 0 for a curvature c, which is stable for kc < 2.
        # The slowest disagreement decays at λ₂³/(λ₂ + kc), so a kc far above λ₂ only slows the run.
        connectivity = 2 * self.brief.place.gap / float(tuning[3])
        self.gain = self.brief.settings.get("gain") or min(0.3, connectivity) * inverse(float(tuning[1]))
        super().tune(tuning)

    def stable_step(self, gauges: Array) -> float:
        # y and z swing at an eigenvalue λ of the Laplacian with damping ½, so Euler needs a step below 1/λ².
        curvature, laplacian = map(float, gauges[:2])
        return self.margin(0.6, 0.35) / max(1.0, laplacian**2, 2 * self.gain * curvature)

    def in_use(self) -> dict[str, float]:
        return super().in_use() | ({"gain": self.gain} if self.shared.size else {})

    def start(self) -> HeavyBallState:
        return HeavyBallState(self.brief.problem.start, *map(self.initial, "vyz"))

    def update(self, state: HeavyBallState, heard: Array, step: float) -> HeavyBallState:
        x, v, y, z = state
        if self.overshoots(state._replace(x=x + step * v), self.gain):
            v = 0 * v
        to_x, to_y, to_z = np.einsum("j,jkn->kn", self.weights, heard - (x, y, z))
        return HeavyBallState(
            x + step * v,
            v + step * (-v - y + to_x),
            y + step * (-y + self.gain * self.cost.gradient(x) + to_z),
            z - step * to_y,
        )

    def payload_shape(self) -> tuple[int, ...]:
        return 3, self.cost.size

    def payloads(self, state: HeavyBallState) -> Sequence[Array]:
        return self.to_all(np.array([state.x, state.y, state.z]))

    def estimate(self, state: HeavyBallState) -> Estimate:
        return self.unconstrained(state.x)
