"""Tables whose columns have types: pandas, Polars and Arrow frames, dicts of columns, and Parquet files."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..protocols.errors import InputError
from .compression import import_arrow
from .notation import CELL_BREAK, cell_of
from .sheet import Cells, Sheet
from .text import open_binary

MAX_CELLS = 500_000_000
"""As many as a text file of the largest size can hold."""
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def is_frame(value: Any) -> bool:
    return isinstance(value, Mapping) or (hasattr(type(value), "columns") and hasattr(value, "__getitem__"))


def declared_categories(frame: Any) -> list[str]:
    """The columns of a pandas or Polars frame whose type is categorical."""
    types = zip(getattr(frame, "columns", ()), getattr(frame, "dtypes", ()), strict=False)
    return [str(name) for name, kind in types if str(kind).lower().startswith(("categor", "enum"))]


def frame_sheet(frame: Any, source: Path | str) -> Sheet:
    if isinstance(frame, Mapping):
        names, columns = list(frame), list(frame.values())
    elif hasattr(frame, "iloc"):
        names, columns = list(frame.columns), [column for _, column in frame.items()]
    elif hasattr(frame, "column_names"):
        names, columns = frame.column_names, list(map(_without_dictionary, frame.columns))
    elif hasattr(frame, "get_columns"):
        names, columns = frame.columns, frame.get_columns()
    else:
        raise InputError(f"{source}: a {type(frame).__name__} cannot be read. If it is lazy, collect it.")
    return columns_sheet(list(map(str, names)), columns, source)


def columns_sheet(names: Sequence[str], columns: Sequence[Any], source: Path | str) -> Sheet:
    arrays = list(map(_array_of, columns))
    heights = {len(array) for array in arrays}
    if len(heights) > 1:
        raise InputError(f"{source}: its columns differ in length.")
    if not any(heights):
        raise InputError(f"{source}: there is no data.")
    header = [unicodedata.normalize("NFC", name).strip() for name in names]
    return Sheet(source, ",", header, None, range(heights.pop()), list(map(_cells_of, arrays)), "row")


def read_parquet(path: Path) -> Sheet:
    with open_binary(path) as stream:
        import_arrow(path)
        from pyarrow import parquet

        try:
            file = parquet.ParquetFile(stream)
            cells = file.metadata.num_rows * file.metadata.num_columns
            table = file.read(use_threads=False) if cells <= MAX_CELLS else None
        except Exception as error:
            cause = str(error).partition("\n")[0][:200]
            raise InputError(f"{path}: not a valid Parquet file ({cause}). Save it again.") from error
    if table is None:
        raise InputError(f"{path}: {cells:,} cells is over the limit of {MAX_CELLS:,}. Split the data.")
    return frame_sheet(table.drop_columns(list(filter(_PANDAS_INDEX.fullmatch, table.column_names))), path)


def _without_dictionary(column: Any) -> Any:
    """Arrow's conversion of a dictionary-encoded column can lose its nulls."""
    return column.cast(column.type.value_type) if hasattr(column.type, "index_type") else column


def _array_of(column: Any) -> np.ndarray:
    if isinstance(column, list | tuple):
        # NumPy would turn numbers that stand beside text into text of its own making.
        return np.array(column, object).ravel()
    if np.ma.isMaskedArray(column):
        return np.array(column.ravel().tolist(), object)
    return np.asarray(column.to_numpy() if hasattr(column, "to_numpy") else column).ravel()


def _cells_of(values: np.ndarray) -> Cells:
    if values.dtype.kind in "biuf":
        return values
    items = values.astype(str).tolist() if values.dtype.kind in "mMS" else values.tolist()
    if all(isinstance(item, float) or item is None for item in items):
        return np.array(items, float)
    return unicodedata.normalize("NFC", CELL_BREAK.join(map(cell_of, items)))
