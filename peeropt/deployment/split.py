"""`[split]`, turned into one `[[agents]]` entry and one file for each site."""

import csv
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..files.column import Coded
from ..files.notation import cell_of
from ..scenario.agents import read_paces, split_rows
from ..scenario.data import DataSet, DataSets
from ..scenario.fields import Fields
from ..scenario.variables import Variables
from .party import NewFile

# These say how to read the whole table. A site's file is written afresh, and needs none of them.
_SPENT_KEYS = ("exclude", "encoding", "sheet")


def split_entries(document: Fields) -> list[dict[str, Any]]:
    split = document.table("split")
    (cost,) = split.tables("cost")
    parts = split_rows(split, Variables(), DataSets())
    entries = []
    for (name, part), pace in zip(parts.items(), read_paces(split, len(parts)), strict=True):
        term = {key: cost.raw(key) for key in cost if key not in _SPENT_KEYS} | _own_keys(part, cost)
        entries.append({"name": name, "cost": [term]} | ({"step_ms": pace} if pace else {}))
    return entries


def _own_keys(part: DataSet, cost: Fields) -> dict[str, Any]:
    """Columns that the cost does not use reach no container. Incomplete rows do, to be counted there."""
    records = part.records
    roles: dict[str, np.ndarray | Coded[Any]] = dict(records.numbers)
    if records.classes is not None:
        roles["target"] = records.classes
    keys: dict[str, Any] = {key: _cells(roles[key], part.rows) for key in roles if key not in records.names}
    if records.kind == "cox":
        # The events are written as 1 and 0.
        keys["positive"] = 1
    if records.origin == "array":
        features = np.column_stack([_cells(column, part.rows) for column in records.features.values()])
        return keys | {"data": NewFile("data.npy", functools.partial(np.save, arr=features))}
    if "features" in cost:
        keys["features"] = list(records.features)
    if "categorical" in cost:
        keys["categorical"] = [name for name, levels in part.levels.items() if levels is not None]
    columns = {name: roles[key] for key, name in records.names.items()}
    write = functools.partial(_write_table, records.features | columns, part.rows)
    return keys | {"data": NewFile("data.csv", write)}


def _cells(column: np.ndarray | Coded[Any], rows: np.ndarray) -> list[Any]:
    values = np.array([*column.labels, ""], object)[column.codes] if isinstance(column, Coded) else column
    return list(values[rows].tolist())


def _written(cell: Any) -> float | str:
    return cell if isinstance(cell, float) and math.isfinite(cell) else cell_of(cell) or "NaN"


def _write_table(columns: dict[str, Any], rows: np.ndarray, path: Path) -> None:
    """Numbers are written afresh: a few rows alone may not show which decimal mark the whole file uses."""
    cells = [list(map(_written, _cells(column, rows))) for column in columns.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*cells, strict=True))
