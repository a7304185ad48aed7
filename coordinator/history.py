"""The agents' samples as one table of bounded size, and its form as `telemetry.csv`."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..protocols.errors import InputError

FORMAT = 3
"""Format 1 lacks the last column, and there was no 2."""
MOST_ROWS = 40_000
_MOST_PER_AGENT = 1_000
_LEAST_PER_AGENT = 8
# A spreadsheet runs a cell that begins with one of these. The apostrophe is here to keep quoting reversible.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")

Columns = dict[str, np.ndarray]


class Row(NamedTuple):
    seconds: float
    agent: str
    steps: int
    residual: float
    disagreement: float
    bytes_sent: int
    x0: float = math.nan
    x1: float = math.nan
    x2: float = math.nan
    size: float = math.nan


HEADER = ("format", *Row._fields)
_TYPES: dict[str, type] = {"agent": str, "steps": int, "bytes_sent": int}


class History:
    def __init__(self, agents: int) -> None:
        self.rows: list[Row] = []
        self.revision = 0
        """Rises when rows change. Until then they are only added."""
        self._share = max(min(_MOST_PER_AGENT, MOST_ROWS // agents), _LEAST_PER_AGENT)
        self._most = self._share * agents

    def add(self, row: Row) -> None:
        if len(self.rows) >= self._most:
            self._thin()
        self.rows.append(row)

    def conclude(self, residual: float, first_seconds: float) -> None:
        """Give the run's residual to each agent's last row, if that is of this run and waits for one."""
        for index in {row.agent: index for index, row in enumerate(self.rows)}.values():
            row = self.rows[index]
            if math.isnan(row.residual) and row.seconds >= first_seconds:
                self.rows[index] = row._replace(residual=residual)
        self.revision += 1

    def _thin(self) -> None:
        by_agent: dict[str, list[int]] = {}
        for index, row in enumerate(self.rows):
            by_agent.setdefault(row.agent, []).append(index)
        kept = []
        for indices in by_agent.values():
            times = np.array([self.rows[index].seconds for index in indices])
            kept += [indices[place] for place in spread(times, self._share // 2)]
        self.rows = [self.rows[index] for index in sorted(kept)]
        self.revision += 1


def spread(times: np.ndarray, most: int) -> list[int]:
    """Which of these rising times to keep: both ends, and enough for a linear or a logarithmic axis."""
    if len(times) <= most:
        return list(range(len(times)))
    elapsed = np.maximum(times - times[0], 0) + 1e-9
    logarithm = np.log1p(elapsed / max(elapsed[1], 1e-4))
    position = (elapsed / elapsed.max() + logarithm / logarithm.max()) / 2
    firsts = np.unique((position * (most - 2)).astype(int), return_index=True)[1]
    return sorted({0, *firsts.tolist(), len(times) - 1})


def columns(rows: Sequence[Row]) -> Columns:
    ordered = sorted(rows, key=lambda row: row.seconds)
    return {
        name: np.array([row[place] for row in ordered], _TYPES.get(name, float))
        for place, name in enumerate(Row._fields)
    }


def to_csv(rows: Iterable[Sequence[Any]], header: Sequence[str] = (), version: int = FORMAT) -> str:
    """Each row behind the format number. NaN is an empty cell, and no text becomes a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(header)
    writer.writerows((version, *map(_cell, row)) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return "" if value != value else value


def from_csv(data: bytes) -> list[Row]:
    """Raises ValueError if it is damaged. A last line that is still being written is left out."""
    try:
        header, *lines = csv.reader(io.StringIO(data[: data.rfind(b"\n") + 1].decode(), newline=""))
        if lines and header[0] == "format" and int(lines[0][0]) not in (1, FORMAT):
            raise InputError(f"is of format {lines[0][0]}, and this release reads 1 and {FORMAT}")
        if tuple(header) not in (HEADER, HEADER[:-1]):
            raise ValueError("other columns")
        return [_row(line) for line in lines]
    except (csv.Error, IndexError) as error:
        raise ValueError(error) from None


def _row(line: list[str]) -> Row:
    _, seconds, agent, steps, residual, disagreement, sent, x0, x1, x2, *size = line
    if len(size) != (line[0] != "1"):
        raise ValueError("a line of another length")
    numbers = [float(cell or "nan") for cell in (residual, disagreement, x0, x1, x2, *size)]
    if not (0 <= float(seconds) < 1e12 and 0 <= int(steps) < 2**63 and 0 <= int(sent) < 2**63):
        raise ValueError("a time or a count out of range")
    return Row(
        float(seconds), agent.removeprefix("'"), int(steps), numbers[0], numbers[1], int(sent), *numbers[2:]
    )
