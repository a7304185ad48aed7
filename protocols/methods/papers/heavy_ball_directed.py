"""Yang and Ni's heavy-ball flow (22) for directed graphs, in which r finds the Laplacian's left eigenvector.

    ẋᵢ = vᵢ
    v̇ᵢ = −kvᵢ − yᵢ + rᵢᵢΣⱼaᵢⱼ(xⱼ − xᵢ)
    ẏᵢ = −yᵢ + ∇fᵢ(xᵢ) + rᵢᵢΣⱼaᵢⱼ(zⱼ − zᵢ)
    żᵢ = −rᵢᵢΣⱼaᵢⱼ(yⱼ − yᵢ)
    ṙᵢ = Σⱼaᵢⱼ(rⱼ − rᵢ),    rᵢ(0) = eᵢ

With unequal clocks r would tend to another vector, and x to a wrong point. So r advances in
numbered rounds while the rest runs free. A sender can be several rounds ahead on a one-way
link, so each message carries its last few.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...arrays import Array
from ...errors import InputError
from ...problems.costs import Cost
from ...problems.problem import Estimate
from ...setup.brief import Brief
from ..base import Plan
from ..features import Feature
from .balanced import Balanced
from .directed_design import Design, best_design, stiffness

_MOST_AGENTS = 1_000
_MARGINS = {"lockstep": 0.7, "async": 0.5}


class DirectedState(NamedTuple):
    x: Array
    v: Array
    y: Array
    z: Array
    round: int
    r: Array
    """The last rounds of r, newest first."""


class HeavyBallDirected(Balanced[DirectedState]):
    name = "heavy-ball-directed"
    summary = "Yang and Ni's heavy-ball flow for directed graphs; unstable on long one-way cycles"
    handles = Feature.COSTS | Feature.NONCONVEX | Feature.UNEVEN | Feature.ONE_WAY
    settings = ("step", "gain")
    advice = (
        "This flow is unstable on some directed graphs whatever its settings: see `peeropt check`. "
        "Try a larger method.gain, a smaller method.step, or method.name = 'auto'."
    )

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self._window = 1 if self.is_lockstep else 2 * brief.place.depth + 1
        self._r_step = 0.0

    @classmethod
    def state_sizes(cls, brief: Brief) -> Mapping[str, int]:
        return dict.fromkeys("vyz", brief.problem.size)

    @classmethod
    def prepare(cls, plan: Plan) -> None:
        if len(plan.briefs) > _MOST_AGENTS:
            raise InputError(
                f"{cls.name} sends a number for every agent, so it takes {_MOST_AGENTS:,} at most"
            )
        if not cls.may_balance(plan):
            return
        places = {brief.name: brief.place for brief in plan.briefs}
        if (design := best_design(places, _MARGINS[plan.briefs[0].run.timing])) is None:
            super().prepare(plan)
        else:
            plan.briefs[:] = [structs.replace(brief, settings=design._asdict()) for brief in plan.briefs]

    @classmethod
    def best_degree(cls, agents: int) -> float:
        # The flow multiplies the weights by rᵢᵢ, which is 1/agents on average.
        return 1.0 * agents

    def measure(self, state: DirectedState | None) -> Sequence[float]:
        own = 1.0 if state is None else state.r[0, self.brief.place.index]
        return [self.curvature(state), 2 * own * self.degree]

    def tune(self, tuning: Array) -> None:
        settings = self.brief.settings
        self.scale_costs(tuning[1], settings.get("scaled_curvature", 0.4 * min(1.0, self.brief.place.gap)))
        # The mean obeys s(s + k)(s + 1) + c = 0 for a curvature c, which is stable for k(k + 1) > c.
        plain = max(2.0, 3 * math.sqrt(self.cost_scale * tuning[1]))
        self.gain = settings.get("gain") or settings.get("scaled_gain", plain)
        # Every agent must use the same step for the same round of r, so that one never changes.
        self._r_step = self._r_step or settings.get("step") or 1 / (float(tuning[2]) or 1.0)
        super().tune(tuning)

    def stable_step(self, gauges: Array) -> float:
        share = self.brief.settings.get("step_share", _MARGINS[self.brief.run.timing])
        return share / float(stiffness(self.gain, self.cost_scale * gauges[0], gauges[1]))

    def in_use(self) -> dict[str, float]:
        shown = {key: value for key, value in super().in_use().items() if key not in Design._fields[1:]}
        return shown | ({"gain": self.gain} if self.shared.size else {})

    def start(self) -> DirectedState:
        r = np.zeros((self._window, self.brief.place.agents))
        r[0, self.brief.place.index] = 1.0
        v, y, z = map(self.initial, "vyz")
        return DirectedState(self.brief.problem.start, v, y, z, 0, r)

    def update(self, state: DirectedState, heard: Array, step: float) -> DirectedState:
        x, v, y, z, round, r = state
        if self.overshoots(state._replace(x=x + step * v), self.cost_scale):
            v = 0 * v
        end = 3 * len(x)
        differences = heard[:, :end] - np.concatenate([x, y, z])
        to_x, to_y, to_z = r[0, self.brief.place.index] * (self.weights @ differences).reshape(3, -1)
        ahead = heard[:, end].astype(int) - round
        if ((ahead >= 0) & (ahead < self._window)).all():
            theirs = heard[:, end + 1 :].reshape(len(heard), *r.shape)[np.arange(len(heard)), ahead]
            round, r = round + 1, np.vstack([r[0] + self._r_step * (self.weights @ (theirs - r[0])), r[:-1]])
        return DirectedState(
            x + step * v,
            v + step * (-self.gain * v - y + to_x),
            y + step * (-y + self.cost_scale * self.cost.gradient(x) + to_z),
            z - step * to_y,
            round,
            r,
        )

    def payload_shape(self) -> tuple[int, ...]:
        return (3 * self.cost.size + 1 + self._window * self.brief.place.agents,)

    def payloads(self, state: DirectedState) -> Sequence[Array]:
        return self.to_all(np.concatenate([state.x, state.y, state.z, [state.round], state.r.ravel()]))

    def estimate(self, state: DirectedState) -> Estimate:
        return self.unconstrained(state.x)
