"""What agents say to their neighbours.

Every message carries state, never an increment. So the newest one wins, and loss,
duplication and reordering do no harm.
"""

import math
import struct
from typing import Literal

from msgspec import Struct

from . import wire
from .arrays import Array
from .checks import Findings, Probe
from .errors import WireError
from .view import View

Status = Literal["converged", "limit", "diverged", "infeasible", "agent-lost", "partial", "interrupted"]

NO_EPOCH = -1
ORDER, TALLY, SNAPSHOT = range(3)
"""The kinds of parcel."""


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

    findings: Findings | None
    gauges: Array
    fewest_steps: int


class Snapshot(Struct, frozen=True, array_like=True):
    """Values that an agent has frozen for a wave, and that a neighbour needs for its answer."""

    values: Array


class Parcel(Struct, frozen=True, array_like=True):
    """An encoded Order, Tally or Snapshot. It may be repeated many times but is decoded once."""

    kind: Literal[0, 1, 2]
    wave: int
    data: bytes


class Extras(Struct, frozen=True, array_like=True):
    """What only few messages carry."""

    parcels: list[Parcel]
    halt: Ending | None
    verdict: Verdict | None
    view: View | None = None
    """Sent until the receiver is seen to hold it too."""


class Content(Struct, gc=False):
    number: int
    """The round in lockstep; otherwise it rises whenever there is something new to say."""
    steps: int
    payload: bytes | None
    """The method's numbers, as little-endian doubles."""
    extras: Extras | None


class Message(Struct, gc=False):
    run: int
    epoch: int
    content: Content
    received: int
    """The number up to which the sender needs nothing more from the receiver."""
    waves_seen: tuple[int, int, int]
    """For each kind of parcel, the last wave that the sender has."""
    stamp: float
    """The sender's own clock. Only the sender ever interprets it, when it comes back as `echo`."""
    echo: float
    """The receiver's last stamp, plus the time that the sender has held it. NaN if there is none."""


# Most messages are this header and a payload, which is several times quicker to pack than MessagePack.
_HEADER = struct.Struct("<BQqqqqiiiddi")
HEADER_SIZE = _HEADER.size


def pack(message: Message) -> bytes:
    content = message.content
    header = _HEADER.pack(
        wire.VERSION,
        message.run,
        message.epoch,
        content.number,
        content.steps,
        message.received,
        *message.waves_seen,
        message.stamp,
        message.echo,
        -1 if content.payload is None else len(content.payload),
    )
    data = header + (content.payload or b"")
    return data if content.extras is None else data + wire.encode(content.extras)


def unpack(data: bytes) -> Message:
    if len(data) < HEADER_SIZE or data[0] != wire.VERSION:
        raise WireError(f"not a message of protocol version {wire.VERSION}")
    _, run, epoch, number, steps, received, order, tally, snapshot, stamp, echo, length = _HEADER.unpack_from(
        data
    )
    end = HEADER_SIZE + max(length, 0)
    if end > len(data) or not math.isfinite(stamp):
        raise WireError("malformed message")
    payload = None if length < 0 else data[HEADER_SIZE:end]
    extras = wire.decode(data[end:], Extras) if end < len(data) else None
    return Message(
        run, epoch, Content(number, steps, payload, extras), received, (order, tally, snapshot), stamp, echo
    )
