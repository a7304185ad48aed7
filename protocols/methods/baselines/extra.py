"""EXTRA, of Shi, Ling, Wu and Yin.

    x¹ = Wx⁰ − α∇f(x⁰)
    xᵏ⁺² = (I + W)xᵏ⁺¹ − ½(I + W)xᵏ − α[∇f(xᵏ⁺¹) − ∇f(xᵏ)]

Summed over k, that is x ← Wx − α∇f(x) − q and q ← q + ½(I − W)x, the form used here. It rests
on Σqᵢ = 0, which only lockstep keeps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...problems.problem import Estimate
from ..features import Feature
from ..stepped import Stepped, inverse


class ExtraState(NamedTuple):
    x: Array
    q: Array


class Extra(Stepped[ExtraState]):
    name = "extra"
    summary = "EXTRA, an exact first-order method"
    handles = Feature.COSTS | Feature.NONCONVEX | Feature.UNEVEN | Feature.WIDE
    needs_lockstep = True

    def stable_step(self, gauges: Array) -> float:
        return 0.45 * inverse(float(gauges[0]))

    def start(self) -> ExtraState:
        return ExtraState(self.brief.problem.start, np.zeros(self.cost.size))

    def update(self, state: ExtraState, heard: Array, step: float) -> ExtraState:
        x, q = state
        apart = np.dot(self.brief.place.mixing, x - heard)
        return ExtraState(x - apart - step * self.cost.gradient(x) - q, q + apart / 2)

    def payload_shape(self) -> tuple[int, ...]:
        return (self.cost.size,)

    def payloads(self, state: ExtraState) -> Sequence[Array]:
        return self.to_all(state.x)

    def estimate(self, state: ExtraState) -> Estimate:
        return self.unconstrained(state.x)
