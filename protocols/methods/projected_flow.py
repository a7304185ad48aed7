"""The projected flow of Zhao and Liu, for quadratic programs that need not be convex.

    ẏᵢ = 2[−yᵢ + Pᵢ(yᵢ − ∇fᵢ(yᵢ) − Cᵢ'(vᵢ + Cᵢyᵢ − dᵢ) − zᵢ − Σⱼaᵢⱼ(yᵢ − yⱼ))]
    v̇ᵢ = Cᵢyᵢ − dᵢ
    żᵢ = Σⱼaᵢⱼ(yᵢ − yⱼ)

Cᵢy = dᵢ are the agent's equalities and Pᵢ projects on its other constraints. The flow is
right only while Σzᵢ = 0, which unequal clocks and lost messages break. So each link keeps and
publishes its own integral, u̇ᵢⱼ = aᵢⱼ(yᵢ − yⱼ), and zᵢ = zᵢ(0) + Σⱼ(uᵢⱼ − uⱼᵢ)/2. That sums to
zero at any equilibrium, and in lockstep it equals the paper's z.
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from ..arrays import Array
from ..brief import Brief
from ..model.costs import Cost
from ..model.problem import Estimate
from ..model.quadratic import Projection
from ..model.region import Multipliers
from .base import Method


class FlowState(Struct, frozen=True, array_like=True):
    y: Array
    v: Array
    u: Array
    reaction: Multipliers
    """The multipliers of the last projection."""


class ProjectedFlow(Method[FlowState]):
    name = "projected-flow"
    settings = own_settings = ("step",)
    letters = ("v", "z")
    max_staleness = 4
    advice = (
        "Try a smaller method.step, or leave it out. With indefinite costs the flow also needs "
        "2Q + C'C + L to be positive definite, which heavier edge weights can bring about."
    )

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self._equalities = self.region.equalities
        self._C = self.region.rows[self._equalities]
        self._d = self.region.row_upper[self._equalities]
        self._projected = self.region.keeping(~self._equalities)
        self._project = Projection(self._projected)
        self._a = np.array(list(brief.place.hears.values())).reshape(-1, 1)
        self._z0 = brief.state.get("z", np.zeros(cost.size))

    @classmethod
    def mistake(cls, briefs: Sequence[Brief]) -> str | None:
        for brief in briefs:
            sizes = {"v": int(brief.problem.region.equalities.sum()), "z": brief.problem.size}
            for letter, values in brief.state.items():
                if len(values) != sizes[letter]:
                    return f"agent '{brief.name}': state.{letter} must have length {sizes[letter]}"
        starts = np.array([brief.state["z"] for brief in briefs if "z" in brief.state])
        if np.any(np.abs(starts.sum(axis=0)) > 1e-12 * np.abs(starts).sum(axis=0)):
            return "state.z must sum to zero over the agents, or the flow settles at a wrong point"
        return None

    def gauges(self, state: FlowState | None) -> Array:
        """A bound on this agent's share of ‖∇²f + C'C + L‖."""
        if state is not None:
            return np.zeros(1)
        curvature = self.cost.hessian(np.zeros(self.cost.size)) + self._C.T @ self._C
        return np.array([np.abs(np.linalg.eigvalsh(curvature)).max() + 2 * self._a.sum()])

    def tune(self, tuning: Array) -> None:
        # Euler's method is stable below 1 / ‖∇²f + C'C + L‖. The rest is margin for stale values.
        self._step = self.brief.settings.get("step", 0.6 / (1 + float(tuning[0])))

    def start(self) -> FlowState:
        y = self.brief.problem.start
        v = self.brief.state.get("v", np.zeros(len(self._d)))
        return FlowState(y, v, np.zeros((len(self._a), len(y))), self._projected.no_multipliers())

    def step(self, state: FlowState, heard: Sequence[Array], fresh: Sequence[bool]) -> FlowState:
        y, v, u = state.y, state.v, state.u
        theirs = np.array(heard).reshape(len(heard), 2, len(y))
        pulls = self._a * (y - theirs[:, 0])
        z = self._z0 + (u - theirs[:, 1]).sum(axis=0) / 2
        misfit = self._C @ y - self._d
        projected = self._project(y - self.cost.gradient(y) - (v + misfit) @ self._C - z - pulls.sum(axis=0))
        h = self._step
        return FlowState(y + 2 * h * (projected.x - y), v + h * misfit, u + h * pulls, projected.multipliers)

    def payloads(self, state: FlowState) -> Sequence[Array]:
        return [np.array([state.y, integral]) for integral in state.u]

    def estimate(self, state: FlowState) -> Estimate:
        rows = np.empty(len(self._equalities))
        rows[self._equalities], rows[~self._equalities] = state.v, state.reaction.rows
        return Estimate(state.y, Multipliers(state.reaction.box, rows, state.reaction.balls))
