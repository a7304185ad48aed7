"""What an agent knows of one neighbour: its latest values, its acknowledgements and its round trip."""

from .arrays import Array
from .messages import Content, Message

_LEAST_PATIENCE = 0.001
_UNMEASURED_PATIENCE = 0.005
_BYTES_PER_SECOND = 20e6


class Link:
    def __init__(self, name: str, usual_delay: float, heartbeat: float, now: float) -> None:
        self.name = name
        self.heartbeat = heartbeat
        self.heard_at = now
        self.sent_at = now

        self.payload: Array | None = None
        self.steps = -1
        self.used_steps = -1
        self.staleness = 0
        """Own steps taken in a row without news from this neighbour."""
        self.has_verdict = False

        # How far we have got with what it sends, and it with what we send.
        self.received = -1
        self.acknowledged = -1
        self.order_acknowledged = -1
        self.tally_acknowledged = -1

        self._stamp: float | None = None
        self._stamp_at = now
        self._round_trip: float | None = None
        self.patience = _UNMEASURED_PATIENCE + 2 * usual_delay
        """How long to wait for something that should be on its way."""

    @property
    def has_news(self) -> bool:
        return self.steps > self.used_steps

    def note(self, message: Message, now: float) -> None:
        """Take in a message's acknowledgements and timing."""
        self.heard_at = now
        self.has_verdict = self.has_verdict or message.content.verdict is not None
        self.acknowledged = max(self.acknowledged, message.received)
        self.order_acknowledged = max(self.order_acknowledged, message.order_seen)
        self.tally_acknowledged = max(self.tally_acknowledged, message.tally_seen)
        self._stamp, self._stamp_at = message.stamp, now
        if message.echo is not None and 0 <= now - message.echo < 60:
            sample = now - message.echo
            previous = sample if self._round_trip is None else self._round_trip
            self._round_trip = previous + (sample - previous) / 8
            self.patience = min(_LEAST_PATIENCE + self._round_trip, self.heartbeat)

    def take(self, content: Content) -> None:
        if content.payload is not None and content.steps > self.steps:
            self.payload, self.steps = content.payload, content.steps

    def echo(self, now: float) -> float | None:
        return None if self._stamp is None else self._stamp + (now - self._stamp_at)

    def retry_at(self, first: float, last: float, size: int = 0) -> float:
        """When to repeat something of `size` bytes, given when it was first and last sent."""
        return (
            last
            + min(max(1.5 * self.patience, (last - first) / 8), self.heartbeat)
            + size / _BYTES_PER_SECOND
        )
