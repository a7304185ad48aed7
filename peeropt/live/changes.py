"""The tables of a live scenario, or of one agent, and changes to their numbers.

A change makes new tables and leaves the old ones alone, so one that turns out to be bad costs nothing.
"""

import copy
import math
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..protocols.errors import InputError
from ..protocols.problems.problem import Problem
from ..scenario.data import DATA_KINDS
from ..scenario.fields import Fields, suggest

Tables = dict[str, Any]
Changes = Mapping[str, Any]

_MATRICES = ("A", "Q", "uses")
_VECTORS = ("b", "q", "r", "lower", "upper", "center", "lbg", "ubg", "total", "start")
_NUMBERS = (*_MATRICES, *_VECTORS, "weight", "radius", "step_ms")
_ROWS = ("data", "target", "event", "weights", "offset")
_SETTINGS = ("tolerance", "max_steps", "max_seconds")
_LISTS = ("agents", "cost", "constraints")
_TABLES = (*_LISTS, "common", "coupling", "blocks", "split")


class Change(NamedTuple):
    agent: int | None
    """The position of its entry among `agents`, if it is in one."""
    part: str
    """The key of the entry, or else of the tables, under which it lies."""
    has_rows: bool
    """Whether it is a change to a data term's table."""


def snapshot(table: Fields) -> Tables:
    """A copy that is safe from later writes to the user's arrays. Its vectors and matrices are loaded."""
    values = {key: table.raw(key) for key in table}
    has_rows = values.get("kind") in DATA_KINDS
    for key, value in values.items():
        if key in _TABLES and isinstance(value, Mapping):
            values[key] = snapshot(table.table(key))
        elif key in _TABLES and isinstance(value, list | tuple):
            values[key] = [snapshot(entry) for entry in table.tables(key)]
        elif key in _MATRICES and not has_rows:
            values[key] = table.afresh(values).matrix(key, empty=True)
        elif key in _VECTORS and not has_rows and not isinstance(value, Mapping):
            values[key] = table.afresh(values).array(key, infinite=True, empty=True)
        elif key in (*_NUMBERS, *_ROWS, "parameters"):
            values[key] = _copied(value)
    return values


def changed(tables: Tables, changes: Changes) -> tuple[Tables, list[Change]]:
    """This checks paths and shapes. The values are for the scenario's reader to check."""
    made = []
    for path, value in flattened(changes).items():
        editor = _Editor(path)
        tables = editor.put(tables, path.split("."), value, "")
        made.append(Change(editor.agent, editor.part, path.rpartition(".")[2] in _ROWS))
    return tables, made


def flattened(changes: Changes | None) -> dict[str, Any]:
    """A table among the values stands for a change to each of its keys."""
    if changes is not None and not isinstance(changes, Mapping):
        raise InputError(f"the changes must be a dict from paths to values, not a {type(changes).__name__}")
    flat: dict[str, Any] = {}
    for path, value in (changes or {}).items():
        if not isinstance(path, str):
            raise InputError(f"cannot change {path!r}: a path is text, such as 'cost.0.q'")
        if isinstance(value, Mapping) and value and path.rpartition(".")[2] != "data":
            flat |= flattened({f"{path}.{key}": inner for key, inner in value.items()})
        else:
            flat[path] = value
    return flat


def presence(path: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"cannot change {path}: expected true or false, not {value!r}")
    return bool(value)


def require_same_shape(old: Problem, new: Problem, name: str) -> None:
    """Whatever a value's own shape did not show, such as that of a file."""
    for what, before, after in zip(
        ("variables", "rows", "coupling rows"), _sizes(old), _sizes(new), strict=True
    ):
        if before != after:
            raise InputError(f"agent '{name}': wrong shape: it has {before} {what}, and would get {after}")
    if not np.array_equal(old.sharing.numbers, new.sharing.numbers):
        raise InputError(f"agent '{name}': this change would alter which variables it shares")


