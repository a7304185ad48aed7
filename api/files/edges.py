"""Edge lists: one `from to [weight]` a line."""

import ast
import re
import unicodedata
from pathlib import Path

from ..protocols.errors import InputError
from . import dialect
from .notation import CELL_BREAK, looks_like_data, parse_column, proven_marks
from .table import fold
from .text import read_text

_ROLES = (
    {"from", "source", "src"},
    {"to", "target", "dst", "destination"},
    {"weight"},
)
# Quoted text is matched first, so that a # inside it starts no comment.
_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*')|(?<!\S)#.*""")
_ATTRIBUTES = re.compile(r"(?<=[\s,;])\{.*\}$")
_SPACED_DECIMAL_COMMA = re.compile(r"^( *[^\s,]+ +[^\s,]+ +\d+),(?=\d+$)", re.M)


def read_edges(path: Path) -> list[tuple[str, str, float]]:
    """The edges in file order. Whether they make a usable graph is for the caller to judge."""
    declared, text = dialect.split_declaration(unicodedata.normalize("NFC", read_text(path)))
    lines = [line.rstrip() for line in _COMMENT.sub(r"\1", text).split("\n")]
    attributes = {
        number: found[0] for number, line in enumerate(lines, 1) if (found := _ATTRIBUTES.search(line))
    }
    text = "\n".join(_ATTRIBUTES.sub("", line) for line in lines)
    delimiter = declared or dialect.guess_delimiter(_SPACED_DECIMAL_COMMA.sub(r"\1", text)) or " "
    rows = [
        # Hand-written lists mix lines that use tabs with lines that use spaces.
        (line, cells[0].split() if delimiter == "\t" and len(cells) == 1 else cells)
        for line, cells in dialect.split_rows(
            path, text if delimiter != " " else text.expandtabs(1), delimiter
        )
    ]
    ends, weights = [], []
    rows = _apply_header(path, rows)
    if not rows:
        raise InputError(f"{path}: there are no edges. Write one `from to [weight]` a line.")
    for line, cells in rows:
        cells = dialect.without_trailing_blanks(cells)
        if line in attributes:
            cells.append(_weight_attribute(attributes[line], f"{path}, line {line}"))
        if len(cells) not in (2, 3) or not all(cells) or (line in attributes and len(cells) == 2):
            shown = lines[line - 1][:60]
            raise InputError(f"{path}, line {line}: {shown!r} is not an edge. Write `from to [weight]`.")
        ends.append((cells[0], cells[1]))
        weights.append(cells[2] if len(cells) == 3 else "1")
    column = CELL_BREAK.join(weights)
    marks = proven_marks([column]) or ({"."} if delimiter in ", " or attributes else set())
    values = parse_column(column, marks, lambda row: f"{path}, line {rows[row][0]}, weight", finite=True)
    return [(start, end, weight) for (start, end), weight in zip(ends, values.tolist(), strict=True)]


def _apply_header(path: Path, rows: list[dialect.Row]) -> list[dialect.Row]:
    """The rows below the header, in the order from, to, weight. Without a header, all the rows."""
    # A row with a single cell is no edge, so above a header it can only be a title.
    start = next((index for index, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), None)
    if start is None:
        return rows
    names = [fold(cell) for cell in dialect.without_trailing_blanks(rows[start][1])]
    found = [[position for position, name in enumerate(names) if name in role] for role in _ROLES]
    if not (found[0] and found[1]) or any(map(looks_like_data, names)):
        return rows
    # Without a weight column, any other column may be the weight under another name.
    if any(len(positions) > 1 for positions in found) or (not found[2] and sum(map(bool, names)) > 2):
        raise InputError(
            f"{path}, line {rows[start][0]}: unclear header. Name the columns from, to and weight."
        )
    order = [positions[0] for positions in found if positions]
    # Cells beyond the header are kept, so that a row which is too long is noticed.
    return [
        (line, [cells[at] if at < len(cells) else "" for at in order] + cells[len(names) :])
        for line, cells in rows[start + 1 :]
    ]


def _weight_attribute(attributes: str, where: str) -> str:
    """The weight in a dictionary that NetworkX wrote. It is parsed, never run."""
    try:
        tree = ast.parse(attributes, mode="eval").body
        if isinstance(tree, ast.Dict):
            for key, value in zip(tree.keys, tree.values, strict=True):
                if isinstance(key, ast.Constant) and key.value == "weight":
                    return re.sub(r"^np\.(?:float|u?int)\d+\((.*)\)$", r"\1", ast.unparse(value))
            return "1"
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"{where}: cannot read {attributes[:60]!r}. Write {{'weight': 2.0}}, or just the weight."
    )
