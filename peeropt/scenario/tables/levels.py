"""The levels of categorical columns over all sites, any of which may lack some or spell them otherwise."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from ...files.column import BOOLEANS
from ...files.notation import number_in
from ...files.table import fold

ByColumn = dict[str, list[str]]
"""Levels in order, by the folded name of their column."""

_NO_DECIMALS = re.compile(r"(?<=\d)[.,]0+$")


class Levels:
    def __init__(self) -> None:
        self._tables: dict[str, list[Sequence[str]]] = {}

    def add(self, table: Mapping[str, Sequence[str]]) -> None:
        for column, levels in table.items():
            self._tables.setdefault(fold(column), []).append(levels)

    def agreed(self, warn: Callable[[str], None] = lambda _: None) -> ByColumn:
        return {column: _merged(column, tables, warn) for column, tables in self._tables.items()}


def places_among(levels: Sequence[str], labels: Iterable[str]) -> list[int]:
    """Of each label, or -1 if it is none of the levels."""
    exact = {_plain(level): place for place, level in enumerate(levels)}
    alike: dict[float | str, int] = {}
    for place, level in enumerate(levels):
        alike[_likeness(level)] = -1 if _likeness(level) in alike else place
    return [exact.get(_plain(label), alike.get(_likeness(label), -1)) for label in labels]


def _merged(column: str, tables: list[Sequence[str]], warn: Callable[[str], None]) -> list[str]:
    """Spellings that are alike are one level, unless some table has two of them, as with genotypes."""
    spellings: dict[float | str, dict[str, str]] = {}
    told_apart = set()
    for table in tables:
        own: dict[float | str, str] = {}
        for level in table:
            spellings.setdefault(likeness := _likeness(level), {}).setdefault(_plain(level), level)
            if own.setdefault(likeness, _plain(level)) != _plain(level):
                told_apart.add(likeness)
    levels, joined, kept = list[str](), list[str](), list[str]()
    for likeness, alike in spellings.items():
        found = list(alike.values())
        levels += found if likeness in told_apart else found[:1]
        if len(found) > 1:
            (kept if likeness in told_apart else joined).append(" and ".join(map(repr, found)))
    if joined:
        warn(f"In column {column!r}, the sites' {'; '.join(joined[:3])} are taken for one level.")
    if kept:
        warn(f"In column {column!r}, {'; '.join(kept[:3])} are separate levels. If not, spell them alike.")
    if all(isinstance(likeness, float) for likeness in spellings):
        return sorted(levels, key=lambda level: (_likeness(level), level))
    return sorted(levels, key=fold if joined else None)


def _plain(level: str) -> str:
    """Without what programs write differently for the same value: 2.0 for 2, 2,5 for 2.5, TRUE for True."""
    if level.lower() in BOOLEANS:
        return level.lower()
    return level if number_in(level) is None else _NO_DECIMALS.sub("", level).replace(",", ".")


def _likeness(level: str) -> float | str:
    number = BOOLEANS.get(level.lower(), number_in(level))
    # A float would not tell two long codes apart.
    return fold(level) if number is None or abs(number) > 2**53 else number
