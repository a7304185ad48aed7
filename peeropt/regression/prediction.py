"""What a fitted regression says of new rows."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..files.column import Coded
from ..files.frames import columns_sheet, frame_sheet, is_frame
from ..files.table import Table, read_table
from ..protocols.arrays import Array
from ..protocols.errors import InputError
from ..protocols.matrices import dense
from ..scenario.tables.data_set import design_of
from ..scenario.tables.levels import places_among
from ..scenario.tables.records import Feature
from ..scenario.tables.source import unnamed_columns
from .tables import Regression


def predict(regression: Regression, x: Array, given: Any, linear: bool, encoding: str | None) -> Array:
    columns, offset = regression["columns"], regression["offset"]
    table = _table_of(given, columns, encoding)
    # A fit to arrays has no names to look for.
    by_position = columns == unnamed_columns(len(table.columns)) and set(columns) != set(table.columns)
    levels = [regression["levels"].get(name) for name in columns]
    names = table.columns if by_position else columns
    features = [_feature(table, name, known) for name, known in zip(names, levels, strict=True)]
    is_complete = np.ones(len(table), bool)
    for feature in features:
        is_complete &= feature.codes >= 0 if isinstance(feature, Coded) else ~np.isnan(feature)
    rows, predictors = np.flatnonzero(is_complete), np.full(len(table), np.nan)
    with np.errstate(all="ignore"):
        predictors[rows] = design_of(features, levels, regression["intercept"], rows).times(x)
        if offset is not None:
            predictors += table.column(offset).numbers()
        if linear or regression["kind"] == "least-squares":
            return predictors
        logarithms: Array = (
            -np.logaddexp(0.0, -predictors) if regression["kind"] == "logistic" else predictors
        )
        return np.exp(logarithms)


def _table_of(given: Any, columns: list[str], encoding: str | None) -> Table:
    if isinstance(given, str | os.PathLike):
        return read_table(Path(given), encoding)
    if is_frame(given):
        return Table(frame_sheet(given, "the frame"))
    values = np.asarray(dense(given), None if hasattr(given, "shape") else object)
    if values.ndim == 1:
        values = values[:, None] if len(columns) == 1 else values[None]
    if values.ndim != 2 or values.shape[1] != len(columns):
        raise InputError(
            f"expected a file, a frame, or rows of {len(columns)} values, but the shape is {values.shape}"
        )
    return Table(columns_sheet(columns, list(values.T), "the array"))


def _feature(table: Table, name: str, levels: list[str] | None) -> Feature:
    column = table.column(name)
    if levels is None:
        return column.numbers()
    coded = column.labels()
    if -1 in (places := places_among(levels, coded.labels)):
        code = places.index(-1)
        raise InputError(
            f"{column.locate(int((coded.codes == code).argmax()))}: no site had the level "
            f"{coded.labels[code]!r}, so the fit says nothing of it. "
            f"The levels are {', '.join(map(repr, levels[:12]))}{', …' if levels[12:] else '.'}"
        )
    return coded
