"""NIDS, of Li, Shi and Yan, whose step does not depend on the graph.

    x¹ = x⁰ − α∇f(x⁰)
    xᵏ⁺² = ½(I + W)(2xᵏ⁺¹ − xᵏ − α[∇f(xᵏ⁺¹) − ∇f(xᵏ)])

The bracket is ψ = x − α∇f(x) − q, where q sums what mixing has taken from ψ so far. That rests
on Σqᵢ = 0, which only lockstep keeps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.problem import Estimate
from ..features import Feature
from ..stepped import Stepped, inverse


class NidsState(NamedTuple):
    x: Array
    q: Array
    psi: Array
    mixes: bool


class Nids(Stepped[NidsState]):
    name = "nids"
    summary = "NIDS, an exact first-order method whose step ignores the graph"
    handles = Feature.COSTS | Feature.NONCONVEX | Feature.UNEVEN | Feature.WIDE
    needs_lockstep = True

    def stable_step(self, gauges: Array) -> float:
        return inverse(float(gauges[0]))

    def start(self) -> NidsState:
        x = self.brief.problem.start
        return NidsState(x, np.zeros(len(x)), x - self.step_size * self.cost.gradient(x), mixes=False)

    def update(self, state: NidsState, heard: Array, step: float) -> NidsState:
        taken = np.dot(self.brief.place.mixing, state.psi - heard) / 2 if state.mixes else 0.0
        x, q = state.psi - taken, state.q + taken
        return NidsState(x, q, x - step * self.cost.gradient(x) - q, mixes=True)

    def payload_shape(self) -> tuple[int, ...]:
        return (self.cost.size,)

    def payloads(self, state: NidsState) -> Sequence[Array]:
        return self.to_all(state.psi)

    def estimate(self, state: NidsState) -> Estimate:
        return self.unconstrained(state.x)
