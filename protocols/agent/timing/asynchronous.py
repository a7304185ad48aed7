"""No barrier: step at once on news from everyone, and otherwise after a round trip with what there is.

Waiting that long keeps two quick neighbours from racing ahead on stale values of the rest.
"""

import math
from dataclasses import dataclass

from ...wire.messages import Content, Parcel
from ..link import Link
from .base import Sending, Statement, Timing

# On a two-way link, a parcel this small rides on every message until it is acknowledged.
_SMALL_PARCEL = 16_384


@dataclass
class _Pending:
    parcel: Parcel
    first: float
    due: float


class Async(Timing):
    def __init__(self, hears: list[Link], tells: list[Link], max_staleness: float) -> None:
        super().__init__(hears, tells)
        self.max_staleness = max_staleness
        self._arrived: Sending = []
        self._newest = dict.fromkeys(hears, -1)
        self._silent = dict.fromkeys(hears, math.inf)
        """The neighbours with no news since the last step, and how many steps have done without any."""
        self._blocking = set(hears)
        self._last_step = -math.inf
        self._statement = Statement(-1, [None] * len(tells), {}, None, None)
        self._number = -1
        self._posted_at = 0.0
        self._pending: dict[Link, dict[int, _Pending]] = {link: {} for link in tells}

    def arrive(self, link: Link, content: Content) -> None:
        if content.number > link.received:
            link.received = content.number
        if content.payload is not None and content.steps > self._newest[link]:
            self._newest[link] = content.steps
            self._silent.pop(link, None)
            self._blocking.discard(link)
        self._arrived.append((link, content))
        if link in self._pending:
            self.next_send = min(self.next_send, link.receipt_due)

    def deliveries(self) -> Sending:
        arrived, self._arrived = self._arrived, []
        return arrived

    def step_due(self) -> float:
        if not self._silent:
            return self._last_step
        if self._blocking:
            return math.inf
        link = next(iter(self._silent))
        if len(self._silent) < len(self.hears):
            return self._last_step + link.patience
        # With no news at all there is little to gain, so the longer the silence, the rarer the steps.
        return self._last_step + min(link.patience * (1.5 + min(self._silent.values()) / 8), link.heartbeat)

    def pending(self) -> list[Link]:
        return [link for link in self.hears if link in (self._blocking or self._silent)]

    def stepped(self, now: float) -> None:
        self._last_step = now
        self._silent = {link: self._silent.get(link, -1) + 1 for link in self.hears}
        self._blocking = {link for link, steps in self._silent.items() if steps >= self.max_staleness}

    def post(self, statement: Statement, now: float) -> Sending:
        old, self._statement = self._statement, statement
        is_news = statement.payloads is not old.payloads or (statement.halt, statement.verdict) != (
            old.halt,
            old.verdict,
        )
        if is_news:
            self._number, self._posted_at = self._number + 1, now
        sending = []
        for index, link in enumerate(self.tells):
            parcels = statement.parcels.get(link.name)
            for parcel in parcels or ():
                self._pending[link][parcel.kind] = _Pending(parcel, now, now)
            if is_news or parcels:
                sending.append((link, self._content(index, link, now)))
        if sending:
            self.next_send = min(self.next_send, sending[0][0].retry_at(now, now, 0))
        return sending

    def everything(self, now: float) -> Sending:
        """The latest statement again, for every neighbour."""
        return [(link, self._content(index, link, now)) for index, link in enumerate(self.tells)]

    def repeats(self, now: float, next_step: float) -> Sending:
        sending = []
        self.next_send = math.inf
        for index, link in enumerate(self.tells):
            due = self._due(index, link)
            if due <= now and next_step <= now + 4 * link.patience:
                # The coming step will say something newer anyway.
                due = max(next_step, now) + link.patience
            elif due <= now:
                link.mark_sent(now)
                sending.append((link, self._content(index, link, now)))
                due = self._due(index, link)
            self.next_send = min(self.next_send, due)
        return sending

    def _content(self, index: int, link: Link, now: float) -> Content:
        parcels = []
        for pending in self._unacknowledged(link) if self._pending[link] else ():
            length = len(pending.parcel.data)
            if pending.due <= now or (length <= _SMALL_PARCEL and link in self._newest):
                pending.due = link.retry_at(pending.first, now, length)
                parcels.append(pending.parcel)
        statement = self._statement
        return Content(self._number, statement.steps, statement.payloads[index], statement.extras(parcels))

    def _unacknowledged(self, link: Link) -> list[_Pending]:
        seen = link.waves_acknowledged
        self._pending[link] = {
            kind: p for kind, p in self._pending[link].items() if p.parcel.wave > seen[kind]
        }
        return list(self._pending[link].values())

    def _due(self, index: int, link: Link) -> float:
        if link.acknowledged >= self._number:
            due = link.sent_at + link.heartbeat
        else:
            payload = self._statement.payloads[index]
            due = link.retry_at(self._posted_at, link.sent_at, 0 if payload is None else payload.nbytes)
        due = min(due, link.receipt_due)
        return min([due, *(p.due for p in self._unacknowledged(link))]) if self._pending[link] else due
