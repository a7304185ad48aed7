"""What an agent knows of one neighbour: its latest values, its acknowledgements and its round trip."""

import math

from ..setup.brief import FaultSettings
from ..setup.intervals import Intervals
from ..wire.messages import Message, topic

_LEAST_PATIENCE = 0.001
_UNMEASURED_PATIENCE = 0.005
_BYTES_PER_SECOND = 20e6


class Link:
    def __init__(self, name: str, faults: FaultSettings, intervals: Intervals, now: float) -> None:
        self._least_retry = intervals.retry
        self.name = name
        self.topic = topic(name)
        self.heartbeat = intervals.heartbeat
        self.sent_at = self.news_at = now

        self.payload_size = 0
        """How many numbers its payloads must have."""
        self.steps = -1
        """How many steps lie behind its latest payload."""

        self.received = -1
        """How far we have got with what it sends."""
        self.waves_seen = (0, -1)
        self.receipt_due = math.inf
        """When to acknowledge a parcel in a message of its own, if nothing else has gone out by then."""
        self.acknowledged = -1
        """How far it has got with what we send."""
        self.waves_acknowledged = (0, -1)

        self.sent = self.bytes_sent = self.dropped = self.arrived = 0
        """Counted for the trace, which resets them."""

        self._stamp_offset = math.nan
        self._round_trip = math.nan
        self.patience = min(_UNMEASURED_PATIENCE + sum(faults.delay_seconds), self.heartbeat)
        """How long to wait for something that should be on its way."""
        self.first_retry = self._first_retry()

    def note(self, message: Message, now: float) -> None:
        """Take in a message's acknowledgements and timing."""
        self.arrived += 1
        if message.received > self.acknowledged:
            self.acknowledged = message.received
        if message.waves_seen > self.waves_acknowledged:
            self.waves_acknowledged = message.waves_seen
        if message.content.extras is not None and message.content.extras.parcels:
            # A wave takes as long as the tree is deep, and the sender would repeat itself all that time.
            self.receipt_due = min(self.receipt_due, now + max(self._least_retry, 2 * self.patience) / 2)
        self._stamp_offset = message.stamp - now
        sample = now - message.echo
        if 0 <= sample < 60:
            previous = self._round_trip if self._round_trip >= 0 else sample
            self._round_trip = previous + (sample - previous) / 8
            self.patience = min(_LEAST_PATIENCE + self._round_trip, self.heartbeat)
            self.first_retry = self._first_retry()

    def _first_retry(self) -> float:
        return min(max(self._least_retry, 1.5 * self.patience), self.heartbeat)

    def mark_sent(self, now: float) -> None:
        """Any message carries the receipts that are due."""
        self.sent_at, self.receipt_due = now, math.inf

    def see(self, kind: int, wave: int) -> None:
        seen = list(self.waves_seen)
        seen[kind] = wave
        self.waves_seen = (seen[0], seen[1])

    def echo(self, now: float) -> float:
        return now + self._stamp_offset

    def retry_at(self, first: float, last: float, size: int) -> float:
        """When to repeat something of `size` bytes, given when it was first and last sent."""
        return (
            last + min(max(self.first_retry, (last - first) / 8), self.heartbeat) + size / _BYTES_PER_SECOND
        )
