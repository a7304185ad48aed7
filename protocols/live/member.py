"""An agent that finds out with its neighbours who takes part in each sample.

One that leaves ends its own seat, at the last sample that it has begun. One that arrives asks for a seat,
and a neighbour that has one grants it, from the first sample that cannot yet have ended anywhere: nobody
can end a sample without that neighbour. Whoever has begun it meanwhile hears of the seat, and begins again.

A newcomer cannot know how its calls line up with the others'. So until it has shared in a verdict, each of
its calls waits for a neighbour to begin a sample, and joins that one. From then on it counts for itself,
unless it is late twice running and has not gained on the others. That last also holds for an agent that
was awaited at the start, if the others had been calling before it came.
"""

from msgspec import structs

from ..agent.faults import Outgoing
from ..problems.custom import Code
from ..setup.brief import Brief
from ..setup.survivors import why_not_connected
from ..wire.messages import Verdict
from .notices import Ended, Notice
from .sampler import LATE, Sampler
from .seats import OPEN, Seat, Seats, digest, lineup_of, merged, newest, replaced

ABSENT = Verdict("absent", "This agent takes no part, until `present` is true again.")


class Member(Sampler):
    def __init__(
        self,
        brief: Brief,
        run: int,
        now: float,
        code: Code,
        seats: Seats,
        holder: int,
        is_present: bool = True,
    ) -> None:
        """`holder` is 0 for a process that is there from the start, and else a random number."""
        super().__init__(brief, run, now, code)
        self.seats: Seats = ()
        self._digest = 0
        self._holder, self._wants_seat = holder, is_present
        self._last_lag = self._early_calls = self._head_start = 0
        self._is_fresh = True
        """Until it has shared in a verdict."""
        self._earliest = 1
        """The sample that the present call, or else the next, belongs to at the least."""
        self._has_entered, self._is_in_step = False, not holder
        self.learn(seats, now)

    @property
    def seat(self) -> Seat | None:
        """Its own, while that is open."""
        seat = newest(self.seats).get(self.brief.name)
        return seat if seat is not None and seat.holder == self._holder and seat.last == OPEN else None

    @property
    def present(self) -> list[str]:
        """Those who take part in its last sample, in the roster's order."""
        return [name for name in self._graph.names if name in self.lineup.holders]

    @property
    def is_settled(self) -> bool:
        """Whether it has its seat, or else wants none or has nobody to ask."""
        return self.seat is not None or not (self._wants_seat and self._expected())

    @property
    def has_told_all(self) -> bool:
        """Whether the neighbours that take part know its seats, and need nothing more of its samples."""
        for name in self._sponsors():
            notice = self._notices.get(name)
            if notice is None or notice.digest != self._digest:
                return False
            if notice.sample == self.sample and not notice.is_idle:
                return False
        return True

    def solve(self, brief: Brief, deadline: float, has_new_start: bool, missed: int, now: float) -> None:
        """`missed` counts the calls since the last one that were over before they got here."""
        self.call(brief, deadline, has_new_start, now)
        self._earliest, self._has_entered = max(self._earliest, self.sample + 1) + missed, False
        may_realign = self._holder or (self._is_fresh and self._head_start > self._early_calls)
        lag, self._last_lag = self._last_lag, self._lag(self._earliest)
        self._is_in_step &= not (may_realign and 0 < lag <= self._last_lag)
        if not self._wants_seat:
            self.sample, self._sample_run = self._earliest, 0
            self._conclude(ABSENT, now)
        self._follow_seats(now)

    def give_up(self, calls: int, now: float) -> None:
        """So many more calls have run out of time before the network started."""
        if not self._holder:
            self.sample = self._early_calls = self.sample + calls
            self._ended, self._head_start = Ended(self.sample, 0, LATE), max(self._head_start, self.sample)
            self._announce(now)

    def be_present(self, is_present: bool, now: float) -> None:
        """From the next call on."""
        if is_present != self._wants_seat:
            self._wants_seat = is_present
            self._announce(now)
            self._follow_seats(now)

    def learn(self, seats: Seats, now: float) -> None:
        known = merged([*self.seats, *(seat for seat in seats if seat.name in self._graph.names)])
        if known != self.seats or not self._digest:
            self.seats, self._digest = known, digest(known)
            self._announce(now)
            self._follow_seats(now)

    def _follow_seats(self, now: float) -> None:
        name, seat = self.brief.name, self.seat
        if seat is None and any((each.name, each.holder) == (name, self._holder) for each in self.seats):
            # Its stay has ended, by its own wish or another's, and the next needs a number of its own.
            self._holder, self._is_in_step = self._holder + 1, False
        if seat is not None and not self._wants_seat:
            return self.learn((structs.replace(seat, last=self.sample),), now)
        earlier = newest(self.seats).get(name)
        if seat is None and earlier is not None and earlier.last == OPEN and not earlier.is_vacant:
            return self.learn((structs.replace(earlier, is_vacant=True),), now)
        if seat is None and self._wants_seat and not self._others():
            ends = [each.first if each.last == OPEN else each.last + 1 for each in self.seats]
            return self._grant(name, self._holder, max(self._earliest, self.sample + 1, *ends), now)
        if not self._is_called:
            return
        if seat is not None:
            if (sample := self.sample if self._has_entered else self._next_sample(seat)) is None:
                return
            lineup = lineup_of(self.seats, sample)
            if not self._has_entered or (sample, lineup) != (self.sample, self.lineup):
                self._has_entered = True
                # A newcomer may be waiting to hear of it.
                if lineup != self.lineup or self._ended is None or not self._ended.verdict.checked:
                    self._announce(now)
                self.enter(sample, lineup, now)
            if gone := replaced(self.seats, lineup):
                self.end(Verdict("limit", f"Agent '{gone}' has restarted, too late for this sample."), now)
        elif self._has_entered:
            self.end(Verdict("agent-lost", f"The others have given agent '{name}' up, for its silence."), now)
        elif not self._expected():
            cause = f"The agents that are present are not connected: no neighbour of '{name}' takes part."
            self.end(Verdict("disconnected", cause), now)

    def _next_sample(self, seat: Seat) -> int | None:
        earliest, seats = max(self._earliest, seat.first), newest(self.seats)
        if self._is_in_step:
            return earliest
        # Where all are newcomers, someone has to begin.
        is_eldest = all((seat.first, seat.name) < (seats[name].first, name) for name in self._others())
        if is_eldest:
            return earliest + max(self._lag(earliest), 0)
        begun = [earliest] * (
            why_not_connected(self._graph, lineup_of(self.seats, earliest).holders) is not None
        )
        for name in self._sponsors() & self._notices.keys():
            notice, ended = self._notices[name], self._notices[name].ended
            has_failed = (
                ended is not None and ended.sample == notice.sample and ended.verdict.status != "limit"
            )
            begun += [notice.sample] * (notice.sample >= earliest and (has_failed or not notice.is_idle))
        return max(begun, default=None)

    def _lag(self, sample: int) -> int:
        """How many samples, from this one on, a neighbour has already ended."""
        endings = (self._notices[name].ended for name in self._sponsors() & self._notices.keys())
        return max((ended.sample + 1 - sample for ended in endings if ended is not None), default=0)

    def _conclude(self, verdict: Verdict, now: float) -> None:
        if verdict.checked:
            self._is_in_step, self._is_fresh = True, False
        super()._conclude(verdict, now)

    def _others(self) -> set[str]:
        """Those that could grant a seat."""
        seats = newest(self.seats).values()
        return {seat.name for seat in seats if seat.last == OPEN and not seat.is_vacant} - {self.brief.name}

    def _expected(self) -> set[str]:
        """The neighbours that take part, or are about to again."""
        return {
            name for name, seat in newest(self.seats).items() if seat.last == OPEN
        } & self._heard_at.keys()

    def _sponsors(self) -> set[str]:
        return self._others() & self._heard_at.keys()

    def _grant(self, name: str, holder: int, first: int, now: float) -> None:
        generation = newest(self.seats).get(name, Seat(name)).generation + 1
        self.learn((Seat(name, generation, holder, first),), now)

    def _notice_for(self, name: str) -> Notice:
        is_known = name in self._notices and self._notices[name].digest == self._digest
        earliest = self._earliest if self._is_called else max(self._earliest, self.sample + 1)
        wish = (self._holder, earliest) if self._wants_seat and self.seat is None else None
        notice = super()._notice_for(name)
        return structs.replace(
            notice,
            digest=self._digest,
            seats=None if is_known else self.seats,
            wish=wish,
            head_start=self._head_start,
        )

    def _heed(self, sender: str, notice: Notice, now: float) -> None:
        # A verdict that has been reached stands, whatever has become of the seats since.
        ended = notice.ended
        if ended and ended.verdict.checked and ended.run == self._sample_run and self._agent is not None:
            self._agent.end(ended.verdict)
        if self._agent is not None and self._agent.verdict is not None:
            self._conclude(self._agent.verdict, now)
            self._announce(now)
        self._head_start = max(self._head_start, notice.head_start)
        self.learn(notice.seats or (), now)
        seat, wish = self.seat, notice.wish
        if wish and seat and not any((each.name, each.holder) == (sender, wish[0]) for each in self.seats):
            # Until an agent has a point to report, it has not given its word in the last wave.
            is_open = self._agent is not None and (
                self._agent.outcome is None or sender in self.lineup.holders
            )
            ahead = [
                self._notices[name].sample for name in self._sponsors() & self._notices.keys() - {sender}
            ]
            self._grant(sender, wish[0], max(self.sample + (not is_open), seat.first, wish[1], *ahead), now)
        if notice.digest != self._digest:
            self._next_notice = min(self._next_notice, now + self._intervals.heartbeat / 10)
        if not self._has_entered:
            self._follow_seats(now)
        super()._heed(sender, notice, now)

    def advance(self, now: float) -> list[Outgoing]:
        if self._is_called and not self._has_entered:
            heard_at = max((self._heard_at[name] for name in self._expected()), default=now)
            if now >= heard_at + self.brief.run.lost_after:
                self._lose(min(self._expected()), now)
        return super().advance(now)

    def _lose(self, name: str, now: float) -> None:
        seat = newest(self.seats)[name]
        if self.brief.run.on_loss != "continue" or not self._has_entered or seat.first > self.sample:
            return super()._lose(name, now)
        self.learn((structs.replace(seat, last=self.sample - 1, is_lost=True),), now)
