"""Typed access to one table of a scenario, with errors that say where the trouble is."""

import difflib
import math
import numbers
import os
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..files.arrays import densify, read_array, read_matrix
from ..protocols.arrays import Array
from ..protocols.errors import InputError
from ..protocols.matrices import Matrix, compressed, is_sparse

MOST_NUMBERS = 1_000_000_000


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    known = list(known)
    # Swapped letters and a wrong case are the likeliest slips, and difflib underrates both.
    slips = [other for other in known if sorted(other.lower()) == sorted(word.lower())]
    if near := slips or difflib.get_close_matches(word.lower(), known, 1):
        return f"did you mean '{near[0]}'?"
    return "expected one of: " + ", ".join(known[:20]) if known else "none is expected here"


class Fields:
    def __init__(self, values: Mapping[str, Any], where: str, folder: Path) -> None:
        self._numbers = [0]
        """How many the whole scenario holds so far. Every table of it shares this list."""
        self.warnings: dict[str, None] = {}
        """Those of the whole scenario so far, in order."""
        self._values = values
        self._kept: dict[str, list[Fields]] = {}
        self.where = where
        """What goes before a key in a message."""
        self.folder = folder

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def fail(self, key: str, cause: str) -> NoReturn:
        raise InputError(f"{(self.where + key).rstrip('.: ')}: {cause}")

    def warn(self, key: str, cause: str) -> None:
        """It leaves out the file's path, as a warning about an agent's own file goes to the coordinator."""
        place = (self.where + key).partition(": ")[2].rstrip(".: ")
        self.warnings[f"{place}: {cause}" if place else cause] = None

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        """Put the key's place before any input error raised inside."""
        try:
            yield
        except InputError as error:
            self.fail(key, str(error))

    def allow(self, *keys: str) -> None:
        for key in self._values:
            if key not in keys:
                self.fail(str(key), f"unknown key; {suggest(str(key), keys)}")

    def raw(self, key: str, default: Any = None) -> Any:
        """The value as given. With no default, the key is required."""
        if key not in self._values and default is None:
            self.fail(key, "this key is required")
        return self._values.get(key, default)

    def table(self, key: str) -> "Fields":
        return self._nested(key, self.raw(key, {}))

    def tables(self, key: str) -> list["Fields"]:
        if key in self._kept:
            return self._kept[key]
        entries = self.raw(key, [])
        if not isinstance(entries, list | tuple):
            return [self._nested(key, entries)]
        return [self._nested(f"{key}[{index}]", entry) for index, entry in enumerate(entries)]

    def afresh(self, values: Mapping[str, Any]) -> "Fields":
        """Other values under the same label, as a scenario of their own."""
        return Fields(values, self.where, self.folder)

    def relabelled(self, where: str) -> "Fields":
        return self._related(self._values, where)

    def without(self, key: str) -> "Fields":
        return self._related({other: self._values[other] for other in self if other != key}, self.where)

    def keeping(self, keys: Collection[str], is_kept: Callable[["Fields"], bool]) -> "Fields":
        """The same table, in which `tables` gives only some entries of these keys."""
        narrowed = self._related(self._values, self.where)
        narrowed._kept = {key: list(filter(is_kept, self.tables(key))) for key in keys}
        return narrowed

    def hold(self, key: str, numbers: int) -> None:
        """Count numbers that the agents will keep in memory, and refuse a scenario that has too many."""
        self._numbers[0] += numbers
        if self._numbers[0] > MOST_NUMBERS:
            self.fail(
                key,
                f"the agents would hold {self._numbers[0]:,} numbers in all; the limit is {MOST_NUMBERS:,}. "
                "Each keeps its data, a copy of [common], and a square matrix as wide as its x.",
            )

    @property
    def numbers_held(self) -> int:
        return self._numbers[0]

    def text(self, key: str, default: str | None = None) -> str:
        value = self.raw(key, default)
        return value if isinstance(value, str) else self._wrong(key, "text in quotes", value)

    def texts(self, key: str) -> list[str]:
        values = self.raw(key)
        if not isinstance(values, list | tuple) or not all(isinstance(value, str) for value in values):
            self._wrong(key, "a list of names", values)
        return list(values)

    def each(self, key: str) -> "Fields":
        """A value, or a list of values, under labels of their own. It is empty if the key is absent."""
        given = self.raw(key, [])
        if not isinstance(given, list | tuple):
            return self._related({key: given}, self.where)
        return self._related({f"{key}[{index}]": value for index, value in enumerate(given)}, self.where)

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.text(key, default)
        if value not in choices:
            self.fail(key, f"unknown value '{value}'; {suggest(value, choices)}")
        return value

    def flag(self, key: str, default: bool) -> bool:
        value = self.raw(key, default)
        return value if isinstance(value, bool) else self._wrong(key, "true or false", value)

    def path(self, key: str) -> Path:
        value = self.raw(key)
        return self.folder / (value if isinstance(value, os.PathLike) else self.text(key))

    def real(self, key: str, default: float | None = None, *, infinite: bool = False) -> float:
        value = self.raw(key, default)
        if not _is_number(value):
            self._wrong(key, "a number", value)
        if math.isnan(value) or (math.isinf(value) and not infinite):
            self.fail(key, f"must be a finite number, not {value}")
        return float(value)

    def number(
        self, key: str, default: float | None = None, *, positive: bool = False, infinite: bool = False
    ) -> float:
        """A number that is not negative."""
        value = self.real(key, default, infinite=infinite)
        if value < 0 or (positive and value == 0):
            self.fail(key, f"must be {'above 0' if positive else '0 or more'}, not {value:g}")
        return value

    def whole(self, key: str, default: int | None = None, *, least: int = 1) -> int:
        value = self.raw(key, default)
        if not _is_number(value) or not math.isfinite(value) or value != int(value):
            self._wrong(key, "a whole number", value)
        if not least <= value < 2**63:
            self.fail(key, f"must be at least {least}, not {value}" if value < least else "is too large")
        return int(value)

    def array(
        self, key: str, default: float | None = None, *, infinite: bool = False, empty: bool = False
    ) -> Array:
        """A number, vector or matrix, given inline or as the path of a file."""
        value = self.raw(key, default)
        source = ""
        if isinstance(value, str | os.PathLike):
            path = self.path(key)
            source = f" of {path}"
            with self.blame(key):
                array = read_array(path, lambda cause: self.warn(key, cause))
        else:
            array = self._inline(key, value)
        if array.ndim > 2 or (array.size == 0 and not empty):
            self.fail(key, f"expected a number, a vector or a matrix, but its shape is {array.shape}")
        self.hold(key, array.size)
        bad = np.isnan(array) if infinite else ~np.isfinite(array)
        if bad.any():
            place = "".join(f"[{index}]" for index in np.argwhere(bad)[0])
            self.fail(key, f"must hold finite numbers, but {key}{place}{source} is {array[bad][0]}")
        return array

    def matrix(self, key: str, *, empty: bool = False) -> Matrix:
        """As `array` gives it, but a sparse matrix stays sparse, in compressed rows."""
        value = self.raw(key)
        if isinstance(value, str | os.PathLike) and Path(value).suffix.lower() in (".npz", ".mtx"):
            with self.blame(key):
                value = read_matrix(self.path(key))
        if not is_sparse(value) or len(value.shape) != 2 or 0 in value.shape:
            return self._related({key: value}, self.where).array(key, empty=empty)
        if value.dtype.kind not in "biuf":
            self.fail(key, f"expected a matrix of real numbers, not of {value.dtype.name}")
        self.hold(key, 2 * value.nnz + value.shape[0])
        matrix = compressed(value).astype(float)
        matrix.sum_duplicates()
        if not np.isfinite(matrix.data).all():
            entries, first = matrix.tocoo(), np.isfinite(matrix.data).argmin()
            place = f"{key}[{entries.row[first]}][{entries.col[first]}]"
            self.fail(key, f"must hold finite numbers, but {place} is {entries.data[first]}")
        return matrix

    def rows(self, key: str, *, empty: bool = False) -> Matrix:
        """A matrix, for which one row may be given as a vector."""
        matrix = self.matrix(key, empty=empty)
        if matrix.ndim == 2:
            return matrix
        return matrix.reshape(min(matrix.size, 1), matrix.size)

    def sparse(self, key: str) -> Any:
        """A matrix in compressed rows, however it is given."""
        matrix = self.matrix(key)
        if matrix.ndim != 2:
            self.fail(key, f"expected a matrix of real numbers, but its shape is {matrix.shape}")
        return compressed(matrix)

    def vector(
        self, key: str, default: float | None = None, *, infinite: bool = False, empty: bool = False
    ) -> Array:
        """A number (with no dimensions) or a vector. A single row or column counts as a vector."""
        array = self.array(key, default, infinite=infinite, empty=empty)
        if array.ndim == 2 and array.size and 1 not in array.shape:
            self.fail(key, f"expected a vector, but its shape is {array.shape[0]} x {array.shape[1]}")
        return array.ravel() if array.ndim else array

    def _inline(self, key: str, value: Any) -> Array:
        if hasattr(value, "toarray"):
            with self.blame(key):
                value = densify(value, "the matrix")
        if hasattr(value, "__array__"):
            value = np.asarray(value)
            if value.dtype.kind in "biuf":
                return np.array(value, dtype=float, order="C")
            value = value.tolist()
        rows = value if isinstance(value, list | tuple) else [value]
        nested = [isinstance(row, list | tuple | np.ndarray) for row in rows]
        if any(nested) and (not all(nested) or len(set(map(len, rows))) > 1):
            self.fail(key, "wrong shape: its rows differ in length")
        for entry in (entry for row in rows for entry in row) if any(nested) else rows:
            if not _is_number(entry):
                self._wrong(key, "numbers, or the path of a file", entry)
        return np.array(value, dtype=float)

    def _nested(self, label: str, value: Any) -> "Fields":
        if not isinstance(value, Mapping):
            self._wrong(label, "a table", value)
        return self._related(value, f"{self.where}{label}.")

    def _related(self, values: Mapping[str, Any], where: str) -> "Fields":
        related = Fields(values, where, self.folder)
        related._numbers, related.warnings = self._numbers, self.warnings
        return related

    def _wrong(self, key: str, expected: str, value: Any) -> NoReturn:
        self.fail(key, f"expected {expected}, not {reprlib.repr(value)}")


def _is_number(value: Any) -> bool:
    if isinstance(value, int):
        return not isinstance(value, bool) and value.bit_length() < 1000
    return isinstance(value, numbers.Real)
