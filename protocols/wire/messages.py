"""What agents say to their neighbours.

Every message carries state, never an increment. So the newest one wins, and loss,
duplication and reordering do no harm.
"""

import hashlib
import math
import struct
from typing import Literal

import numpy as np
from msgspec import Struct

from ..agent.view import View
from ..arrays import Array
from ..errors import VersionError, WireError
from . import codec

Status = Literal[
    "converged",
    "limit",
    "diverged",
    "infeasible",
    "agent-lost",
    "partial",
    "interrupted",
    "disconnected",
    "absent",
]

NO_EPOCH, IDLE = -1, -2
"""In place of an epoch: the sender is at work; or it is not, so that its silence has no excuse."""
TOPIC_SIZE = 8
REACHED = "Reached run."
"""How the message of a limit that the user has set begins."""
ORDER, TALLY = range(2)
"""The kinds of parcel."""


class Ending(Struct, frozen=True, array_like=True):
    status: Status
    message: str


class Verdict(Struct, frozen=True, array_like=True):
    """The end of the run. If `checked`, it speaks of the points that the agents gave to the last wave."""

    status: Status
    message: str
    checked: bool = False


class Parcel(Struct, frozen=True, array_like=True):
    """The encoded order or tally of a wave. It may be repeated many times but is decoded once."""

    kind: Literal[0, 1]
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
    payload: Array | None
    """The method's numbers: contiguous, and flat on arrival."""
    extras: Extras | None


class Message(Struct, gc=False):
    run: int
    epoch: int
    content: Content
    received: int
    """The number up to which the sender needs nothing more from the receiver."""
    waves_seen: tuple[int, int]
    """For each kind of parcel, the last wave that the sender has."""
    stamp: float
    """The sender's own clock. Only the sender ever interprets it, when it comes back as `echo`."""
    echo: float
    """The receiver's last stamp, plus the time that the sender has held it. NaN if there is none."""


# Most messages are this header and a payload, which is several times quicker to pack than MessagePack.
# Its length keeps the payload aligned, so that the receiver can use it where it lies.
HEADER = struct.Struct("<8sB3xiQqqqqiidd")
HEADER_SIZE = HEADER.size
LABEL = struct.Struct("<B3xiQq")
"""The part of it after the topic: version, count, run and epoch. Number and steps follow."""
DOUBLE = np.dtype("<f8")


def topic(name: str) -> bytes:
    """What a message for this agent begins with. Topics match by prefix, so all have one length."""
    return hashlib.blake2b(name.encode(), digest_size=TOPIC_SIZE).digest()


def run_of(data: bytes) -> int:
    """The run, or the sample, that a message claims to be of. 0 if it is too short to say."""
    return int(LABEL.unpack_from(data, TOPIC_SIZE)[2]) if len(data) >= TOPIC_SIZE + LABEL.size else 0


def pack(receiver: bytes, message: Message) -> bytes:
    content = message.content
    payload = content.payload
    order, tally = message.waves_seen
    header = HEADER.pack(
        receiver,
        codec.VERSION,
        -1 if payload is None else payload.size,
        message.run,
        message.epoch,
        content.number,
        content.steps,
        message.received,
        order,
        tally,
        message.stamp,
        message.echo,
    )
    extras = b"" if content.extras is None else codec.encode(content.extras)
    return b"".join((header, b"" if payload is None else payload, extras))  # type: ignore[arg-type]


def unpack(data: bytes) -> Message:
    if len(data) < HEADER_SIZE:
        raise WireError("a message cut short")
    if data[TOPIC_SIZE] != codec.VERSION:
        raise VersionError(data[TOPIC_SIZE], codec.VERSION)
    _, _, count, run, epoch, number, steps, received, order, tally, stamp, echo = HEADER.unpack_from(data)
    end, payload, extras = HEADER_SIZE, None, None
    if count >= 0:
        end += 8 * count
        if end > len(data):
            raise WireError("a message cut short")
        payload = np.frombuffer(data, DOUBLE, count, HEADER_SIZE)
        if not math.isfinite(payload.dot(payload)):
            raise WireError("a payload that is not finite")
    if end < len(data):
        extras = codec.decode(data[end:], Extras)
    return Message(run, epoch, Content(number, steps, payload, extras), received, (order, tally), stamp, echo)
