"""Gradient tracking, and push-pull, which is the same update with weights that suit one-way links.

    xᵢ ← Σⱼrᵢⱼxⱼ − αyᵢ
    yᵢ ← Σⱼcᵢⱼyⱼ + ∇fᵢ(new xᵢ) − ∇fᵢ(old xᵢ)

The rows of r and the columns of c sum to 1, so Σyᵢ = Σ∇fᵢ. A lost share of y would break that
for good. So each agent sends the running total of the shares that it has given, and the
receiver takes the difference from the last total that it saw.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.costs import Cost
from ...problems.problem import Estimate
from ...setup.brief import Brief
from ..features import Feature
from ..stepped import Stepped, inverse


class TrackingState(NamedTuple):
    x: Array
    y: Array
    gradient: Array
    given: Array
    """The sum of this agent's shares of y over its steps, the present one included."""
    seen: Array
    """Each in-neighbour's `given`, as of the last step."""


class GradientTracking(Stepped[TrackingState]):
    name = "gradient-tracking"
    summary = "gradient tracking with running totals"
    handles = Feature.COSTS | Feature.NONCONVEX | Feature.UNEVEN | Feature.WIDE

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self.pulls = self.takes = np.array(brief.place.mixing)
        self.keeps = 1 - float(self.takes.sum())
        self.share = 1.0
        """The part of y that `given` counts. With Metropolis weights the receiver applies the weight."""

    def stable_step(self, gauges: Array) -> float:
        return self.margin(0.2, 0.1) * min(1.0, 5 * self.brief.place.gap) * inverse(float(gauges[0]))

    def start(self) -> TrackingState:
        x = self.brief.problem.start
        gradient = self.cost.gradient(x)
        return TrackingState(x, gradient, gradient, gradient, np.zeros((len(self.pulls), len(x))))

    def update(self, state: TrackingState, heard: Array, step: float) -> TrackingState:
        x, y, gradient, given, seen = state
        totals = heard[:, 1]
        # On short vectors `dot` is quicker than `@`.
        x = x + self.pulls.dot(heard[:, 0] - x) - step * y
        new_gradient = self.cost.gradient(x)
        y = self.keeps * y + self.takes.dot(totals - seen) + (new_gradient - gradient)
        return TrackingState(x, y, new_gradient, given + (y if self.share == 1 else self.share * y), totals)

    def payload_shape(self) -> tuple[int, ...]:
        return 2, self.cost.size

    def payloads(self, state: TrackingState) -> Sequence[Array]:
        return self.to_all(np.array((state.x, state.given)))

    def estimate(self, state: TrackingState) -> Estimate:
        return self.unconstrained(state.x)


class PushPull(GradientTracking):
    """Each agent averages the x that it hears, and splits its y evenly among itself and those it tells."""

    name = "push-pull"
    summary = "gradient tracking for directed graphs, with running totals"
    handles = GradientTracking.handles | Feature.ONE_WAY

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        hears = len(brief.place.hears)
        self.pulls, self.takes = np.full(hears, 1 / (1 + hears)), np.ones(hears)
        self.keeps = self.share = 1 / (1 + len(brief.place.tells))

    def stable_step(self, gauges: Array) -> float:
        # Around a one-way cycle the slow modes turn much faster than they decay.
        slowness = 1.0 if self.brief.place.is_two_way else min(1.0, self.brief.place.gap) ** 0.5 / 4
        return slowness * super().stable_step(gauges)

    def start(self) -> TrackingState:
        state = super().start()
        return state._replace(given=self.share * state.given)
