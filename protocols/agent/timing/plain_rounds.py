"""The short path of lockstep, for rounds in which each message is the next in turn and has no extras.

That is nearly every round on a sound network. It does to the links and the timing just what the general
path would, except that it measures no round trips.
"""

import math

import numpy as np

from ...arrays import Array
from ...wire import codec
from ...wire.messages import COUNTS, DOUBLE, HEADER, HEADER_SIZE, LABEL, TOPIC_SIZE, Content
from ...wire.results import Progress
from ..faults import Outgoing
from ..solver import Solver
from .lockstep import Lockstep

_pack, _counts = HEADER.pack, COUNTS.unpack_from
_COUNTS_AT = TOPIC_SIZE + LABEL.size


class PlainRounds:
    def __init__(self, timing: Lockstep, solver: Solver, progress: Progress, run: int, epoch: int) -> None:
        self._timing, self._solver, self._progress = timing, solver, progress
        self._run, self._epoch = run, epoch
        self._hears = [
            (link, timing.inbox[link], HEADER_SIZE + 8 * link.payload_size, self._label(link.payload_size))
            for link in timing.hears
        ]
        self._tells = list(timing.outbox.items())

    def _label(self, count: int) -> bytes:
        return LABEL.pack(codec.VERSION, count, self._run, self._epoch)

    def read(self, frames: list[bytes], heard_at: dict[str, float], now: float) -> Array | None:
        """The payloads end to end, if these are this round's plain messages from all that the agent hears.

        Otherwise it changes nothing.
        """
        if len(frames) != len(self._hears):
            return None
        round, parts, taken = self._timing.round, [], []
        for (link, inbox, length, label), frame in zip(self._hears, frames):  # noqa: B905 (it is slower)
            if len(frame) != length or inbox or not frame.startswith(label, TOPIC_SIZE):
                return None
            number, steps, received = _counts(frame, _COUNTS_AT)
            if number != round or link.received != round - 1 or steps <= link.steps:
                return None
            parts.append(memoryview(frame)[HEADER_SIZE:])
            taken.append((link, steps, received))
        news = np.frombuffer(b"".join(parts), DOUBLE)
        if not news.dot(news) < math.inf:
            return None
        for link, steps, received in taken:
            link.received, link.steps, heard_at[link.name] = round, steps, now
            link.arrived += 1
            if received > link.acknowledged:
                link.acknowledged = received
        self._timing.end_round()
        return news

    def post(self, now: float) -> list[Outgoing]:
        """Begin the next round with the solver's payloads alone."""
        progress, steps, outgoing = self._progress, self._solver.steps, []
        round, last = self._timing.begin_round(len(self._hears), now), None
        for (link, kept), payload in zip(self._tells, self._solver.payloads):  # noqa: B905
            if payload is not last:
                assert payload is not None
                last, content, numbers = payload, Content(round, steps, payload, None), payload.tobytes()
            kept.append(content)
            order, tally = link.waves_seen
            header = _pack(
                link.topic,
                codec.VERSION,
                len(numbers) // 8,
                self._run,
                self._epoch,
                round,
                steps,
                link.received,
                order,
                tally,
                now,
                math.nan,
            )
            length = HEADER_SIZE + len(numbers)
            link.sent_at = now
            link.sent += 1
            link.bytes_sent += length
            progress.bytes_sent += length
            outgoing.append((link.name, header + numbers))
        progress.messages_sent += len(outgoing)
        return outgoing
