"""The two timings. Each decides what an agent takes in, when it may step, and what it sends or repeats."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec import structs

from .link import Link
from .messages import Content, Parcel

# A parcel this small rides on every message until it is acknowledged.
_SMALL_PARCEL = 16_384


def _size(content: Content) -> int:
    parcels = sum(len(parcel.data) for parcel in (content.order, content.tally) if parcel)
    return parcels + (0 if content.payload is None else content.payload.nbytes)


class Timing(ABC):
    round = 0

    def __init__(self, hears: list[Link], tells: list[Link]) -> None:
        self.hears = hears
        self.tells = tells

    @abstractmethod
    def arrive(self, link: Link, content: Content) -> None: ...

    @abstractmethod
    def deliveries(self) -> list[tuple[Link, Content]] | None:
        """What the agent may now act on, or None if it must wait."""

    def is_complete(self) -> bool:
        """Whether every in-neighbour's part of the current round has come."""
        return all(link.received >= self.round for link in self.hears)

    @abstractmethod
    def step_due(self, last_step: float) -> float:
        """When the news at hand allows the next step."""

    @abstractmethod
    def post(self, contents: list[Content], now: float) -> None:
        """Take what the agent now has to say on each link of `tells`."""

    @abstractmethod
    def send(self, now: float) -> Iterator[tuple[Link, Content]]:
        """What is due to go out, new or repeated."""

    @abstractmethod
    def next_send(self) -> float: ...


class Lockstep(Timing):
    """Round k needs round k from every in-neighbour.

    Everything that the agent acts on arrives in round order, so a run does not depend on timing or loss.
    """

    def __init__(self, hears: list[Link], tells: list[Link], most_lag: int) -> None:
        super().__init__(hears, tells)
        self._most_lag = most_lag
        self._inbox: dict[Link, dict[int, Content]] = {link: {} for link in hears}
        # A one-way link has no acknowledgements, so it keeps every round that the receiver might lack.
        self._outbox = {link: deque[Content](maxlen=2 if link in hears else most_lag + 1) for link in tells}
        self._unsent: list[tuple[Link, Content]] = []
        self._posted_at = 0.0
        self.round = -1

    def arrive(self, link: Link, content: Content) -> None:
        if link.received < content.number <= self.round + self._most_lag + 1:
            self._inbox[link][content.number] = content
            while link.received + 1 in self._inbox[link]:
                link.received += 1

    def deliveries(self) -> list[tuple[Link, Content]] | None:
        if not self.is_complete():
            return None
        return [
            (link, self._inbox[link].pop(self.round))
            for link in self.hears
            if self.round in self._inbox[link]
        ]

    def step_due(self, last_step: float) -> float:
        return last_step

    def post(self, contents: list[Content], now: float) -> None:
        self.round += 1
        self._posted_at = now
        for link, content in zip(self.tells, contents, strict=True):
            numbered = structs.replace(content, number=self.round)
            self._outbox[link].append(numbered)
            self._unsent.append((link, numbered))

    def send(self, now: float) -> Iterator[tuple[Link, Content]]:
        if self._unsent:
            unsent, self._unsent = self._unsent, []
            yield from unsent
            return
        for link in self.tells:
            if self._due(link) <= now:
                heartbeat = structs.replace(self._outbox[link][-1], payload=None, order=None, tally=None)
                for content in self._missing(link) or [heartbeat]:
                    yield link, content

    def next_send(self) -> float:
        return min(map(self._due, self.tells), default=math.inf)

    def _missing(self, link: Link) -> list[Content]:
        return [content for content in self._outbox[link] if content.number > link.acknowledged]

    def _due(self, link: Link) -> float:
        if link.acknowledged >= self.round:
            return link.sent_at + link.heartbeat
        return link.retry_at(self._posted_at, link.sent_at, sum(map(_size, self._missing(link))))


@dataclass
class _Repeated:
    """A parcel that is repeated until the neighbour has it."""

    parcel: Parcel | None = None
    first: float = 0.0
    due: float = math.inf


@dataclass
class _Outbox:
    content: Content = field(default_factory=lambda: Content(-1, -1, None))
    posted_at: float = 0.0
    is_new: bool = False
    order: _Repeated = field(default_factory=_Repeated)
    tally: _Repeated = field(default_factory=_Repeated)


class Async(Timing):
    """No barrier: step at once on news from everyone, and otherwise after a round trip with what there is.

    Waiting that long keeps two quick neighbours from racing ahead on stale values of the rest.
    """

    def __init__(self, hears: list[Link], tells: list[Link], max_staleness: float) -> None:
        super().__init__(hears, tells)
        self._max_staleness = max_staleness
        self._arrived: list[tuple[Link, Content]] = []
        self._outbox = {link: _Outbox() for link in tells}

    def arrive(self, link: Link, content: Content) -> None:
        link.received = max(link.received, content.number)
        self._arrived.append((link, content))

    def deliveries(self) -> list[tuple[Link, Content]]:
        arrived, self._arrived = self._arrived, []
        return arrived

    def step_due(self, last_step: float) -> float:
        silent = [link for link in self.hears if not link.has_news]
        if not silent:
            return last_step
        if any(link.payload is None or link.staleness >= self._max_staleness for link in silent):
            return math.inf
        patience = min(link.patience for link in silent)
        if len(silent) < len(self.hears):
            return last_step + patience
        # With no news at all there is little to gain, so the longer the silence, the rarer the steps.
        return last_step + min(
            patience * (1.5 + min(link.staleness for link in silent) / 8), silent[0].heartbeat
        )

    def post(self, contents: list[Content], now: float) -> None:
        for link, content in zip(self.tells, contents, strict=True):
            box, old = self._outbox[link], self._outbox[link].content
            for repeated, parcel in ((box.order, content.order), (box.tally, content.tally)):
                if parcel is not None:
                    repeated.parcel, repeated.first, repeated.due = parcel, now, now
            if (content.steps, content.payload is None, content.halt, content.verdict) != (
                old.steps,
                old.payload is None,
                old.halt,
                old.verdict,
            ):
                box.content = structs.replace(content, number=old.number + 1)
                box.posted_at, box.is_new = now, True

    def send(self, now: float) -> Iterator[tuple[Link, Content]]:
        for link, box in self._outbox.items():
            if box.is_new or self._due(link) <= now:
                box.is_new = False
                order, tally = self._attach(link, box.order, now), self._attach(link, box.tally, now)
                yield link, structs.replace(box.content, order=order, tally=tally)

    def next_send(self) -> float:
        return min(map(self._due, self.tells), default=math.inf)

    def _attach(self, link: Link, repeated: _Repeated, now: float) -> Parcel | None:
        self._forget_acknowledged(link)
        parcel = repeated.parcel
        if parcel is None:
            return None
        if repeated.due > now and (len(parcel.data) > _SMALL_PARCEL or link not in self.hears):
            return None
        repeated.due = link.retry_at(repeated.first, now, len(parcel.data))
        return parcel

    def _forget_acknowledged(self, link: Link) -> None:
        box = self._outbox[link]
        for repeated, seen in ((box.order, link.order_acknowledged), (box.tally, link.tally_acknowledged)):
            if repeated.parcel is not None and repeated.parcel.wave <= seen:
                repeated.parcel, repeated.due = None, math.inf

    def _due(self, link: Link) -> float:
        self._forget_acknowledged(link)
        box = self._outbox[link]
        if link.acknowledged >= box.content.number:
            due = link.sent_at + link.heartbeat
        else:
            due = link.retry_at(box.posted_at, link.sent_at, _size(box.content))
        return min(due, box.order.due, box.tally.due)
