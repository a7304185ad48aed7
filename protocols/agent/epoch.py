"""One agent's work while the membership stays the same: steps, the common program and the verdict.

A restart or a loss anywhere begins a new epoch everywhere, from the values at hand. So
nothing here ever has to repair a half-finished wave or round.
"""

import math
from collections.abc import Callable

from ..arrays import Array
from ..errors import WireError
from ..program.host import Outcome
from ..program.kept import Kept
from ..program.run import run
from ..setup.brief import Brief
from ..setup.intervals import intervals_of
from ..tree.waves import Task, Waves
from ..wire.messages import REACHED, Content, Ending, Extras, Verdict
from .link import Link
from .solver import Solver
from .timing.asynchronous import Async
from .timing.base import Sending, Statement
from .timing.lockstep import Lockstep
from .trace import Tracer

_SKIPPED_SECONDS = 0.001
# Every agent waits for some neighbour nearly all the time. Nobody would notice a wait shorter than this.
_BLINK_SECONDS = 0.05
# A lost message is made good within a few round trips, but the delay spreads and meets others.
_ROUND_TRIPS_UNDER_LOSS = 20


class Epoch:
    def __init__(
        self,
        brief: Brief,
        solver: Solver,
        tracer: Tracer,
        send: Callable[[Sending, float], None],
        skips: Callable[[], bool],
        now: float,
        kept: Kept | None = None,
    ) -> None:
        self.brief, self.solver, self.kept = brief, solver, kept
        self._tracer, self._progress, self._send, self._skips = tracer, tracer.progress, send, skips
        settings, place, intervals = brief.run, brief.place, intervals_of(brief)
        self.links = {name: Link(name, brief.faults, intervals, now) for name in place.hears | place.tells}
        tracer.follow(self.links)
        hears, tells = ([self.links[name] for name in names] for names in (place.hears, place.tells))
        self._positions = {link: index for index, link in enumerate(hears)}
        for link, shape in zip(hears, solver.shapes, strict=True):
            link.payload_size = math.prod(shape)
        self.timing = (
            Lockstep(hears, tells, 2 * place.depth + 1)
            if settings.timing == "lockstep"
            else Async(hears, tells, self._max_staleness())
        )
        self.waves = Waves(place)
        self.outcome: Outcome | None = None
        self._program = run(self)
        self._now, self._has_mail = now, True
        self._turn: bool | None = None
        """Set while the program waits for its turn, to whether that counts as a step."""
        self.verdict: Verdict | None = None
        self.halt: Ending | None = None
        """Set when stepping has stopped, and a last wave is to settle the verdict."""
        self.next_step = math.inf
        self._first_round, self._is_paused, self._awaited_steps = 0, False, math.inf
        self._rested_at = now
        self._stepped_at: float | None = None
        self._said: tuple[object, ...] = ()
        self._halt_at_max_steps()

    @property
    def round(self) -> int:
        return self.timing.round

    def tune(self, tuning: Array, first_round: int) -> None:
        if not self.solver.has_started and isinstance(self.timing, Lockstep):
            self._first_round = first_round
        self.solver.tune(tuning)
        self._tracer.start(self._now, self.solver.estimate.x)
        if isinstance(self.timing, Async):
            self.timing.max_staleness = self._max_staleness()

    def pause(self, is_paused: bool) -> None:
        self._is_paused = is_paused

    def hand_over(self) -> None:
        self._is_paused = False
        self.solver.stop()
        self.solver.running = self.brief.reserve
        if self.halt is not None and self.halt.status == "diverged":
            self.halt = None

    def take_turn(self, counts: bool) -> Task[None]:
        self._turn = counts
        while self._turn is not None:
            yield

    def await_steps(self, steps: float) -> Task[None]:
        self._awaited_steps = steps
        while self.halt is None and self.solver.steps < steps:
            yield
        self._awaited_steps = math.inf

    def note(self, residual: float, disagreement: float) -> None:
        self._progress.residual = min(max(residual, disagreement), 1.0)
        self._tracer.wave(self._now, self.solver.estimate.x, disagreement, residual)

    def work(self, now: float) -> None:
        timing = self.timing
        self.next_step, self._now = math.inf, now
        deliveries = timing.deliveries()
        if deliveries is None:
            return
        for link, content in deliveries:
            self._take(link, content)
        if self._has_mail:
            self._advance_program()
        if self.verdict is not None:
            return
        if self._turn is not None:
            waiting = not self._try_turn(now)
        else:
            waiting = self._may_step() and not self._try_step(now)
        if waiting and isinstance(timing, Lockstep):
            return
        self._after_step(now)

    def quiet_steps(self) -> float:
        """For how many rounds of plain messages `work` would do nothing but step and say so."""
        if self.verdict is not None or self._turn is not None or self._has_mail or not self._may_step():
            return 0
        if self._stepped_at is None or self.waves.outgoing:
            return 0
        most = self.brief.run.max_steps
        left = math.inf if most is None else most - self._progress.steps
        return min(left, self._awaited_steps - self.solver.steps) - 1

    def count_steps(self, steps: int, now: float) -> None:
        self._progress.steps += steps
        if self._stepped_at is not None:
            self._progress.solve_seconds += now - self._stepped_at
        self._stepped_at, self._rested_at, self.next_step = now, now + self.brief.step_seconds, math.inf
        self._halt_at_max_steps()

    def blow_up(self, now: float) -> None:
        """The rest of `work`, after a step outside it that was not sound."""
        self._now = now
        self._note_step(now, False)
        self._after_step(now)

    def _after_step(self, now: float) -> None:
        timing = self.timing
        if self.waves.is_leader or self._has_mail:
            self._advance_program()
        if self.verdict is not None:
            return
        if isinstance(timing, Lockstep):
            self._say(now)
            self.next_step = math.inf if timing.awaited else now
        else:
            self._say_if_new(now)
            if self._turn is not None:
                self.next_step = max(now, self._rested_at)
            elif self._may_step():
                self.next_step = max(timing.step_due(), self._rested_at)
            elif not timing.hears:
                self.next_step = now

    def waiting_for(self, now: float) -> list[Link]:
        """The neighbours that hold the next step up for longer than a healthy one would."""
        timing, loss = self.timing, self.brief.faults.loss
        if isinstance(timing, Async) and not self._may_step():
            return []
        usual = max(_BLINK_SECONDS, 2 * self.brief.step_seconds)
        round_trips = _ROUND_TRIPS_UNDER_LOSS / (1 - loss) if 0 < loss < 1 else 0.0
        return [
            link
            for link in timing.pending()
            if now - (timing.posted_at if isinstance(timing, Lockstep) else link.news_at)
            > usual + round_trips * link.patience
        ]

    def announce(self, now: float) -> None:
        """In place of `work`, once there is a verdict."""
        self.next_step = math.inf
        self.timing.deliveries()
        self._say_if_new(now)

    def _max_staleness(self) -> float:
        chosen, method = self.brief.run.max_staleness, self.solver.method
        return chosen if chosen is not None else math.inf if method is None else method.max_staleness

    def _take(self, link: Link, content: Content) -> None:
        if content.payload is not None and content.steps > link.steps:
            link.steps, link.news_at = content.steps, self._now
            self.solver.hear(self._positions[link], content.payload)
        if content.extras is not None:
            self._take_extras(link, content.extras)

    def _take_extras(self, link: Link, extras: Extras) -> None:
        if extras.halt is not None:
            self.stop_stepping(extras.halt)
        self.verdict = self.verdict or extras.verdict
        for parcel in extras.parcels:
            if parcel.wave > link.waves_seen[parcel.kind]:
                try:
                    self.waves.take(link.name, parcel)
                except WireError:
                    self._progress.messages_rejected += 1
                    continue
                link.see(parcel.kind, parcel.wave)
                self._has_mail = True

    def stop_stepping(self, ending: Ending) -> None:
        """A limit outranks a blow-up, and the blow-up of a method that has handed over no longer counts."""
        is_stale = ending.status == "diverged" and not self.solver.has_started
        if not is_stale and (self.halt is None or self.halt.status == "diverged" != ending.status):
            self.halt = ending

    def _advance_program(self) -> None:
        self._has_mail = False
        if self.verdict is None:
            try:
                next(self._program)
            except StopIteration as end:
                self.verdict = end.value

    def _may_step(self) -> bool:
        return (
            self.halt is None
            and not self._is_paused
            and self.solver.state is not None
            and self.timing.round >= self._first_round
        )

    def _try_step(self, now: float) -> bool:
        if not self._is_due(now, self.timing.step_due()):
            return False
        self._note_step(now, self.solver.step())
        self.timing.stepped(now)
        return True

    def _note_step(self, now: float, is_sound: bool) -> None:
        if not is_sound:
            self.stop_stepping(Ending("diverged", f"The values of agent '{self.brief.name}' diverged."))
        self.count_steps(is_sound, now)

    def _try_turn(self, now: float) -> bool:
        if self._turn:
            if not self._is_due(now, -math.inf):
                return False
            self.count_steps(1, now)
        self._turn, self._has_mail = None, True
        return True

    def _is_due(self, now: float, earliest: float) -> bool:
        self.next_step = max(earliest, self._rested_at)
        if self.next_step > now:
            return False
        if self._skips():
            self.next_step = self._rested_at = now + max(self.brief.step_seconds, _SKIPPED_SECONDS)
            if isinstance(self.timing, Async):
                self._send(self.timing.everything(now), now)
            return False
        return True

    def _halt_at_max_steps(self) -> None:
        most = self.brief.run.max_steps
        if most is not None and self._progress.steps >= most:
            self.stop_stepping(Ending("limit", f"{REACHED}max_steps = {most}."))

    def _say_if_new(self, now: float) -> None:
        said = (self.solver.steps, self.solver.has_started, self.halt, self.verdict)
        if said != self._said or self.waves.outgoing:
            self._said = said
            self._say(now)

    def _say(self, now: float) -> None:
        parcels, self.waves.outgoing = self.waves.outgoing, {}
        statement = Statement(self.solver.steps, self.solver.payloads, parcels, self.halt, self.verdict)
        self._send(self.timing.post(statement, now), now)
