"""What an agent keeps for whoever watches the run, until it is handed over. No decision depends on it."""

import math
from collections.abc import Iterable
from typing import Annotated

from msgspec import Meta, Struct, structs

from ..arrays import Array, largest
from ..wire.results import Progress
from .link import Link

COORDINATES = 3
_MOST_SAMPLES = 256
_MOST_NAMES = 8
# An agent with many links reports on them less often, so that a dense graph costs the watcher no more.
_LINKS_PER_HANDOVER = 4


class Sample(Struct, array_like=True, gc=False):
    """An agent at the moment that a wave reached it."""

    time: float
    steps: int
    residual: float
    disagreement: float
    bytes_sent: int
    x: Annotated[list[float], Meta(max_length=COORDINATES)]
    size: float = math.nan
    """The largest entry of x."""


class Traffic(Struct, array_like=True, gc=False):
    """Messages to and from one neighbour since the last handover."""

    neighbour: str
    sent: int
    bytes_sent: int
    dropped: int
    received: int


class Trace(Struct, frozen=True, array_like=True):
    clock: float
    """The agent's own time now, which dates the samples."""
    samples: list[Sample]
    traffic: list[Traffic]
    waiting_for: list[str]
    silent: list[str]
    """The neighbours that have missed several heartbeats."""


class Tracer:
    def __init__(self, progress: Progress) -> None:
        self.shows_x = True
        self.progress = progress
        self._samples: list[Sample] = []
        self._unrated: Sample | None = None
        self._links: dict[str, Link] = {}
        self._handovers = 0
        self._has_ended = False

    def follow(self, links: dict[str, Link]) -> None:
        """Go on counting on the links of a new epoch."""
        for name in links.keys() & self._links.keys():
            new, old = links[name], self._links[name]
            new.sent, new.bytes_sent, new.dropped, new.arrived = _drain(old)
        self._links, self._unrated, self._has_ended = links, None, False

    def start(self, now: float, x: Array) -> None:
        if not self.progress.steps:
            self._keep(self._sample(now, x, math.nan))

    def wave(self, now: float, x: Array, disagreement: float, last_residual: float) -> None:
        """A wave's residual is known only once the next one brings it."""
        if self._unrated is not None:
            self._unrated.residual = min(last_residual, 1.0)
            self._keep(self._unrated)
        self._unrated = self._sample(now, x, disagreement)

    def end(self, now: float, x: Array) -> None:
        """The last sample's residual is NaN: it is the result's, which only the watcher has."""
        if self._has_ended:
            return
        self._has_ended = True
        disagreement = math.nan if self._unrated is None else self._unrated.disagreement
        self._keep(structs.replace(self._sample(now, x, disagreement), residual=math.nan))

    def hand_over(self, now: float, pending: Iterable[Link], silent: list[str], is_last: bool) -> Trace:
        samples, self._samples = self._samples, []
        self._handovers += 1
        traffic = []
        if is_last or self._handovers * _LINKS_PER_HANDOVER >= len(self._links):
            self._handovers = 0
            traffic = [Traffic(name, *_drain(link)) for name, link in self._links.items()]
        if is_last:
            return Trace(now, samples, traffic, [], [])
        waiting_for = silent or [link.name for link in pending]
        return Trace(now, samples, traffic, waiting_for[:_MOST_NAMES], silent[:_MOST_NAMES])

    def _sample(self, now: float, x: Array, disagreement: float) -> Sample:
        shown = x[:COORDINATES].tolist() if self.shows_x else []
        size = largest(x) if self.shows_x else math.nan
        return Sample(
            now, self.progress.steps, 1.0, float(disagreement), self.progress.bytes_sent, shown, size
        )

    def _keep(self, sample: Sample) -> None:
        if len(self._samples) >= _MOST_SAMPLES:
            del self._samples[1::2]
        self._samples.append(sample)


def _drain(link: Link) -> tuple[int, int, int, int]:
    counts = link.sent, link.bytes_sent, link.dropped, link.arrived
    link.sent = link.bytes_sent = link.dropped = link.arrived = 0
    return counts
