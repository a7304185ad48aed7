"""ADMM around a common mean, for graphs whose links are one-way.

    xᵢ = argmin fᵢ(x) + λᵢ'x + ½(x − z)'P(x − z),    x̂ᵢ = z + 2α(xᵢ − z)
    z ← mean of (x̂ᵢ + P⁻¹λᵢ)
    λᵢ ← λᵢ + P(x̂ᵢ − z)

The sum climbs the tree that carries the tallies, and the leader's z spreads along every link.
Both are numbered by iteration and repeated until a newer one replaces them, so loss only delays.
An iteration takes one trip around the graph, and their number does not depend on its size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, times
from ...lapack import cholesky, solve_factored
from ...problems.costs import Cost
from ...problems.problem import Estimate
from ...setup.brief import Brief
from ..features import Feature
from .base import Splitting


class RelayState(NamedTuple):
    estimate: Estimate
    multipliers: Array
    relaxed: Array
    own_part: Array
    outward: Array
    """z, followed by its iteration."""
    homeward: Array
    """The sum over this agent's branch, followed by its iteration."""


class RelayAdmm(Splitting[RelayState]):
    name = "relay-admm"
    summary = "ADMM relayed along spanning trees; for directed graphs"
    handles = Splitting.handles | Feature.ONE_WAY | Feature.NONCONVEX | Feature.CURVES
    links = 1

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self.pace = brief.place.depth + 1
        self._branches = [
            index for index, name in enumerate(brief.place.hears) if name in brief.place.collects
        ]

    def penalty_share(self) -> float:
        return 1 / self.brief.place.agents

    def tune(self, tuning: Array) -> None:
        super().tune(tuning)
        self._factor = None if self.penalty.ndim == 1 else cholesky(self.penalty)

    def heard_shapes(self) -> list[tuple[int, ...]]:
        return self.from_each(2, self.local.size + 1)

    def start(self) -> RelayState:
        estimate = self.local.start(nudged=self.may_be_concave)
        shared = self.local.shared(estimate)
        return RelayState(
            estimate, np.zeros((1, len(shared))), shared, shared, np.append(shared, 0), np.append(shared, -1)
        )

    def step(self, state: RelayState, heard: Sequence[Array], fresh: Sequence[bool]) -> RelayState:
        for outward, _ in heard:
            if outward[-1] > state.outward[-1]:
                state = self._iterate(state, outward)
        iteration = state.outward[-1]
        sums = [heard[index][1] for index in self._branches]
        if state.homeward[-1] == iteration or any(total[-1] != iteration for total in sums):
            return state
        total = sum((total[:-1] for total in sums), state.own_part)
        if self.brief.place.reports_to is None:
            return self._iterate(state, np.append(total / self.brief.place.agents, iteration + 1))
        return state._replace(homeward=np.append(total, iteration))

    def payloads(self, state: RelayState) -> Sequence[Array]:
        return self.to_all(np.array((state.outward, state.homeward)))

    def _iterate(self, state: RelayState, outward: Array) -> RelayState:
        z = outward[:-1]
        # The first z is only the mean of the starts.
        multiplier = state.multipliers[0] + (outward[-1] > 1) * times(state.relaxed - z, self.penalty)
        estimate = self.local.solve(z, -multiplier, state.estimate)
        relaxed = z + 2 * self.relaxation * (self.local.shared(estimate) - z)
        if self._factor is None:
            own_part = relaxed + multiplier / self.penalty
        else:
            own_part = relaxed + solve_factored(self._factor, multiplier)
        return RelayState(estimate, multiplier[None], relaxed, own_part, outward, state.homeward)
