"""What the entries of x stand for, where the problem is a regression. It holds names and counts, no data."""

from dataclasses import dataclass

from msgspec import Struct

INTERCEPT = "intercept"


class Sample(Struct, frozen=True, array_like=True):
    """What one site's data term is a fit of, and to how many rows."""

    kind: str
    target: str | None
    offset: str | None
    """The names of these columns, if they have any."""
    event: str | None
    """For `cox`: the value that marks one."""
    used: int
    dropped: int


@dataclass(frozen=True)
class Model:
    columns: list[str]
    levels: dict[str, list[str]]
    """Of the categorical columns, the reference first."""
    has_intercept: bool
    positive: str | None
    samples: dict[str, list[Sample]]
    """By site."""

    @property
    def names(self) -> list[str]:
        names: list[str] = []
        for column in self.columns:
            levels = self.levels.get(column)
            names += [column] if levels is None else [f"{column}={level}" for level in levels[1:]]
        return names + [INTERCEPT] * self.has_intercept
