"""Finds a CSV file's delimiter and where its table starts, and splits it into rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path

from ..protocols.errors import InputError
from .notation import looks_like_data

SAMPLE_ROWS = 50

Row = tuple[int, list[str]]
"""A line number and the trimmed cells that start on that line."""
_QUOTED = re.compile(r'"(?:\\"|""|[^"])*+"')
# A comma counts unless it is the one in a number.
_OTHER_DELIMITER = re.compile(r"[;\t]|(?<!\d),|,(?!\d)|,\S*,|[.]\d*,|,\d*[.]")


def split_declaration(text: str) -> tuple[str | None, str]:
    """The delimiter that an Excel `sep=;` line declares, and the text with that line left blank."""
    if declared := re.match(r'"?sep=([,;\t|])"?[,;\t ]*(?=\n|\Z)', text, re.I):
        return declared[1], text[declared.end() :]
    return None, text


def guess_delimiter(text: str) -> str | None:
    """The delimiter that splits most of the first lines alike, if any does."""
    # A tab after another delimiter is only padding.
    lines = [re.sub(r"(?<=[,;])\t+", "", line[0]) for line in islice(re.finditer(r"\S.*", text), SAMPLE_ROWS)]
    best, most = None, 0
    # The comma loses ties, because it may be a decimal mark.
    for delimiter in "\t;,":
        with suppress(csv.Error):
            width, count = _usual_width(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
            if width > 1 and count > most:
                best, most = delimiter, count
    return best


def spaced_table(text: str) -> str | None:
    """If spaces alone divide a header and the rows below it: the text, with the lines above left blank.

    The rows may begin with a name that the header has no cell for, as in R.
    """
    lines = list(islice(re.finditer(r"\S.*", text), SAMPLE_ROWS))
    bare = [_QUOTED.sub("text", line[0].removeprefix("# ")) for line in lines]
    rows = [line.split() for line in bare]
    width, _ = _usual_width(rows)
    for index, (names, below) in enumerate(pairwise(rows)):
        # A comment is the header only right above the numbers, where numpy.savetxt puts it.
        is_comment = lines[index][0].startswith("#") and not any(map(looks_like_data, below))
        if is_comment or "," in bare[index] or not max(width - 1, 2) <= len(names) <= width:
            continue
        if all(map(looks_like_data, names)) or any(map(_OTHER_DELIMITER.search, bare[index:])):
            break
        start = lines[index].start()
        # R puts a backslash before a quote within a cell.
        return "\n" * text.count("\n", 0, start) + text[start:].removeprefix("# ").replace('\\"', '""')
    return None


def has_row_names(sample: list[Row]) -> bool:
    """Whether the first row, a header, lacks a cell above first cells that all differ. R writes it so."""
    (_, header), *rows = sample
    width = len(without_trailing_blanks(header)) + 1
    return (
        len({cells[0] for _, cells in rows}) == len(rows)
        and all(len(cells) == width for _, cells in rows)
        and any(cells[-1] for _, cells in rows)
    )


def split_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    # Strict mode stops a stray quote from swallowing rows, but it also rejects spaces after a closing one.
    text = re.sub(rf'" +(?=[{delimiter}\n]|\Z)', '"', text)
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: cannot be split into cells ({error}). Mend the quotes or delimiters."
        ) from None


def count_title_rows(sample: list[Row]) -> int:
    """How many of the first rows are titles, comments or group names above the table."""
    rows = [without_trailing_blanks(cells) for _, cells in sample]
    width, _ = _usual_width(rows)
    candidates = []
    for index, cells in enumerate(rows):
        comment = cells[0].startswith("#") and not looks_like_data(cells[0])
        full = len(cells) >= width
        is_data = [looks_like_data(cell) for cell in cells if cell]
        if not comment and (is_data[0] or (full and any(is_data))):
            break
        # A comment as wide as the data can be the header: numpy.savetxt writes it that way.
        if full or (len(is_data) > 1 and not comment):
            candidates.append((-len(is_data), comment, index))
    return min(candidates)[2] if candidates else index


def without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _usual_width(rows: Iterable[list[str]]) -> tuple[int, int]:
    """The commonest row length (the larger, on a tie) and how many rows have it."""
    return max(Counter(map(len, rows)).items(), key=lambda item: item[::-1], default=(0, 0))
