"""The heavy-ball flow (4), with a diminishing gain, that Yang and Ni set out to improve.

ẋᵢ = vᵢ
v̇ᵢ = −vᵢ − α(t)∇fᵢ(xᵢ) + Σⱼaᵢⱼ(xⱼ − xᵢ),    α(t) = gain / (1 + t)^decay
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.problem import Estimate
from ...setup.brief import Brief
from .. import diminishing
from ..features import Feature
from ..stepped import inverse
from .balanced import Balanced


class DiminishingState(NamedTuple):
    x: Array
    v: Array
    t: float


class HeavyBallDiminishing(Balanced[DiminishingState]):
    name = "heavy-ball-diminishing"
    recovers = "state"
    summary = "the heavy-ball baseline, with a diminishing gain"
    handles = Feature.COSTS | Feature.NONCONVEX
    settings = ("step", "gain", "decay")
    is_exact = False
    advice = diminishing.ADVICE

    @classmethod
    def state_sizes(cls, brief: Brief) -> Mapping[str, int]:
        return {"v": brief.problem.size}

    def measure(self, state: DiminishingState | None) -> Sequence[float]:
        return [self.curvature(state), 2 * self.degree]

    def tune(self, tuning: Array) -> None:
        self._gain = self.brief.settings.get("gain") or 0.5 * inverse(float(tuning[1]))
        super().tune(tuning)

    def stable_step(self, gauges: Array) -> float:
        # A mode obeys s² + s + λ + αc = 0, for which Euler is stable below 1/(λ + αc).
        return self.margin(0.7, 0.4) / max(1.0, float(gauges[1] + self._gain * gauges[0]))

    def start(self) -> DiminishingState:
        return DiminishingState(self.brief.problem.start, self.initial("v"), 0.0)

    def update(self, state: DiminishingState, heard: Array, step: float) -> DiminishingState:
        x, v, t = state
        if self.overshoots(state._replace(x=x + step * v), self._gain):
            v = 0 * v
        t = diminishing.common_clock(t, heard[:, -1])
        alpha = self._gain * diminishing.fading(self.brief, t)
        pull = self.weights @ (heard[:, :-1] - x)
        return DiminishingState(
            x + step * v, v + step * (-v - alpha * self.cost.gradient(x) + pull), t + step
        )

    def payload_shape(self) -> tuple[int, ...]:
        return (self.cost.size + 1,)

    def payloads(self, state: DiminishingState) -> Sequence[Array]:
        return self.to_all(np.append(state.x, state.t))

    def estimate(self, state: DiminishingState) -> Estimate:
        return self.unconstrained(state.x)
