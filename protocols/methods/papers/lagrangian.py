"""Algorithm (A1): gradient descent and ascent on the Lagrangian, for equalities that need not be convex.

    xᵢ ← xᵢ − α[∇fᵢ(xᵢ) + ∇hᵢ(xᵢ)μᵢ + Σⱼ(lᵢⱼλᵢ − lⱼᵢλⱼ)]
    μᵢ ← μᵢ + αhᵢ(xᵢ)
    λᵢ ← λᵢ + αΣⱼlᵢⱼ(xᵢ − xⱼ)

All right-hand sides use the old values. No equilibrium rests on a conserved sum, so the same
update is right under asynchrony while α is small against the delay.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...arrays import Array, add
from ...problems.costs import Cost
from ...problems.problem import Estimate
from ...problems.region import Region, formula_of
from ...setup.brief import Brief
from ..features import Feature
from ..stepped import inverse
from .balanced import Balanced

# From this condition number on, an agent counts as flat in some direction. One with no cost is.
_FLAT = 1e3
# Only its neighbours then damp its swings, and about as much as a curvature of the largest over this would.
_BORROWED = 10.0
# The largest curvature after scaling. Neighbours that are much stiffer hardly move, and so lend no damping.
_SUPPLE = 3.0


class LagrangianState(NamedTuple):
    x: Array
    mu: Array
    """Of the linear equalities, then of the formulas."""
    lam: Array


class Gauges(NamedTuple):
    cost: float
    """The cost's curvature."""
    changing: float
    """The same, but 0 unless it depends on x."""
    most: float
    """The Lagrangian's largest curvature."""
    softness: float
    """One over its least."""
    condition: float
    """At most `_FLAT`."""
    coupling: float
    """A bound on ‖[∇h L]‖²."""

    @property
    def lasting_softness(self) -> float:
        """Far starts can set the agents' curvatures orders of magnitude apart, but only until they meet."""
        softness, condition = self.softness, self.condition
        if self.is_flat and self.most:
            softness, condition = max(softness, _BORROWED / self.most), _BORROWED
        return min(softness, 8 * condition / self.most) if self.changing > self.cost / 2 else softness

    @property
    def is_flat(self) -> bool:
        return self.condition >= _FLAT


class Lagrangian(Balanced[LagrangianState]):
    name = "lagrangian"
    recovers = "state"
    summary = "a first-order Lagrangian method for nonlinear equalities; converges from nearby starts"
    handles = Feature.COSTS | Feature.EQUALITIES | Feature.CURVES | Feature.NONCONVEX | Feature.UNEVEN
    own_settings = ("step",)
    advice = (
        "Try a smaller method.step or a start nearer the answer. The method also needs each agent's "
        "Lagrangian to be convex there: see `peeropt check`. 'nonconvex-admm' does not."
    )

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self._their_weights = self.weight_scale * np.array(list(brief.place.tells.values()))
        self._linear = len(self.region.rows)
        self._paces = constraint_paces(brief)

    @classmethod
    def state_sizes(cls, brief: Brief) -> Mapping[str, int]:
        region = brief.problem.region
        return {"mu": len(region.rows) + len(region.curves), "lambda": brief.problem.size}

    def measure(self, state: LagrangianState | None) -> Sequence[float]:
        x, mu, _ = self.start() if state is None else state
        hessian = add(
            self.cost.hessian(x), self.region.curve_hessian(x, mu[self._linear :] / self.cost_scale)
        )
        assert hessian is not None
        if not np.isfinite(hessian).all():
            return [np.inf] * len(Gauges._fields)
        curvatures = np.linalg.eigvalsh(hessian)
        own = self.curvature(state)
        most = max(own, float(np.abs(curvatures).max()))
        normals = np.sqrt(self._paces)[:, None] * _constraints(self.region, x)[1]
        pressing = float(np.abs(normals @ normals.T).sum(axis=1).max(initial=0.0))
        coupling = pressing + (self.degree + self._their_weights.sum()) ** 2
        # Without local convexity no step is sure to be stable. The neighbours may still supply the damping.
        # On a flat flank it is the curvature ahead that damps the swings, so only the ratio is taken here.
        least = most * curvatures[0] / (np.abs(curvatures).max() or 1.0)
        if self.region.curves:
            least = max(least, 0.3 * np.linalg.eigvalsh(self.cost.hessian(x))[0])
        softness, condition = (1 / least, most / least) if least > most / _FLAT else (0.0, _FLAT)
        return Gauges(own, own * self.cost.is_general, most, softness, condition, coupling)

    def tune(self, tuning: Array) -> None:
        # At this scale the two limits on the step, from the stiffest mode and from the softest, meet.
        gauges = Gauges(*tuning[1:])
        meeting = 2 * math.sqrt(gauges.most * gauges.lasting_softness)
        self.scale_costs(gauges.cost, _SUPPLE if gauges.is_flat else max(_SUPPLE, meeting))
        super().tune(tuning)

    def stable_step(self, gauges: Array) -> float:
        # A mode with curvature c and coupling σ obeys s² + cs + σ² = 0, so Euler needs α < c/σ².
        largest, scale = Gauges(*gauges), self.cost_scale
        swing = largest.coupling * largest.lasting_softness / scale
        return self.margin(0.9, 0.7) * inverse(max(scale * largest.most, swing, math.sqrt(largest.coupling)))

    def start(self) -> LagrangianState:
        return LagrangianState(self.brief.problem.start, self.initial("mu"), self.initial("lambda"))

    def update(self, state: LagrangianState, heard: Array, step: float) -> LagrangianState:
        x, mu, lam = state
        h, normals = _constraints(self.region, x)
        exchange = self.degree * lam - self._their_weights @ heard[:, 1]
        return LagrangianState(
            x - step * (self.cost_scale * self.cost.gradient(x) + mu @ normals + exchange),
            mu + step * self._paces * h,
            lam + step * (self.weights @ (x - heard[:, 0])),
        )

    def payload_shape(self) -> tuple[int, ...]:
        return 2, self.cost.size

    def payloads(self, state: LagrangianState) -> Sequence[Array]:
        return self.to_all(np.array([state.x, state.lam]))

    def estimate(self, state: LagrangianState) -> Estimate:
        mu = state.mu / self.cost_scale
        rows, curves = mu[: self._linear], mu[self._linear :]
        return Estimate(state.x, structs.replace(self._no_multipliers, rows=rows, curves=curves))


def constraint_paces(brief: Brief) -> Array:
    """What each multiplier's step is multiplied by. It has the effect of rescaling that constraint."""
    region, x = brief.problem.region, brief.problem.start
    if "weight_scale" not in brief.settings:
        return np.ones(len(region.rows) + len(region.curves))
    h, normals = _constraints(region, x)
    bends = [0.0] * len(region.rows) + [
        float(np.linalg.norm(formula_of(c).hessian(x))) for c in region.curves
    ]
    # The second term estimates the slope at the surface, for a start such as a sphere's centre.
    squares = np.square(normals).sum(axis=1) + np.abs(h) * bends
    paces: Array = 2 / np.where((squares > 0) & np.isfinite(squares), squares, 1.0)
    return paces


def _constraints(region: Region, x: Array) -> tuple[Array, Array]:
    linear = region.rows @ x - region.row_upper
    if not region.curves:
        return linear, region.rows
    values, normals = region.curve_values(x)
    return np.concatenate([linear, values]), np.concatenate([region.rows, normals])
