"""How numbers are spelled: with a decimal point or a decimal comma, and perhaps in groups of thousands."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..protocols.errors import InputError

# A column is held as one string, since an object per cell would take several times the file's size.
# read_text refuses this character, so no cell contains it.
CELL_BREAK = "\0"

NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(?:[.,'’\s]\d{3})+(?:[.,]\d+)?")
_NUMBER_OR_GAP = re.compile(
    r"[-+−]?(?:[.,]?\d[-+.,'’_e\d\s]*|inf|infinity|nan)|(?-i:NA)|n/a|null|#n/a|#\S+[!?]", re.I
)
# A whole cell whose mark must be decimal: 0.125 and 12.5, but not 1.234.
_PROOF = {
    mark: re.compile(
        rf"(?<![^\0])[-+−]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}}(?![^\0]))\d*[{mark}]\d+(?:[eE][-+]?\d+)?(?![^\0])"
    )
    for mark in ".,"
}


def whole_cell(pattern: str) -> str:
    return rf"(?<![^\0])(?:{pattern})(?![^\0])"


def _in_groups(separator: str, ending: str) -> re.Pattern[str]:
    return re.compile(whole_cell(rf"[-+−]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+(?:{ending})"))


_SEPARATOR_OF = {".": ",", ",": "."}
_NEVER_DECIMAL = "'’\u00a0\u2009\u202f"
_SPACED = _in_groups(_NEVER_DECIMAL + " ", r"[.,]\d+|")
# By the decimal mark: 1,200 and 1,200.5; and those that leave no doubt, 1,200.5 and 1,200,000.
_MARKED = {mark: _in_groups(other, rf"[{mark}]\d+|") for mark, other in _SEPARATOR_OF.items()}
_SURELY_MARKED = {
    mark: _in_groups(other, rf"[{mark}]\d+|[{other}]\d{{3}}") for mark, other in _SEPARATOR_OF.items()
}
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def spell(value: Any) -> str:
    """A typed value as a label. A whole number has no decimals, whatever its type."""
    if value is None:
        return ""
    if isinstance(value, str):
        return value.strip().replace(CELL_BREAK, " ")
    text = str(value).replace(CELL_BREAK, " ")
    return "" if text == "nan" else text.removesuffix(".0")


def cell_of(value: Any) -> str:
    """A typed value as a cell that is read back as the same, whichever mark the cells around it use."""
    text = spell(value)
    return text + "0" if not isinstance(value, str) and _AMBIGUOUS.fullmatch(text) else text


def number_in(label: str) -> float | None:
    """The value of a label that is written as a number, with either mark."""
    return float(label.replace(",", ".").replace("−", "-")) if NUMBER.fullmatch(label) else None


def looks_like_data(cell: str) -> bool:
    """Whether a cell is a number, even a malformed or missing one, and so is no title or column name."""
    return _NUMBER_OR_GAP.fullmatch(cell) is not None


def proven_marks(columns: Iterable[str]) -> set[str]:
    """The marks that at least one cell uses as a decimal mark beyond doubt."""
    return {mark for column in columns for mark in ".," if mark in column and _PROOF[mark].search(column)}


def ungrouped(column: str, *, spaces: bool) -> tuple[str, set[str]]:
    """The column without the thousands separators that leave no doubt, and the decimal marks that it proves.

    `spaces` says whether a plain space can be one. In some files it may as well stand between two numbers.
    """
    if any(character in column for character in _NEVER_DECIMAL + " " * spaces):
        nothing = dict.fromkeys(map(ord, _NEVER_DECIMAL + " " * spaces))
        column = _SPACED.sub(lambda cell: cell[0].translate(nothing), column)
    marks = proven_marks([column])
    sure = [mark for mark in ".," if _SEPARATOR_OF[mark] in column and _SURELY_MARKED[mark].search(column)]
    if len(sure) == 1 and marks <= set(sure):
        column = _MARKED[sure[0]].sub(lambda cell: cell[0].replace(_SEPARATOR_OF[sure[0]], ""), column)
    return column, marks | set(sure)


def parse_column(
    column: str, marks: set[str], locate: Callable[[int], str], finite: bool
) -> NDArray[np.float64]:
    """A column's numbers, given the decimal `marks` in use. `locate` names a row for a message."""
    try:
        cells = _respell(column, marks).split(CELL_BREAK)
        values = np.fromiter(map(float, cells), np.float64, len(cells))
        if not finite or np.isfinite(values).all():
            return values
    except ValueError:
        pass
    faults = (_fault(cell, marks, finite) for cell in column.split(CELL_BREAK))
    row, fault = next((row, fault) for row, fault in enumerate(faults) if fault)
    raise InputError(f"{locate(row)}: {fault}")


def _respell(text: str, marks: set[str]) -> str:
    """The text as float() wants it. Raises ValueError where float() would accept too much."""
    allowed = marks if len(marks) == 1 else set()
    if any(character in text for character in {".", ",", "_"} - allowed):
        raise ValueError
    return text.replace(",", ".").replace("−", "-")


def _fault(cell: str, marks: set[str], finite: bool) -> str | None:
    try:
        if math.isfinite(float(_respell(cell, marks))) or not finite:
            return None
        return f"{cell[:40]!r} is not a finite number. Correct it or remove the row."
    except ValueError:
        pass
    if not cell:
        return "the value is missing. Fill it in or remove the row."
    if _GROUPED.fullmatch(cell) and len(marks) > 1 and not NUMBER.fullmatch(cell):
        return f"{cell[:40]!r} is in a column that mixes decimal points and commas. Use one of them."
    if _GROUPED.fullmatch(cell):
        return (
            f"{cell[:40]!r} may have a thousands separator. Save numbers without one; "
            "if these are decimals, write one more digit, as in 1.2340."
        )
    if NUMBER.fullmatch(cell):
        return f"{cell[:40]!r} is in a column that mixes decimal points and commas. Use one of them."
    if all(NUMBER.fullmatch(part) for part in cell.split()):
        return f"{cell[:40]!r} looks like several numbers. Separate them with commas, semicolons or tabs."
    return f"{cell[:40]!r} is not a number. Correct it, or remove the row or column."
