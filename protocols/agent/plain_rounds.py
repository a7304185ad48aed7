"""The short path of lockstep, for rounds in which each message is the next in turn and has no extras.

That is nearly every round on a sound network. With more agents than cores each round begins with cold
caches, so it costs in proportion to the code that it touches. Hence a streak of such rounds is one loop over
local variables, and the books are made up once, at its end. They then stand as the general path would have
left them, except that no round trips have been measured.
"""

import math
import struct
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..wire import codec
from ..wire.messages import DOUBLE, HEADER, HEADER_SIZE, LABEL, TOPIC_SIZE, Content, unpack
from ..wire.results import Progress
from .epoch import Epoch
from .timing.lockstep import Lockstep

Swap = Callable[[list[bytes]], tuple[list[bytes], float]]
"""Sends a message to each agent in `place.tells`. Gives the next frame of each in `place.hears`, up to the
first that has sent none, and the time."""

_identify = struct.Struct(f"<{TOPIC_SIZE}x{LABEL.size}sqq").unpack_from
"""A message's label, number and steps."""


class PlainRounds:
    def __init__(self, epoch: Epoch, timing: Lockstep, progress: Progress, run: int, number: int) -> None:
        """`number` is the epoch's."""
        self._epoch, self._timing, self._progress = epoch, timing, progress
        self._run, self._number = run, number
        self._labels = [LABEL.pack(codec.VERSION, link.payload_size, run, number) for link in timing.hears]
        self._lengths = [HEADER_SIZE + 8 * link.payload_size for link in timing.hears]
        self._most_kept = max((kept.maxlen or 0 for kept in timing.outbox.values()), default=0)
        self.now = 0.0
        """The time at which the last streak ended."""

    def take(
        self, frames: list[bytes], now: float, swap: Swap, until: float, heard_at: dict[str, float]
    ) -> list[bytes]:
        """Step for as long as rounds are plain and come before `until`. Gives the frames that it has left."""
        epoch, timing, self.now = self._epoch, self._timing, now
        first = round = timing.round
        end = first + epoch.quiet_steps()
        if any(link.received != round - 1 or inbox for link, inbox in timing.inbox.items()):
            return frames
        solver, lengths, inf, join = epoch.solver, self._lengths, math.inf, b"".join
        step, pack, frombuffer = solver.step, HEADER.pack, np.frombuffer
        version, run, number, lead = codec.VERSION, self._run, self._number, solver.steps - round
        hears = [
            (label, link.steps + 1 - round) for label, link in zip(self._labels, timing.hears, strict=True)
        ]
        tells = [(link.topic, link in timing.inbox, *link.waves_seen) for link in timing.tells]
        said: deque[Sequence[Array | None]] = deque(maxlen=self._most_kept)
        read, taken, taken_at, posted_at, is_sound = 0, frames, now, now, True
        try:
            while round < end and now < until and list(map(len, frames)) == lengths:
                parts = []
                for frame, (label, their_lead) in zip(frames, hears):  # noqa: B905 (it is slower)
                    if _identify(frame) != (label, round, round + their_lead):
                        return frames
                    parts.append(memoryview(frame)[HEADER_SIZE:])
                news = frombuffer(join(parts), DOUBLE)
                if not news.dot(news) < inf:
                    return frames
                read, taken, taken_at = read + 1, frames, now
                if not (is_sound := step(news)):
                    return []
                payloads, messages = solver.payloads, []
                for payload, (topic, is_heard, order, tally) in zip(payloads, tells):  # noqa: B905
                    assert payload is not None
                    header = pack(
                        topic,
                        version,
                        payload.size,
                        run,
                        number,
                        round + 1,
                        round + 1 + lead,
                        round if is_heard else -1,
                        order,
                        tally,
                        now,
                        math.nan,
                    )
                    messages.append(join((header, payload)))  # type: ignore[arg-type]
                said.append(payloads)
                round, posted_at = round + 1, now
                frames, now = swap(messages)
            return frames
        finally:
            self.now, posted = now, round - first
            if read:
                self._note_heard(taken, read, taken_at, heard_at)
            if posted:
                self._note_said(said, posted, posted_at)
            if read > posted:
                timing.end_round()
            if not is_sound:
                epoch.blow_up(now)

    def _note_heard(self, last: list[bytes], rounds: int, now: float, heard_at: dict[str, float]) -> None:
        for link, message in zip(self._timing.hears, map(unpack, last), strict=True):
            link.received, link.steps = message.content.number, message.content.steps
            link.acknowledged = max(link.acknowledged, message.received)
            link.arrived += rounds
            heard_at[link.name] = now

    def _note_said(self, last: Sequence[Sequence[Array | None]], rounds: int, now: float) -> None:
        timing, progress, steps = self._timing, self._progress, self._epoch.solver.steps
        timing.round += rounds - 1
        round = timing.begin_round(len(timing.hears), now)
        for age, payloads in enumerate(last, 1 - len(last)):
            for kept, payload in zip(timing.outbox.values(), payloads, strict=True):
                kept.append(Content(round + age, steps + age, payload, None))
        for link, payload in zip(timing.tells, last[-1], strict=True):
            assert payload is not None
            size = rounds * (HEADER_SIZE + payload.nbytes)
            link.mark_sent(now)
            link.sent += rounds
            link.bytes_sent += size
            progress.messages_sent += rounds
            progress.bytes_sent += size
        self._epoch.count_steps(rounds, now)
