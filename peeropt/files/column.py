"""One column of a data table, read as numbers or as labels. Either may have missing values."""

import contextlib
import re
from collections.abc import Collection
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..protocols.arrays import Array, Indices
from ..protocols.errors import InputError
from .notation import CELL_BREAK, spell, whole_cell
from .sheet import Sheet

MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "."})
BOOLEANS = {"false": 0.0, "true": 1.0}
# Among labels "none", "null" and "Na" may well be meant. Among numbers they cannot be.
_WORDS = re.compile(whole_cell("|".join(map(re.escape, [*MISSING, *BOOLEANS, "none"]))), re.I)

T = TypeVar("T")


class Coded(NamedTuple, Generic[T]):
    labels: list[T]
    codes: Indices
    """Each row's place among the labels, or -1 if it has none."""

    def counts(self, rows: np.ndarray) -> Indices:
        """Of each label among these rows, which must all have one."""
        return np.bincount(self.codes[rows], minlength=len(self.labels))

    def among(self, rows: np.ndarray) -> list[T]:
        return [self.labels[code] for code in np.flatnonzero(self.counts(rows))]


class Column(NamedTuple):
    sheet: Sheet
    position: int

    @property
    def name(self) -> str:
        return self.sheet.header[self.position] if self.sheet.header else ""

    def locate(self, row: int) -> str:
        return self.sheet.locate(row, self.position)

    def numbers(self) -> Array:
        """Booleans are 1 and 0, and a missing value is NaN."""
        cells = self.sheet.columns[self.position]
        values = self._parse(cells) if isinstance(cells, str) else cells.astype(float, copy=False)
        if (is_infinite := np.isinf(values)).any():
            row = int(is_infinite.argmax())
            raise InputError(
                f"{self.locate(row)}: {values[row]} is not a finite number. Correct it or remove the row."
            )
        return values

    def labels(self, missing: Collection[str] = MISSING) -> Coded[str]:
        """The cells as they are written."""
        cells = self.sheet.columns[self.position]
        if isinstance(cells, str):
            texts = cells.split(CELL_BREAK)
            places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
            labels, codes = list(places), np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))
        else:
            values, codes = np.unique(cells, return_inverse=True)
            labels = list(map(spell, values))
        is_label = np.array([label not in missing for label in labels], bool)
        renumbered = np.where(is_label, np.cumsum(is_label) - 1, -1)
        return Coded([label for label in labels if label not in missing], renumbered[codes])

    def _parse(self, cells: str) -> Array:
        # Most columns hold nothing but numbers, and a search for words would double their time.
        with contextlib.suppress(InputError):
            return self.sheet.parse(self.position, cells, finite=False)
        cells = _WORDS.sub(lambda word: f"{BOOLEANS.get(word[0].lower(), np.nan):g}", cells)
        return self.sheet.parse(self.position, cells, finite=False)
