"""What the agents of a live network tell their neighbours beside a sample's own messages."""

import math

from msgspec import Struct

from ..errors import WireError
from ..wire import codec
from ..wire.messages import ORDER, Content, Extras, Message, Parcel, Verdict, pack, topic, unpack
from .seats import Seats

# No agent's view has this number.
_NOTICE = -3


class Ended(Struct, frozen=True, array_like=True):
    sample: int
    run: int
    """What the sample's messages carried."""
    verdict: Verdict


class Notice(Struct, frozen=True, array_like=True):
    sample: int
    """The last that the sender has begun."""
    ended: Ended | None
    is_idle: bool
    """False while it solves that one."""
    digest: int = 0
    """Of its seats."""
    seats: Seats | None = None
    """Left out if the receiver is known to have the same."""
    wish: tuple[int, int] | None = None
    """It asks for a seat: the holder, and the earliest sample."""
    head_start: int = 0
    """The most calls that any agent has given up before the network started."""


def pack_notice(run: int, receiver: str, notice: Notice) -> bytes:
    content = Content(-1, -1, None, Extras([Parcel(0, 0, codec.encode(notice))], None, None))
    return pack(topic(receiver), Message(run, _NOTICE, content, -1, (0, -1), 0.0, math.nan))


def unpack_notice(data: bytes) -> Notice:
    message = unpack(data)
    extras = message.content.extras
    if message.epoch != _NOTICE or extras is None or [parcel.kind for parcel in extras.parcels] != [ORDER]:
        raise WireError("no notice")
    return codec.decode(extras.parcels[0].data, Notice)
