"""Where an agent's unknowns meet those of its parent and children, and the waves that carry vectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..problems.problem import Problem
from .waves import Task, Totals, Waves, merged

Numbers = tuple[Sequence[Any], Sequence[Any]]


@dataclass(frozen=True)
class Borders:
    """Positions among the agent's variables. Those that only pass through it follow its own."""

    own: Indices
    children: list[Indices]
    size: int
    is_common: bool
    """Whether everyone has the same border, so that one order serves all, on one-way links too."""


def find_borders(waves: Waves, problem: Problem) -> Task[Borders]:
    """This takes a wave only where variables are shared by some agents and not by others."""
    sharing = problem.sharing
    size = problem.size + sharing.copies
    if sharing.is_total or problem.coupling is not None:
        common = np.arange(size * sharing.is_total)
        return Borders(
            common[: 0 if waves.is_leader else None], [common] * len(waves.place.collects), size, True
        )
    branches = yield from waves.collect()
    parts = [(sharing.numbers, sharing.holders, np.ones(len(sharing.numbers), np.int64)), *branches]
    numbers, holders, found = (np.concatenate(column) for column in zip(*parts, strict=True))
    known, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
    holders, found = holders[first], np.bincount(inverse, found, len(known)).astype(np.int64)
    is_passing = first >= len(sharing.numbers)
    places = size + np.cumsum(is_passing) - 1
    places[~is_passing] = sharing.places[first[~is_passing]]
    is_open = (found < holders) & (not waves.is_leader)
    if not waves.is_leader:
        yield from waves.ask([known[is_open], holders[is_open], found[is_open]])
    waves.tell([])
    children = [places[np.searchsorted(known, branch[0])] for branch in branches]
    return Borders(places[is_open], children, size + int(is_passing.sum()), False)


class Unknowns:
    """A vector of `size` entries: variables first, and last the multipliers of the `coupled` rows."""

    def __init__(self, waves: Waves, borders: Borders, size: int, coupled: int) -> None:
        self.waves, self.borders, self.size = waves, borders, size
        rows = np.arange(size - coupled, size)
        self.border = np.append(borders.own, rows[: 0 if waves.is_leader else None])
        self.children = [np.append(child, rows) for child in borders.children]
        self.counted = np.ones(size, bool)
        self.counted[self.border] = False
        self._common = self.children[0] if self.children else self.border
        self._is_all_common = borders.is_common and len(self._common) == size

    def up(self, partial: Array, branches: Sequence[Array], combine: np.ufunc = np.add) -> Array:
        """The vector, or each row of a matrix, with what the children have sent worked in."""
        total = partial.copy()
        for places, values in zip(self.children, branches, strict=True):
            if self._is_all_common:
                combine(total, values, out=total)
            else:
                total[..., places] = combine(total[..., places], values)
        return total

    def down(self, values: Array | None, note: Any) -> None:
        """End a wave by giving each child its part of a consistent vector, and a note."""
        if values is None or not self.waves.place.informs:
            self.waves.tell([None, note])
        elif self.borders.is_common:
            self.waves.tell([values[..., self._common], note])
        else:
            self.waves.tell_each([[values[..., places], note] for places in self.children])

    def share(
        self,
        partial: Array,
        combine: np.ufunc = np.add,
        measure: Callable[[Array], Numbers] = lambda _: ((), ()),
    ) -> Task[tuple[Array, Totals]]:
        """One wave, which makes the vector consistent, and adds up `measure` of its counted entries."""
        branches = yield from self.waves.collect()
        total = self.up(partial, [values for values, _ in branches], combine)
        totals = merged(measure(np.where(self.counted, total, 0.0)), [more for _, more in branches])
        if not self.waves.is_leader:
            total[..., self.border], totals = yield from self.waves.ask([total[..., self.border], totals])
        self.down(total, totals)
        return total, totals

    def spread(self, values: Array) -> Task[Array]:
        """One wave, which gives every holder the value of the agent that counts it."""
        return (yield from self.share(np.where(self.counted, values, 0.0)))[0]

    def assemble(self, partial: Array, measure: Callable[[Array], Numbers]) -> Task[tuple[Array, Totals]]:
        """As `share`, but the sums stay where they are counted, and the border becomes zero."""
        branches = yield from self.waves.collect()
        total = self.up(partial, [values for values, _ in branches])
        sent = total[..., self.border]
        total[..., self.border] = 0.0
        totals = merged(measure(total), [more for _, more in branches])
        if not self.waves.is_leader:
            totals = yield from self.waves.ask([sent, totals])
        self.waves.tell(list(totals))
        return total, totals

    def scatter(self, turn: int) -> Array:
        """Fixed but irregular numbers of size 0.5 to 1.5 on the counted entries."""
        generator = np.random.default_rng([turn, self.waves.place.index])
        values = generator.uniform(-1, 1, self.size)
        return np.where(self.counted, values + np.copysign(0.5, values), 0.0)
