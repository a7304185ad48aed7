"""Spots a default feature that only numbers or identifies the rows. It is fitted all the same."""

import re
from collections.abc import Mapping

import numpy as np

from ...files.column import Coded, Column
from ...protocols.arrays import Array
from ...protocols.errors import InputError
from ..fields import Fields

# What pandas, readr, R and Polars call an index that was saved with the table.
_INDEX_NAME = re.compile(
    r"unnamed: ?\d+(\.\d+)?|\.\.\.\d+|(?-i:X(\.\d+)?)|index|level_0|row_?(names?|nr)?", re.I
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|#")
_ID_WORDS = {"id", "mrn", "uid", "uuid", "ssn", "identifier", "rowid", "subjid", "usubjid", "seqn"}
_NUMBER_WORDS = {"#", "no", "nr", "num", "number", "key", "code", "record", "obs", "pid", "case", "patient"}
_TIME_WORDS = {"t", "time", "timestamp", "stamp", "date", "year", "month", "week", "day", "hour", "ms"}
# In fewer rows a true measurement can count up by chance, and in fewer than the second rise or never repeat.
_FEW, _SEVERAL = 5, 20
_MOSTLY = 0.8
# From here on, whole numbers of one length that never repeat are serial numbers more often than amounts.
_SERIAL = 100_000


def warn_of_identifiers(entry: Fields, features: Mapping[str, Array | Coded[str]]) -> None:
    for name, values in features.items():
        if _identifies(name, values, is_alone=len(features) == 1):
            entry.warn(
                "data",
                f"column {name!r} seems only to number or identify the rows, yet it is fitted as a feature. "
                "List it in `exclude`, or in `features` if it is meant.",
            )


def is_row_index(column: Column) -> bool:
    try:
        values = column.numbers()
    except InputError:
        return False
    return bool((values % 1 == 0).all() and (np.diff(values) > 0).all())


def _identifies(name: str, values: Array | Coded[str], is_alone: bool) -> bool:
    if isinstance(values, Coded):
        return len(values.labels) == int(np.count_nonzero(values.codes >= 0)) >= _FEW
    values = values[~np.isnan(values)]
    if len(values) < 2 or (values % 1).any():
        return False
    words, steps = {word.lower() for word in _WORD.findall(name)}, np.diff(values)
    if words & _ID_WORDS:
        return bool(np.ptp(values) > 1)
    if words & _TIME_WORDS:
        return False
    counts_up, all_differ = np.mean(steps == 1) >= _MOSTLY, len(np.unique(values)) == len(values)
    if _INDEX_NAME.fullmatch(name):
        return bool(counts_up or all_differ)
    if is_alone or len(values) < _FEW:
        return False
    if counts_up or not all_differ:
        return bool(counts_up)
    if words & _NUMBER_WORDS or np.ptp(values) == len(values) - 1:
        return True
    is_serial = values.min() >= max(_SERIAL, values.max() / 10) and np.mean(values % 10 > 0) > 0.5
    return len(values) >= _SEVERAL and bool(is_serial or (steps > 0).all())
