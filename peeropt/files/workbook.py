"""A table in an Excel or OpenDocument workbook. Formulas count by their saved values, and are never run."""

import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..protocols.errors import InputError
from .dialect import Row
from .notation import cell_of
from .sheet import Sheet, sheet_of
from .text import open_binary

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read_workbook(path: Path, name: str | None, warn: Callable[[str], None]) -> Sheet:
    """The sheet of this name, or else the first visible one that is not empty."""
    import python_calamine as calamine

    with open_binary(path) as stream:
        try:
            book = calamine.CalamineWorkbook.from_filelike(stream)
            if name is not None and name not in book.sheet_names:
                known = ", ".join(map(repr, book.sheet_names[:12]))
                raise InputError(f"{path}: no sheet is named {name!r}. Use one of {known}.")
            usable = (calamine.SheetTypeEnum.WorkSheet, calamine.SheetVisibleEnum.Visible)
            shown = [each.name for each in book.sheets_metadata if (each.typ, each.visible) == usable]
            sheets = map(book.get_sheet_by_name, shown if name is None else [name])
            filled = (sheet for sheet in sheets if sheet.start is not None)
            first, second = next(filled, None), next(filled, None)
        except calamine.CalamineError as error:
            raise InputError(f"{path}: not a workbook that can be read ({error}). Save it again.") from error
    source = str(path)
    if first is not None and second is not None:
        source += f" (its first `sheet`, {first.name!r})"
        warn(f"{path.name} has several sheets, and {first.name!r} was read. Set `sheet` to choose.")
    return sheet_of(source, iter(()) if first is None else _rows(first), ",", mixed_header=True, unit="row")


def _rows(sheet: Any) -> Iterator[Row]:
    for number, values in enumerate(sheet.to_python(), sheet.start[0] + 1):
        cells = [unicodedata.normalize("NFC", cell_of(value)) for value in values]
        if any(cells):
            yield number, cells
