"""A site's `guard`: the least numbers of rows with which it takes part."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...files.column import Coded
from ...files.notation import spell
from ...protocols.arrays import Array
from ..fields import Fields
from .records import Records


@dataclass(frozen=True)
class Guard:
    table: Fields
    min_rows: int
    min_rows_per_level: int

    def enforce(self, records: Records) -> None:
        """Only rows that are used count. A level that the site lacks altogether gives nobody away."""
        used = int(records.is_used.sum())
        if used < self.min_rows:
            self.table.fail(
                "min_rows",
                f"the site does not take part, as it has {used:,} usable rows and needs {self.min_rows:,}",
            )
        rare = [
            f"{name}={level} ({count})"
            for name, level, count in (_counts(records) if self.min_rows_per_level > 1 else ())
            if 0 < count < self.min_rows_per_level
        ]
        if rare:
            more = f", and {len(rare) - 12:,} more" if rare[12:] else ""
            self.table.fail(
                "min_rows_per_level",
                f"the site does not take part, as fewer than {self.min_rows_per_level:,} of its rows have "
                f"{', '.join(rare[:12])}{more}. Merge rare levels, or leave their column out.",
            )


def read_guard(owner: Fields) -> Guard | None:
    if "guard" not in owner:
        return None
    table = owner.table("guard")
    table.allow("min_rows", "min_rows_per_level")
    return Guard(table, table.whole("min_rows", 0, least=0), table.whole("min_rows_per_level", 0, least=0))


def _counts(records: Records) -> Iterator[tuple[str, str, int]]:
    """A column with two values singles rows out just as a level does, whatever it is declared as."""
    columns: list[tuple[str, Array | Coded[str]]] = list(records.features.items())
    columns += [(records.names.get(key, key), values) for key, values in records.numbers.items()]
    if records.classes is not None:
        classes = Coded(list(map(spell, records.classes.labels)), records.classes.codes)
        columns.append((records.names.get("target", "target"), classes))
    for name, column in columns:
        if isinstance(column, Coded):
            labels, counts = column.labels, column.counts(records.is_used)
        else:
            values, counts = np.unique(column[records.is_used], return_counts=True)
            if len(values) > 2:
                continue
            labels = list(map(spell, values.tolist()))
        yield from ((name, label, int(count)) for label, count in zip(labels, counts, strict=True))