def _sizes(problem: Problem) -> tuple[int, int, int]:
    coupled = 0 if problem.coupling is None else problem.coupling.uses.shape[0]
    return problem.size, len(problem.region.row_lower), coupled


def seconds_allowed(given: float | None, usual: float | None) -> float:
    if given is None:
        return usual or math.inf
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not given > 0:
        raise InputError(f"max_seconds must be a number above 0, not {given!r}")
    return float(given)


class _Editor:
    def __init__(self, path: str) -> None:
        self._path = path
        self.agent: int | None = None
        self.part = ""

    def put(self, table: Any, parts: list[str], value: Any, title: str) -> Any:
        """A copy of the table, or of the list of them, with the value in its place."""
        if isinstance(table, list):
            index, rest = self._entry(table, parts, title)
            self.agent = index if title == "agents" else self.agent
            return [*table[:index], self.put(table[index], rest, value, ""), *table[index + 1 :]]
        if title in _LISTS:
            # One entry may stand without its list.
            return self.put([table], parts, value, title)[0]
        if not isinstance(table, Mapping) or not parts:
            self._fail("the path must end at a key that holds numbers")
        key, *rest = parts
        self.part = key if self.part in ("", "agents") else self.part
        if not rest:
            return {**table, key: self._checked(table, key, value, title)}
        if key not in table and (key, self.part) not in (("run", "run"), ("start", "start")):
            self._fail(f"there is no '{key}'; {suggest(key, table)}")
        inner = table.get(key, {})
        return {**table, key: self.put(inner, rest, value, key)}

    def _entry(self, entries: list[Any], parts: list[str], title: str) -> tuple[int, list[str]]:
        """A part is an entry's name, which may have dots, or else its position."""
        names = [entry.get("name") for entry in entries]
        for count in range(1, len(parts) + 1):
            if (name := ".".join(parts[:count])) in names:
                return names.index(name), parts[count:]
        if parts[0].isdecimal() and int(parts[0]) < len(entries):
            return int(parts[0]), parts[1:]
        if len(entries) == 1 and title != "agents" and not parts[0].isdecimal():
            return 0, parts
        known = [name or str(index) for index, name in enumerate(names)]
        self._fail(f"'{title}' has no entry '{parts[0]}'; {suggest(parts[0], known)}")

    def _checked(self, table: Mapping[str, Any], key: str, value: Any, title: str) -> Any:
        has_rows = table.get("kind") in DATA_KINDS
        allowed = {"run": _SETTINGS, "parameters": table, "start": [key]}.get(title)
        allowed = (*_NUMBERS, *_ROWS * has_rows) if allowed is None else allowed
        if key not in allowed:
            hint = "only numbers can change" if key in table else suggest(key, allowed)
            self._fail(f"'{key}' is not among the keys that can change here; {hint}")
        if value is None or isinstance(value, Iterator):
            self._fail(f"expected numbers, not {'None' if value is None else 'an iterator'}")
        if np.ma.is_masked(value):
            self._fail("some of its entries are masked")
        old, new = _shape(table.get(key)), _shape(value)
        # One number that stands for a whole vector may give way to one. Data may have more rows, or fewer.
        is_free = has_rows or (title != "parameters" and old in (None, ()))
        if not is_free and new is not None and old != new:
            self._fail(f"wrong shape: it must stay {old or 'one number'}, but is {new or 'one number'}")
        return _copied(value)

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"cannot change {self._path}: {cause}")


def _shape(value: Any) -> tuple[int, ...] | None:
    """Without axes of length 1. None for a file, and for what is no array at all."""
    if value is None or isinstance(value, str | os.PathLike):
        return None
    try:
        return tuple(length for length in np.shape(value) if length != 1)
    except ValueError:
        return None


def _copied(value: Any) -> Any:
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    return value.copy() if isinstance(value, np.ndarray) else copy.deepcopy(value)
