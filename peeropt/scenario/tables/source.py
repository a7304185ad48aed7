"""The table that a data term's `data` stands for: a file, a frame, or an array with no names."""

import os
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...files.arrays import read_array
from ...files.column import Column
from ...files.frames import columns_sheet, frame_sheet, is_frame
from ...files.notation import spell
from ...files.table import Table, read_table
from ...protocols.arrays import Array
from ...protocols.errors import InputError
from ...protocols.matrices import is_sparse
from ..fields import Fields

Origin = Literal["file", "frame", "array"]


@dataclass(frozen=True)
class Source:
    table: Table
    origin: Origin

    def column(self, owner: Fields, key: str) -> Column:
        """The one that the key names, or the values that it gives."""
        given = owner.raw(key)
        if isinstance(given, str) and self.origin == "array":
            owner.fail(key, f"when data is an array, {key} must be an array too")
        if isinstance(given, os.PathLike) or is_sparse(given):
            given = owner.vector(key)
        if key == "by" and not isinstance(given, str):
            # Stored runs know a site by its name, in which 1.0 keeps its decimals.
            given = [str(site) if spell(site) else "" for site in np.array(given, object).ravel()]
        with owner.blame(key):
            if isinstance(given, str):
                return self.table.column(given)
            column = Column(columns_sheet([""], [given], "the array"), 0)
        if len(column.sheet.lines) != len(self.table):
            owner.fail(key, f"wrong shape: it needs one entry for each of the data's {len(self.table)} rows")
        return column

    def names(self, entry: Fields, key: str) -> list[str]:
        """The header's spelling of the name, or the names, that the key lists."""
        if key in entry and self.origin == "array":
            entry.fail(key, "names columns of a table, and an array has no names; pass a file or a frame")
        listed = entry.each(key)
        given = [listed.text(label) for label in listed]
        with entry.blame(key):
            return list(map(self.table.find, given))


def open_source(entry: Fields, may_lack_values: bool) -> Source:
    given, has_names = entry.raw("data"), isinstance(entry.raw("target"), str)
    if isinstance(given, str | os.PathLike) and has_names:
        encoding, sheet = (entry.text(key) if key in entry else None for key in ("encoding", "sheet"))
        path = entry.path("data")
        with entry.blame("data"):
            return Source(read_table(path, encoding, sheet, lambda cause: entry.warn("data", cause)), "file")
    for key in ("encoding", "sheet"):
        if key in entry:
            entry.fail(key, "this is for a table in a file, with a column's name as its target")
    if is_frame(given):
        with entry.blame("data"):
            cells = frame_sheet(given, "the frame")
            if has_names or _tells_columns_apart(cells.header or []):
                return Source(Table(cells), "frame")
    values = _with_gaps(entry) if may_lack_values else entry.array("data")
    columns = list(values.reshape(-1, 1).T if values.ndim < 2 else values.T)
    with entry.blame("data"):
        return Source(Table(columns_sheet(unnamed_columns(len(columns)), columns, "the array")), "array")


def unnamed_columns(count: int) -> list[str]:
    return [f"x{place}" for place in range(count)]


def _tells_columns_apart(header: list[str]) -> bool:
    return all(header) and len(set(header)) == len(header)


def _with_gaps(entry: Fields) -> Array:
    """An array in which NaN stands for a missing value."""
    given = entry.raw("data")
    if is_sparse(given):
        return entry.array("data")
    with entry.blame("data"):
        if isinstance(given, str | os.PathLike):
            values = read_array(entry.path("data"), lambda cause: entry.warn("data", cause))
        else:
            try:
                values = np.asarray(given, float)
            except (TypeError, ValueError):
                raise InputError("expected rows of numbers, all of one length") from None
    if values.ndim > 2:
        entry.fail("data", f"expected a matrix, but its shape is {values.shape}")
    return values
