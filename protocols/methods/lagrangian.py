"""Algorithm (A1): gradient descent and ascent on the Lagrangian, for equalities that need not be convex.

    xᵢ ← xᵢ − α[∇fᵢ(xᵢ) + ∇hᵢ(xᵢ)μᵢ + Σⱼ(lᵢⱼλᵢ − lⱼᵢλⱼ)]
    μᵢ ← μᵢ + αhᵢ(xᵢ)
    λᵢ ← λᵢ + αΣⱼlᵢⱼ(xᵢ − xⱼ)

All right-hand sides use the old values. No equilibrium rests on a conserved sum, so the same
update is right under asynchrony while α is small against the delay.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ..arrays import Array, add
from ..brief import Brief
from ..model.costs import Cost
from ..model.problem import Estimate
from .features import Feature
from .stepped import Stepped, inverse


class LagrangianState(NamedTuple):
    x: Array
    mu: Array
    """Of the linear equalities, then of the formulas."""
    lam: Array


class Lagrangian(Stepped[LagrangianState]):
    name = "lagrangian"
    summary = "algorithm (A1), for nonlinear equalities; converges from nearby starts"
    handles = Feature.COSTS | Feature.EQUALITIES | Feature.CURVES | Feature.NONCONVEX | Feature.UNEVEN
    own_settings = ("step",)
    advice = (
        "Try a smaller method.step or a start nearer the answer. The method also needs each agent's "
        "Lagrangian to be convex there: see `peeropt check`. 'nonconvex-admm' does not."
    )

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self._their_weights = np.array(list(brief.place.tells.values()))
        self._linear = len(self.region.rows)

    @classmethod
    def letters(cls, brief: Brief) -> Mapping[str, int]:
        region = brief.problem.region
        return {"mu": len(region.rows) + len(region.curves), "lambda": brief.problem.size}

    def measure(self, state: LagrangianState | None) -> Sequence[float]:
        """The Lagrangian's largest curvature, a bound on ‖[∇h L]‖², and one over its least curvature."""
        x, mu, _ = self.start() if state is None else state
        hessian = add(self.cost.hessian(x), self.region.curve_hessian(x, mu[self._linear :]))
        assert hessian is not None
        if not np.isfinite(hessian).all():
            return [np.inf] * 3
        curvatures = np.linalg.eigvalsh(hessian)
        most = float(np.abs(curvatures).max())
        coupling = np.square(self._constraints(x)[1]).sum() + (self.degree + self._their_weights.sum()) ** 2
        # Without local convexity no step is sure to be stable. The neighbours may still supply the damping.
        least = curvatures[0] if curvatures[0] > 1e-3 * most else 0.1 * most
        return [most, coupling, 1 / least if least > 0 else 0.0]

    def stable_step(self, gauges: Array) -> float:
        # A mode with curvature c and coupling σ obeys s² + cs + σ² = 0, so Euler needs α < c/σ².
        most, coupling, softness = gauges
        return self.margin(0.6, 0.3) * inverse(max(most, coupling * softness, np.sqrt(coupling)))

    def start(self) -> LagrangianState:
        return LagrangianState(self.brief.problem.start, self.initial("mu"), self.initial("lambda"))

    def update(self, state: LagrangianState, heard: Array, step: float) -> LagrangianState:
        x, mu, lam = state
        h, normals = self._constraints(x)
        exchange = self.degree * lam - self._their_weights @ heard[:, 1]
        return LagrangianState(
            x - step * (self.cost.gradient(x) + mu @ normals + exchange),
            mu + step * h,
            lam + step * (self.weights @ (x - heard[:, 0])),
        )

    def payload_shape(self) -> tuple[int, ...]:
        return 2, self.cost.size

    def payloads(self, state: LagrangianState) -> Sequence[Array]:
        return self.to_all(np.array([state.x, state.lam]))

    def estimate(self, state: LagrangianState) -> Estimate:
        rows, curves = state.mu[: self._linear], state.mu[self._linear :]
        return Estimate(state.x, structs.replace(self._no_multipliers, rows=rows, curves=curves))

    def _constraints(self, x: Array) -> tuple[Array, Array]:
        region = self.region
        linear = region.rows @ x - region.row_upper
        if not region.curves:
            return linear, region.rows
        values, normals = region.curve_values(x)
        return np.concatenate([linear, values]), np.concatenate([region.rows, normals])
