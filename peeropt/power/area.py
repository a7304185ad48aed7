"""One area's problem. It copies the angles and voltages of the buses across its border, and nothing else.

A bus's bounds and balance belong to its area. So does the rating of each end of a branch that lies there.
A limit that concerns a whole branch belongs to the area of its from bus.
"""

import itertools
from typing import Any

import numpy as np
from msgspec import structs

from ..protocols.arrays import Array, Indices
from ..protocols.errors import InputError
from ..protocols.problems.power import PowerFlow
from ..protocols.problems.problem import Problem
from ..protocols.problems.region import Region
from ..protocols.problems.sharing import Sharing
from ..protocols.problems.terms import Constant, Quadratic, Term
from ..scenario.holders import Holding
from .grid import Grid


class Area:
    """Buses, generators and branches are given by their rows in the grid."""

    def __init__(self, grid: Grid, is_own: np.ndarray) -> None:
        self._grid, branches = grid, grid.branches
        self._sides, self._lines = np.nonzero(is_own[branches.ends] & branches.is_live)
        near, far = branches.ends[self._sides, self._lines], branches.ends[1 - self._sides, self._lines]
        self.own = np.flatnonzero(is_own)
        self._buses = np.concatenate([self.own, np.unique(far[~is_own[far]])])
        self.generators = np.flatnonzero(is_own[grid.generators.buses] & grid.generators.is_live)
        position = np.zeros(len(is_own), np.int64)
        position[self._buses] = np.arange(len(self._buses))
        self._near, self._far = position[near], position[far]
        self._sites = position[grid.generators.buses[self.generators]]

        # The rows of `Offers` for its active and then its reactive power, as far as that has a cost.
        rows = np.concatenate([self.generators, self.generators + len(grid.generators.buses)])
        self._offers = rows[rows < len(grid.offers.polynomials)]
        self._curved = [k for k, row in enumerate(self._offers.tolist()) if row in grid.offers.curves]
        own, border, units = len(self.own), len(self._buses) - len(self.own), len(self.generators)
        lengths = {"angle": own, "border_angle": border}
        lengths |= (
            {"voltage": own, "border_voltage": border, "p": units, "q": units} if grid.is_ac else {"p": units}
        )
        lengths["piecewise_cost"] = len(self._curved)
        ends = list(itertools.accumulate(lengths.values()))
        self.spans = {name: range(end - lengths[name], end) for name, end in zip(lengths, ends, strict=True)}
        self._size = ends[-1]
        self.first_balance = 0
        """Where the buses' balances begin among the agent's multipliers, once `problem` has been made."""

    def holding(self) -> Holding:
        """Bus k's angle has the number 2k, and its voltage 2k + 1."""
        is_tie = self._far >= len(self.own)
        places = np.unique([self._near[is_tie], self._far[is_tie]])
        numbers = 2 * self._buses[places]
        if not self._grid.is_ac:
            return Holding(places, numbers)
        return Holding(np.append(places, places + len(self._buses)), np.append(numbers, numbers + 1))

    def problem(self, kind: str, voltages: tuple[Array, Array] | None) -> Problem:
        """`voltages` are the angles and magnitudes at which the buses of an AC grid start."""
        region, start = self._bounds()
        if voltages is not None:
            start[: 2 * len(self._buses)] = np.concatenate([part[self._buses] for part in voltages])
        terms, epigraphs = self._costs(start)
        if not self._grid.is_ac:
            region &= self._dc_balances()
        region = region & self._branch_limits() & epigraphs
        if self._grid.is_ac:
            terms.append(self._ac_flows())
            self.first_balance = len(region.row_lower)
        return Problem(kind, terms, region, start, Sharing.none())

    def _bounds(self) -> tuple[Region, Array]:
        """With a start that has each generator in the middle of its range."""
        grid, buses, region = self._grid, self._grid.buses, Region.everywhere(self._size)
        lower, upper, start = region.lower, region.upper, np.zeros(self._size)
        references = np.flatnonzero(buses.is_reference[self.own])
        lower[references] = upper[references] = 0.0
        for row, name in enumerate(("p", "q") if grid.is_ac else ("p",)):
            span = self.spans[name]
            lower[span] = grid.generators.lower[row, self.generators]
            upper[span] = grid.generators.upper[row, self.generators]
            start[span] = _middle(lower[span], upper[span], 0.0)
        if grid.is_ac:
            span = self.spans["voltage"]
            lower[span], upper[span] = buses.lowest[self.own], buses.highest[self.own]
        return region, start

    def _costs(self, start: Array) -> tuple[list[Term], Region]:
        """A piecewise-linear cost is a variable that lies above all its lines. This sets its start too."""
        offers, powers = self._grid.offers, self.spans["p"].start + np.arange(len(self._offers))
        constant, linear, quadratic = offers.polynomials[self._offers].T
        q, entries, upper = np.zeros(self._size), [], [np.zeros(0)]
        q[powers], count = linear, 0
        for k, place in zip(self._curved, self.spans["piecewise_cost"], strict=True):
            slopes, intercepts = offers.curves[int(self._offers[k])]
            # In units of its steepest slope, the variable is of the size of a power.
            q[place] = unit = np.abs(slopes).max()
            rows, count = count + np.arange(len(slopes)), count + len(slopes)
            entries += [(rows, powers[k], slopes / unit), (rows, place, -1.0)]
            upper.append(-intercepts / unit)
            start[place] = (slopes * start[powers[k]] + intercepts).max() / unit
        Q = self._matrix(self._size, [(powers, powers, 2 * quadratic)]) if quadratic.any() else None
        terms: list[Term] = [Quadratic(Q, q), *[Constant(float(constant.sum()))] * bool(constant.any())]
        return terms, self._rows(entries, np.full(count, -np.inf), np.concatenate(upper))

    def _dc_balances(self) -> Region:
        buses, weights = self._grid.buses, self._grid.branches.susceptances[self._lines]
        entries = [(self._near, self._near, weights), (self._near, self._far, -weights)]
        loads = (buses.loads + buses.shunts).real[self.own]
        return self._rows([*entries, (self._sites, np.array(self.spans["p"]), -1.0)], -loads, -loads)

    def _branch_limits(self) -> Region:
        """On the difference of the angles. In the DC model a rating is such a limit too."""
        branches, is_from = self._grid.branches, self._sides == 0
        lines, near, far = self._lines[is_from], self._near[is_from], self._far[is_from]
        lower, upper, weights = branches.least_angle[lines], branches.most_angle[lines], np.ones(len(lines))
        if not self._grid.is_ac:
            ratings, susceptances = branches.ratings[lines], np.abs(branches.susceptances[lines])
            ratings[susceptances == 0] = np.inf
            weights = np.where(np.isfinite(ratings), susceptances, 1.0)
            lower, upper = np.maximum(weights * lower, -ratings), np.minimum(weights * upper, ratings)
            if (lower > upper).any():
                line = lines[(lower > upper).argmax()] + 1
                raise InputError(f"branch {line} cannot keep to both its rating and its limits on the angle")
        kept = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        rows = np.arange(len(kept))
        entries = [(rows, near[kept], weights[kept]), (rows, far[kept], -weights[kept])]
        return self._rows(entries, lower[kept], upper[kept])

    def _ac_flows(self) -> PowerFlow:
        grid, shunts = self._grid, self._grid.buses.shunts[self.own]
        own, mutual = (each[self._sides, self._lines] for each in grid.branches.coefficients())
        shunted = np.flatnonzero(shunts)
        return PowerFlow(
            _parts(grid.buses.loads[self.own]),
            len(self._buses),
            self._sites,
            np.append(self._near, shunted),
            np.append(self._far, shunted),
            _parts(np.append(own, shunts[shunted].conj())),
            _parts(np.append(mutual, np.zeros(len(shunted)))),
            np.append(grid.branches.ratings[self._lines], np.full(len(shunted), np.inf)),
        )

    def _rows(self, entries: list[tuple[Indices, Any, Any]], lower: Array, upper: Array) -> Region:
        rows = self._matrix(len(lower), entries)
        return structs.replace(Region.everywhere(self._size), rows=rows, row_lower=lower, row_upper=upper)

    def _matrix(self, count: int, entries: list[tuple[Indices, Any, Any]]) -> Any:
        """Each entry has rows, columns and values, which are broadcast together."""
        from scipy.sparse import csr_array

        rows, columns, values = np.hstack(
            [np.zeros((3, 0)), *(np.broadcast_arrays(*each) for each in entries)]
        )
        matrix = csr_array((values, (rows.astype(np.int64), columns.astype(np.int64))), (count, self._size))
        matrix.eliminate_zeros()
        return matrix


def _middle(lower: Array, upper: Array, usual: float) -> Array:
    middle = np.clip(usual, lower, upper)
    is_bounded = np.isfinite(lower) & np.isfinite(upper)
    middle[is_bounded] = (lower[is_bounded] + upper[is_bounded]) / 2
    return np.asarray(middle)


def _parts(numbers: Any) -> Array:
    return np.array([numbers.real, numbers.imag])
