"""The vector x that a group of costs and constraints share."""

import numpy as np

from ..protocols.arrays import Array
from .fields import Fields

MOST_VARIABLES = 5_000


class Variables:
    """Learns the length of x from the first key that implies one, and holds the others to it."""

    def __init__(self) -> None:
        self.size = 0
        self.has_intercept = False
        self._source = ""

    def claim(self, size: int, fields: Fields, key: str) -> None:
        if size > MOST_VARIABLES:
            fields.fail(key, f"has {size:,} variables, and the limit is {MOST_VARIABLES:,}")
        if not self.size:
            self.size, self._source = size, (fields.where + key).partition(": ")[2]
        elif size != self.size:
            fields.fail(
                key, f"wrong shape: it is for {size} variables, but {self._source} is for {self.size}"
            )

    def vector(
        self, fields: Fields, key: str, default: float | None = None, *, infinite: bool = False
    ) -> Array:
        """A vector as long as x, or one number that `expand` will repeat."""
        values = fields.vector(key, default, infinite=infinite)
        if values.ndim:
            self.claim(len(values), fields, key)
        return values

    def expand(self, values: Array) -> Array:
        return np.broadcast_to(values, self.size).copy()
