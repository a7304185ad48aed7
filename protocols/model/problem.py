"""What one agent knows of the problem, and what it believes of the answer."""

from msgspec import Struct

from ..arrays import Array
from .costs import Term
from .region import Multipliers, Region


class Problem(Struct, frozen=True, array_like=True):
    terms: list[Term]
    region: Region
    start: Array

    @property
    def size(self) -> int:
        return len(self.start)


class Estimate(Struct, frozen=True, array_like=True):
    """An agent's x, with its best guess of the multipliers of its own constraints."""

    x: Array
    multipliers: Multipliers
