"""What agents say to their neighbours.

Every message carries state, never an increment. So the newest one wins, and loss,
duplication and reordering do no harm.
"""

from typing import Literal

from msgspec import Struct

from .arrays import Array
from .checks.survey import Census, Probe, Survey

Status = Literal["converged", "limit", "diverged", "infeasible", "agent-lost", "interrupted"]


class Ending(Struct, frozen=True, array_like=True):
    status: Status
    message: str


class Verdict(Struct, frozen=True, array_like=True):
    """The end of the run. If `checked`, it speaks of the points that the agents gave to the last wave."""

    status: Status
    message: str
    checked: bool = False


class Order(Struct, frozen=True, array_like=True):
    """The outward half of a wave, from the leader to everyone."""

    probe: Probe | None
    tuning: Array | None
    first_round: int
    """In lockstep, the round in which every agent takes its first step."""
    residual: float
    """What the previous wave found."""


class Tally(Struct, frozen=True, array_like=True):
    """The homeward half of a wave: the merged answers of one branch of the tree."""

    findings: Census | Survey | None
    gauges: Array
    fewest_steps: int


class Parcel(Struct, frozen=True, array_like=True):
    """An encoded Order or Tally. It may be repeated many times but is decoded once."""

    wave: int
    data: bytes


class Content(Struct, frozen=True, array_like=True):
    number: int
    """The round in lockstep; otherwise it rises whenever there is something new to say."""
    steps: int
    payload: Array | None
    order: Parcel | None = None
    tally: Parcel | None = None
    halt: Ending | None = None
    verdict: Verdict | None = None


class Message(Struct, frozen=True, array_like=True):
    run: int
    content: Content
    received: int
    """The number up to which the sender needs nothing more from the receiver."""
    order_seen: int
    tally_seen: int
    stamp: float
    """The sender's own clock. Only the sender ever interprets it, when it comes back as `echo`."""
    echo: float | None
    """The receiver's last stamp, plus the time that the sender has held it."""
