"""A data table whose columns are asked for by name."""

import difflib
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..protocols.errors import InputError
from . import workbook
from .column import Column
from .frames import read_parquet
from .notation import CELL_BREAK, NUMBER
from .sheet import Sheet, read_sheet

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")


def fold(name: str) -> str:
    """A key under which names that differ only in case or stray spaces are equal."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


class Table:
    """Cells stay text until asked for, so a column that nobody uses may hold anything."""

    def __init__(self, sheet: Sheet) -> None:
        where = sheet.heading
        if sheet.header is None:
            raise InputError(
                f"{where}: the table has no header. Add a row above with a name for each of the "
                f"{len(sheet.columns)} column(s), or, for one column of decimal commas, a line `sep=;`."
            )
        self.path = sheet.path
        self.columns: list[str] = []
        self._sheet = sheet
        self._positions: dict[str, int] = {}
        for position, name in enumerate(sheet.header):
            if name and name in self._positions:
                raise InputError(
                    f"{where}: columns {self._positions[name] + 1} and {position + 1} "
                    f"are both named {name!r}. Rename one."
                )
            if name or sheet.text(position).strip(CELL_BREAK):
                self.columns.append(name)
                self._positions.setdefault(name, position)

    def __len__(self) -> int:
        return len(self._sheet.lines)

    def find(self, name: str) -> str:
        """The header's spelling of `name`."""
        if name in self._positions:
            return name
        matches = [column for column in self._positions if fold(column) == fold(name)]
        if len(matches) == 1:
            return matches[0]
        where = self._sheet.heading
        if matches:
            raise InputError(
                f"{where}: {name!r} could be {' or '.join(map(repr, matches))}. Spell it exactly."
            )
        spellings = {fold(column): column for column in self.columns}
        if nearest := difflib.get_close_matches(fold(name), spellings, n=1):
            hint = f"Did you mean {spellings[nearest[0]]!r}?"
        else:
            hint = (
                f"Use one of {', '.join(map(repr, self.columns[:12]))}{', …' if self.columns[12:] else '.'}"
            )
        raise InputError(f"{where}: no column is named {name!r}. {hint}")

    def column(self, name: str) -> Column:
        return Column(self._sheet, self._positions[self.find(name)])

    def locate(self, row: int, column: str) -> str:
        """A cell's file, line and column, for a message."""
        return self._sheet.locate(row, self._positions[self.find(column)])

    def numbers(self, columns: Sequence[str]) -> NDArray[np.float64]:
        """The finite numbers in these columns, as rows × columns."""
        return self._sheet.numbers([self._positions[self.find(name)] for name in columns], finite=True)

    def labels(self, column: str) -> list[str]:
        """The column's trimmed texts, none of them empty."""
        position = self._positions[self.find(column)]
        cells = self._sheet.text(position).split(CELL_BREAK)
        if "" in cells:
            where = self._sheet.locate(cells.index(""), position)
            raise InputError(f"{where}: the value is missing. Fill it in or remove the row.")
        return cells

    def label_values(self, column: str) -> list[float] | list[str]:
        """Numbers if every cell is one, so that 10 sorts after 9 and 1 equals 1.0; else the texts."""
        labels = self.labels(column)
        if not all(map(NUMBER.fullmatch, set(labels))):
            return labels
        values: list[float] = self.numbers([column])[:, 0].tolist()
        return values


def read_table(
    path: Path,
    encoding: str | None = None,
    sheet: str | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Table:
    """Read a text file, a workbook or a Parquet file with a header and at least one row of data."""
    suffix = path.suffix.lower()
    if suffix in workbook.SUFFIXES:
        return Table(workbook.read_workbook(path, sheet, warn))
    if sheet is not None:
        raise InputError(f"{path}: only a workbook has a `sheet`.")
    if suffix in PARQUET_SUFFIXES:
        return Table(read_parquet(path))
    return Table(read_sheet(path, mixed_header=True, encoding=encoding))
