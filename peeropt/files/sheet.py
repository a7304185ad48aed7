"""A rectangle of cells, which data tables and matrices both start from, and how a CSV file gives one."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..protocols.errors import InputError
from . import dialect
from .notation import CELL_BREAK, cell_of, looks_like_data, parse_column, proven_marks, ungrouped
from .text import read_text

_BATCH_CELLS = 20_000
_BATCH_ROWS = 64
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.I)
_QUOTED_STARTS = re.compile(r'".*"\n"')

Cells = str | np.ndarray
"""A column's cells joined by CELL_BREAK, or its numbers or booleans if it came with such a type."""


@dataclass(frozen=True, repr=False)
class Sheet:
    path: Path | str
    delimiter: str
    header: list[str] | None
    first_line: int | None
    lines: Sequence[int]
    """The line on which each data row starts."""
    columns: Sequence[Cells]
    unit: str = "line"
    """What its lines are called."""

    @property
    def heading(self) -> str:
        """Where the header is, for a message."""
        return str(self.path) if self.first_line is None else f"{self.path}, {self.unit} {self.first_line}"

    def locate(self, row: int, column: int) -> str:
        name = f" ({self.header[column]!r})" if self.header and self.header[column] else ""
        return f"{self.path}, {self.unit} {self.lines[row]}, column {column + 1}{name}"

    def require_name(self, column: int) -> None:
        if self.header and not self.header[column]:
            raise InputError(
                f"{self.heading}, column {column + 1}: this column has no name. "
                "Name it, or remove it if it is a row index (in pandas, save with index=False)."
            )

    def text(self, column: int) -> str:
        cells = self.columns[column]
        return cells if isinstance(cells, str) else CELL_BREAK.join(map(cell_of, cells.tolist()))

    def numbers(self, columns: Sequence[int], *, finite: bool) -> NDArray[np.float64]:
        values = np.empty((len(self.lines), len(columns)))
        for position, column in enumerate(columns):
            self.require_name(column)
            values[:, position] = self.parse(column, self.text(column), finite)
        return values

    def parse(self, column: int, text: str, finite: bool) -> NDArray[np.float64]:
        """`text` stands for that column's cells."""
        is_divided = self.delimiter != "," or (self.header is not None and len(self.columns) > 1)
        text, marks = ungrouped(text, spaces=is_divided)
        if not marks and ("." in text or "," in text):
            marks = self._file_marks
        return parse_column(text, marks, lambda row: self.locate(row, column), finite)

    @cached_property
    def _file_marks(self) -> set[str]:
        texts = [cells for cells in self.columns if isinstance(cells, str)]
        # Locales with a decimal comma separate cells with something else.
        marks = proven_marks(texts) or ({"."} if self.delimiter == "," else set())
        return marks or {mark for text in texts for mark in ungrouped(text, spaces=True)[1]}


def read_sheet(path: Path, *, mixed_header: bool, encoding: str | None = None) -> Sheet:
    """The first row is the header if it has no numbers or, with `mixed_header`, if it has any name."""
    declared, text = dialect.split_declaration(unicodedata.normalize("NFC", read_text(path, encoding)))
    if mixed_header and declared is None and (spaced := dialect.spaced_table(text)):
        declared, text = " ", spaced
    delimiter = declared or dialect.guess_delimiter(text) or ","
    # Between commas or semicolons, a cell too many is more likely a stray mark, unless R's quotes are there.
    may_name_rows = mixed_header and (delimiter in " \t" or _QUOTED_STARTS.match(text) is not None)
    rows = dialect.split_rows(path, text, delimiter)
    return sheet_of(path, rows, delimiter, mixed_header=mixed_header, may_name_rows=may_name_rows)


def sheet_of(
    path: Path | str,
    rows: Iterator[dialect.Row],
    delimiter: str,
    *,
    mixed_header: bool,
    may_name_rows: bool = False,
    unit: str = "line",
) -> Sheet:
    sample = list(islice(rows, dialect.SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{path}: every cell is empty. Save or export the file again.")
    del sample[: dialect.count_title_rows(sample)]
    first_line, first = sample[0]
    named = [not looks_like_data(cell) for cell in first if cell]
    has_header = any(named) if mixed_header else all(named)
    if has_header and may_name_rows and dialect.has_row_names(sample):
        first.insert(0, "")
    lines, columns = _gather(path, chain(sample[has_header:], rows), sample[0])
    if not lines:
        raise InputError(f"{path}, {unit} {first_line}: there is a header but no data. Add rows below it.")
    while not first[len(columns) - 1] and not columns[-1].strip(CELL_BREAK):
        columns.pop()
    header = [first[0].removeprefix("# ").strip(), *first[1 : len(columns)]] if has_header else None
    above, _, last = columns[0].rpartition(CELL_BREAK)
    if above and _TOTAL.fullmatch(last) and last not in above.split(CELL_BREAK):
        raise InputError(
            f"{path}, {unit} {lines[-1]}: {last!r} looks like a row of totals. Remove or rename it."
        )
    return Sheet(path, delimiter, header, first_line, lines, columns, unit)


def _gather(
    path: Path | str, rows: Iterable[dialect.Row], first: dialect.Row
) -> tuple[Sequence[int], list[str]]:
    """Turn rows into columns, a batch at a time so that few cells exist as objects at once."""
    width, least = len(first[1]), len(dialect.without_trailing_blanks(first[1]))
    lines = array("q")
    pieces: list[list[str]] = [[] for _ in range(width)]
    remaining = iter(rows)
    while batch := list(islice(remaining, max(_BATCH_ROWS, _BATCH_CELLS // width))):
        for line, cells in batch:
            if len(cells) != width:
                if len(cells) < least or any(cells[width:]):
                    raise InputError(
                        f"{path}, line {line}: the row starting {cells[0][:40]!r} has {len(cells)} cell(s), "
                        f"but line {first[0]} has {least}. Give every row the same number, "
                        "and quote cells that contain the delimiter."
                    )
                cells[:] = cells[:width] + [""] * (width - len(cells))
            lines.append(line)
        for piece, column in zip(pieces, zip(*(cells for _, cells in batch), strict=True), strict=True):
            piece.append(CELL_BREAK.join(column))
    return lines, [CELL_BREAK.join(piece) for piece in pieces]
