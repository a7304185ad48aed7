"""Who takes part in which sample. Two lists of seats merge by a rule that ignores their order and age, so
agents that can reach each other come to hold the same one.
"""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct

from ..wire import codec

OPEN = 2**62
# An agent that lags by more comings and goings of another has missed its sample anyway.
_REMEMBERED = 3


class Seat(Struct, frozen=True, array_like=True):
    """One process's stay, from its `first` sample to its `last`."""

    name: str
    generation: int = 0
    """Higher than that of any earlier seat of this name."""
    holder: int = 0
    """Chosen by the process. Those that were there from the start have 0."""
    first: int = 1
    last: int = OPEN
    is_lost: bool = False
    """Whether a neighbour has ended it, for its silence."""
    is_vacant: bool = False
    """Whether its process has died, and another has come to take its place."""


Seats = tuple[Seat, ...]


class Lineup(NamedTuple):
    """Of one sample."""

    holders: dict[str, int]
    lost: tuple[str, ...] = ()


def merged(seats: Iterable[Seat]) -> Seats:
    """By name, and then from the oldest to the newest."""
    stays: dict[str, dict[int, Seat]] = {}
    for seat in seats:
        own = stays.setdefault(seat.name, {})
        other = own.get(seat.holder, seat)
        own[seat.holder] = Seat(
            seat.name,
            max(seat.generation, other.generation),
            seat.holder,
            min(seat.first, other.first),
            min(seat.last, other.last),
            seat.is_lost or other.is_lost,
            seat.is_vacant or other.is_vacant,
        )
    by_age = (sorted(stays[name].values(), key=lambda s: (s.generation, s.holder)) for name in sorted(stays))
    return tuple(seat for own in by_age for seat in own[-_REMEMBERED:])


def newest(seats: Seats) -> dict[str, Seat]:
    return {seat.name: seat for seat in seats}


def lineup_of(seats: Seats, sample: int) -> Lineup:
    current = {seat.name: seat for seat in seats if seat.first <= sample}.values()
    holders = {seat.name: seat.holder for seat in current if sample <= seat.last}
    return Lineup(holders, tuple(seat.name for seat in current if seat.is_lost and sample > seat.last))


def replaced(seats: Seats, lineup: Lineup) -> str | None:
    """An agent whose process in this lineup has died, and whose successor begins with a later sample."""
    latest = newest(seats)
    vacant = (seat for seat in seats if seat.is_vacant and lineup.holders.get(seat.name) == seat.holder)
    return next((seat.name for seat in vacant if latest[seat.name] != seat), None)


def digest(value: object) -> int:
    """Above 0, and exact as a float."""
    return int.from_bytes(hashlib.blake2b(codec.encode(value), digest_size=6).digest()) + 1
