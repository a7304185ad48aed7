"""The design matrix of a regression. A categorical column is held as one code a row, however many levels."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, structs

from ..arrays import Array, Indices

_BLOCK_ENTRIES = 1 << 20
"""How much of the matrix is written out at a time."""


class Design(Struct, frozen=True, array_like=True):
    numbers: Array
    """The columns that are stored as they are, as rows × columns."""
    places: Indices
    """Where those lie in x."""
    codes: Indices
    """For each categorical column and each row, the place in x of its 1. The reference level has `size`."""
    size: int

    @classmethod
    def of(cls, rows: Array) -> "Design":
        return cls(rows, np.arange(rows.shape[1]), np.zeros((0, len(rows)), np.int64), rows.shape[1])

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, rows: slice | np.ndarray) -> "Design":
        return structs.replace(self, numbers=self.numbers[rows], codes=self.codes[:, rows])

    def widened(self, places: Indices, size: int) -> "Design":
        return Design(self.numbers, places[self.places], np.append(places, size)[self.codes], size)

    def written_out(self) -> Array:
        rows = np.zeros((len(self), self.size + 1))
        rows[:, self.places] = self.numbers
        rows[np.arange(len(self)), self.codes] = 1.0
        return rows[:, :-1]

    def blocks(self, count: int) -> Iterator[slice]:
        """Runs of `count` things, each few enough to take a row of the full width apiece."""
        step = max(_BLOCK_ENTRIES // (self.size + 1), 1)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))

    def times(self, x: Array) -> Array:
        product: Array = self.numbers @ x[self.places]
        for codes in self.codes:
            product += np.append(x, 0.0)[codes]
        return product

    def sums(self, weights: Array) -> Array:
        """The weighted sum of the rows."""
        total = self._by_level(weights)
        total[self.places] = weights @ self.numbers
        return total

    def lengths(self) -> Array:
        """Of each column."""
        squares = self._by_level(np.ones(len(self)))
        squares[self.places] = np.einsum("ij,ij->j", self.numbers, self.numbers)
        return np.sqrt(squares)

    def group_sums(self, weights: Array, groups: Indices, count: int) -> Array:
        """The weighted sum of the rows of each group."""
        width = self.size + 1
        total = np.zeros((count, width))
        for codes in self.codes:
            total += np.bincount(groups * width + codes, weights, count * width).reshape(count, width)
        for place, column in zip(self.places, self.numbers.T, strict=True):
            total[:, place] = np.bincount(groups, weights * column, count)
        return total[:, :-1]

    def gram(self, weights: Array, basis: Array | None = None, origin: Array | float = 0.0) -> Array:
        """A'WA, or with a `basis` the same for (A − origin) × basis.

        That is dearer, but keeps what tells nearly parallel columns apart, which A'WA rounds away.
        """
        if basis is not None:
            total = np.zeros((basis.shape[1],) * 2)
            for block in self.blocks(len(self)):
                turned = (self.take(block).written_out() - origin) @ basis
                total += turned.T @ (turned * weights[block, None])
            return total
        half, width = np.zeros((self.size, self.size)), self.size + 1
        weighted = self.numbers * weights[:, None]
        half[np.ix_(self.places, self.places)] = self.numbers.T @ weighted / 2
        if len(self.codes):
            half += np.diag(self._by_level(weights) / 2)
            for place, column in zip(self.places, weighted.T, strict=True):
                half[place] += self._by_level(column)
        for count, codes in enumerate(self.codes):
            for other in self.codes[:count]:
                half += np.bincount(codes * width + other, weights, width**2).reshape(width, width)[:-1, :-1]
        return half + half.T

    def _by_level(self, weights: Array) -> Array:
        total = np.zeros(self.size + 1)
        for codes in self.codes:
            total += np.bincount(codes, weights, self.size + 1)
        return total[:-1]
