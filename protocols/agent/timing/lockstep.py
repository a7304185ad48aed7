"""Round k needs round k from every in-neighbour.

Everything that the agent acts on arrives in round order, so a run does not depend on timing or loss.
"""

import math
from collections import deque

from ...wire.messages import Content, Extras
from ..link import Link
from .base import Sending, Statement, Timing, size


class Lockstep(Timing):
    def __init__(self, hears: list[Link], tells: list[Link], most_lag: int) -> None:
        super().__init__(hears, tells)
        self._most_lag = most_lag
        self.names = [link.name for link in hears]
        self.inbox: dict[Link, dict[int, Content]] = {link: {} for link in hears}
        # A one-way link has no acknowledgements, so it keeps every round that the receiver might lack.
        self.outbox = {
            link: deque[Content](maxlen=2 if link in self.inbox else most_lag + 1) for link in tells
        }
        self.posted_at = 0.0
        self._delivered = True
        self.awaited = 0
        """How many in-neighbours have yet to send the current round."""
        self.round = -1

    def arrive(self, link: Link, content: Content) -> None:
        if link.received < content.number <= self.round + self._most_lag + 1:
            inbox = self.inbox[link]
            inbox[content.number] = content
            while link.received + 1 in inbox:
                link.received += 1
                self.awaited -= link.received == self.round

    def deliveries(self) -> Sending | None:
        if self.awaited:
            return None
        if self._delivered:
            return []
        self._delivered = True
        return [(link, inbox.pop(self.round)) for link, inbox in self.inbox.items()]

    def step_due(self) -> float:
        return -math.inf

    def pending(self) -> list[Link]:
        return [link for link in self.hears if link.received < self.round]

    def stepped(self, now: float) -> None:
        pass

    def post(self, statement: Statement, now: float) -> Sending:
        round = self.begin_round(len([link for link in self.hears if link.received <= self.round]), now)
        steps, sending = statement.steps, []
        is_plain = not (statement.parcels or statement.halt or statement.verdict)
        for (link, kept), payload in zip(self.outbox.items(), statement.payloads, strict=True):
            extras = None if is_plain else statement.extras(statement.parcels.get(link.name))
            kept.append(content := Content(round, steps, payload, extras))
            sending.append((link, content))
        return sending

    def begin_round(self, awaited: int, now: float) -> int:
        self.round += 1
        self.awaited, self.posted_at, self._delivered = awaited, now, False
        self.next_send = now + self.tells[0].first_retry if self.tells else math.inf
        return self.round

    def end_round(self) -> None:
        """All of its messages have come, and have gone past the inbox."""
        self.awaited, self._delivered = 0, True

    def repeats(self, now: float, next_step: float) -> Sending:
        sending: Sending = []
        self.next_send = math.inf
        for link, kept in self.outbox.items():
            missing = [content for content in kept if content.number > link.acknowledged]
            if self._due(link, missing, link.sent_at) <= now:
                link.sent_at = now
                sending += [(link, content) for content in missing or [_heartbeat(kept[-1])]]
            self.next_send = min(self.next_send, self._due(link, missing, link.sent_at))
        return sending

    def _due(self, link: Link, missing: list[Content], last: float) -> float:
        return (
            link.retry_at(self.posted_at, last, sum(map(size, missing))) if missing else last + link.heartbeat
        )


def _heartbeat(last: Content) -> Content:
    verdict = last.extras.verdict if last.extras else None
    return Content(-1, last.steps, None, None if verdict is None else Extras([], None, verdict))
