"""What an agent of a live network keeps from one sample to the next."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .warm import Solved


@dataclass
class Kept:
    sample: int = 0
    """Stands for the present sample and those who take part in it. A float can hold it."""
    lineup: int = 0
    """Stands for those agents alone."""
    has_new_start: bool = False
    last: "Solved | None" = None
    """The last sample that passed here. A deadline can leave agents with different ones."""
