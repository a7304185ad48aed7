"""Minus the log of Cox's partial likelihood in one stratum, with Efron's rule for ties.

The rows are sorted from the latest time to the earliest, and cut into *groups*, one for each time at which
an event occurs. A group's risk set is then its own rows and all before them, so every sum over risk sets
is a running sum. With risks r = w exp(η), S the sum of r over the risk set, and E that over the group's d
events, the cost is

    Σ over groups Σ over l = 0 … d − 1 of w̄ log(S − (l / d) E)  −  Σ over events of w η

where w̄ is the mean weight of the group's events.
"""

import functools
import itertools
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import structs

from ..arrays import Array, Indices
from .design import Design
from .likelihoods import Likelihood

_SPAN = 200.0
"""Groups whose largest predictors lie within this span share one unit of risk, and none underflows in it."""


class _Events(NamedTuple):
    """An entry for each event."""

    rows: Indices
    groups: Indices
    fractions: Array
    """l / d"""
    weights: Array
    """w̄"""


class _Risks(NamedTuple):
    predictors: Array
    levels: Array
    """For each group, the logarithm of the unit in which the sums below are given."""
    of_rows: Array
    totals: Array
    """S, for each group."""
    reduced: Array
    """S − (l / d) E, for each event."""


class Cox(Likelihood, frozen=True):
    """`targets` is 1 for an event, and 0 for a censored row."""

    kind: ClassVar[str] = "cox"
    groups: Indices

    @classmethod
    def of(
        cls, design: Design, times: Array, events: Array, weights: Array, offsets: Array, weight: float
    ) -> "Cox":
        moments = np.unique(times[events > 0])
        groups = len(moments) - np.searchsorted(moments, times, side="right")
        # A row that is censored before the first event is in no risk set.
        order = np.argsort(groups, kind="stable")[: np.count_nonzero(groups < len(moments))]
        design = _without_constants(design.take(order))
        return cls(design, events[order], weights[order], offsets[order], weight, groups[order])

    def value(self, x: Array) -> float:
        risks, events = self._risks(x), self._events
        above = risks.predictors[events.rows] - risks.levels[events.groups]
        return self.weight * float(events.weights @ np.log(risks.reduced) - self.weights[events.rows] @ above)

    def misfits(self, x: Array) -> Array:
        return self._expected(self._risks(x)) - self.weights * self.targets

    def hessian(self, x: Array, basis: Array | None = None) -> Array:
        """The covariance of the rows within each risk set, summed over the events."""
        risks, design = self._risks(x), self.design
        origin = 0.0 if basis is None else design.sums(np.full(len(design), 1 / max(len(design), 1)))
        return self.weight * (
            design.gram(self._expected(risks), basis, origin) - self._squared_means(risks, basis, origin)
        )

    def leanings(self, direction: Array) -> tuple[Array, Array]:
        """An event gains on the lowest of its risk set, and loses to the highest."""
        moves, events = self.design.times(direction), self._events
        own, ends = moves[events.rows], self._starts[events.groups + 1] - 1
        return own - np.minimum.accumulate(moves)[ends], np.maximum.accumulate(moves)[ends] - own

    @functools.cached_property
    def _starts(self) -> Indices:
        """The first row of each group, and then the number of rows."""
        return np.append(0, np.cumsum(np.bincount(self.groups)))

    @functools.cached_property
    def _events(self) -> _Events:
        rows = np.flatnonzero(self.targets)
        groups = self.groups[rows]
        ties, ranks = np.bincount(groups)[groups], np.arange(len(rows)) - np.searchsorted(groups, groups)
        return _Events(rows, groups, ranks / ties, np.bincount(groups, self.weights[rows])[groups] / ties)

    def _by_group(self, of_events: Array) -> Array:
        return np.bincount(self._events.groups, of_events).astype(float, copy=False)

    def _risks(self, x: Array) -> _Risks:
        predictors, events = self._predictors(x), self._events
        peaks = np.maximum.accumulate(predictors)[self._starts[1:] - 1]
        bands = np.floor((peaks[-1:] - peaks) / _SPAN)
        levels = peaks[-1:] - _SPAN * bands
        risks = self.weights * np.exp(predictors - levels[self.groups])
        totals = _running_sums(np.bincount(self.groups, risks).astype(float, copy=False), levels)
        tied = self._by_group(risks[events.rows])
        reduced = totals[events.groups] - events.fractions * tied[events.groups]
        return _Risks(predictors, levels, risks, totals, reduced)

    def _expected(self, risks: _Risks) -> Array:
        """The weight of the events that the model expects of each row."""
        events = self._events
        hazards = events.weights / risks.reduced
        cumulative = _running_sums(self._by_group(hazards)[::-1], -risks.levels[::-1])[::-1]
        spared = self._by_group(hazards * events.fractions)
        return risks.of_rows * (cumulative[self.groups] - self.targets * spared[self.groups])

    def _squared_means(self, risks: _Risks, basis: Array | None, origin: Array | float) -> Array:
        """Σ w̄ mm' over the events, where m = M + κΔ is the mean row of the event's reduced risk set.

        M is the mean of the whole risk set, Δ = (E M − Σ over tied events of r a) / S, and κ = (l / d) S / (S
        − (l / d) E). Summing over l first leaves two rows for each group.
        """
        events, design, starts = self._events, self.design, self._starts
        shifts = events.fractions * risks.totals[events.groups] / risks.reduced
        masses = self._by_group(events.weights)
        mean_shifts = self._by_group(events.weights * shifts) / masses
        spreads = self._by_group(events.weights * (shifts - mean_shifts[events.groups]) ** 2)
        tied = self._by_group(risks.of_rows[events.rows])
        total, carried = np.zeros((design.size if basis is None else basis.shape[1],) * 2), None
        for block in design.blocks(len(masses)):
            rows, count = slice(starts[block.start], starts[block.stop]), block.stop - block.start
            part, groups, own = design.take(rows), self.groups[rows] - block.start, risks.of_rows[rows]
            sums, levels = part.group_sums(own, groups, count), risks.levels[block]
            if carried is not None:
                sums[0] += carried * np.exp(risks.levels[block.start - 1] - levels[0])
            sums = _running_sums(sums, levels)
            carried, means = sums[-1], sums / risks.totals[block, None]
            ties = np.flatnonzero(spreads[block])
            gaps = tied[block][ties, None] * means[ties]
            if len(ties):
                gaps -= part.group_sums(own * self.targets[rows], groups, count)[ties]
                gaps /= risks.totals[block][ties, None]
                means[ties] += mean_shifts[block][ties, None] * gaps
            if basis is not None:
                means, gaps = (means - origin) @ basis, gaps @ basis
            for vectors, weights in ((means, masses[block]), (gaps, spreads[block][ties])):
                weighted = vectors * np.sqrt(weights)[:, None]
                total += weighted.T @ weighted
        return total


def _running_sums(values: Array, levels: Array) -> Array:
    """Each entry, and each sum, is in units of exp(level). The levels never fall."""
    sums = np.empty(values.shape)
    cuts = [0, *(np.flatnonzero(np.diff(levels) > 0) + 1).tolist(), len(levels)]
    for start, end in itertools.pairwise(cuts):
        np.cumsum(values[start:end], axis=0, out=sums[start:end])
        if start:
            sums[start:end] += sums[start - 1] * np.exp(levels[start - 1] - levels[start])
    return sums


def _without_constants(design: Design) -> Design:
    """Adding one row to all leaves the cost as it is. So columns are centred, and constant ones become 0."""
    if not len(design):
        return design
    is_constant = (design.codes == design.codes[:, :1]).all(axis=1)
    numbers = design.numbers - np.median(design.numbers, axis=0)
    return structs.replace(design, numbers=numbers, codes=design.codes[~is_constant])
