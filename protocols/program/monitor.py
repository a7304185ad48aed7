"""Checks and tunes a method that steps by itself, while the agents go on stepping.

Each wave brings down one point and the leader's latest tuning, and takes up the residuals there, with what
the tuner wants to know. Once the residuals are small enough, the next point gets the whole examination.
"""

import enum
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import LARGE, Array, norm, ratio
from ..methods.base import Reading
from ..problems.form import Point
from ..stopping.examiner import Examiner, Finding
from ..stopping.residuals import Bending, Residuals, Terms, tamed
from ..stopping.thresholds import CANCELLING
from ..tree.joint import Trait
from ..tree.scales import Scales, users_units
from ..tree.waves import Task, merged
from ..wire.messages import Ending
from .host import Host
from .preparation import Prepared
from .record import Record
from .watchdog import Watchdog

# After a refusal, the next examination waits for smaller residuals, or for this share of steps more.
_RETRY_SHARE = 0.25
# The first is timed by a forecast, and if that was early the next passes. Steps would only slow their waves.
_HOPEFUL_EXAMINATIONS = 2
# Waves thin out to this share of the steps so far, so that they cost little and overshoot by a few percent.
_GAP = 1 / 16
# With nothing to tune, and under half of the digits gained, a wave serves only the run's curves.
_IDLE_GAP = 1 / 4


class Action(enum.IntEnum):
    START = enum.auto()
    SCREEN = enum.auto()
    EXAMINE = enum.auto()
    TRY_ORIGIN = enum.auto()
    SLOW = enum.auto()
    """Progress is poor. The caller may hand over, look for a ray, or let the method go on."""
    END = enum.auto()


class Order(NamedTuple):
    action: int
    residual: float
    """What the previous wave found."""
    tuning: Array | None = None
    first_round: int = 0
    question: Any = None
    ending: Any = None


class Monitor:
    def __init__(self, host: Host, prepared: Prepared, examiner: Examiner, record: Record) -> None:
        assert host.solver.method is not None
        self._host, self._prepared, self._examiner, self._record = host, prepared, examiner, record
        self._joint, self._form, self._method = prepared.joint, prepared.form, host.solver.method
        self._tolerance, self._depth = host.brief.run.tolerance, host.brief.place.depth
        self._scales: Scales | None = None
        self._waves = self._examinations = 0
        self.point = Point(self._form.variables_of(prepared.start), np.zeros(len(self._form.is_inequality)))
        self.finding: Finding | None = None
        self._terms: Terms | None = None
        # The rest is the leader's.
        self._watchdog = Watchdog(host.brief, self._method)
        self._residual, self._magnified, self._retry_at = math.inf, 1.0, 0.0
        self._issued_at, self._lead = 0, 1.0
        self._counted: tuple[int, int] | None = None
        self._is_slow, self._origin_at, self._next_at = False, 0.0, 0.0

    def run(self) -> Task[Ending | None]:
        """Until `finding` passes or the method cannot go on. None: it is slow, which is said only once."""
        host, tally = self._host, []
        if not host.solver.has_started:
            tally = [None, self._method.gauges(None), self._method.observer.census(), 0]
        while True:
            values, order = yield from self._exchange(tally)
            tally = []
            if order.tuning is not None:
                host.tune(order.tuning, order.first_round)
            if order.action == Action.START:
                start = self._form.values(self.point.x)
                self._scales = yield from users_units(
                    self._form, self._joint.unknowns, start, self._form.hessian(self.point)
                )
                continue
            own, spread = yield from self._freeze(values, order.residual)
            if order.action == Action.SCREEN:
                tally = self._screen(own, spread, order.question)
            elif order.action == Action.SLOW:
                return None
            else:
                point = (
                    Point(0 * self.point.x, self.point.y) if order.action == Action.TRY_ORIGIN else self.point
                )
                # Agents pause in different rounds, which suits no method that must keep to its equations.
                self._examinations += order.action == Action.EXAMINE
                is_hopeful = order.action == Action.EXAMINE and self._examinations <= _HOPEFUL_EXAMINATIONS
                host.pause(is_hopeful and self._method.is_affine_invariant)
                yield from self._examine(point, spread * (order.action != Action.TRY_ORIGIN), own)
                if order.action == Action.END or (self.finding is not None and self.finding.passes):
                    return Ending(*(order.ending or ("limit", "")))
                host.pause(False)

    def _exchange(self, tally: list[Any]) -> Task[tuple[Array | None, Order]]:
        """One wave. At the leader it lasts until the next order is due."""
        unknowns, waves, observer = self._joint.unknowns, self._joint.waves, self._method.observer
        branches = yield from waves.collect()
        if tally:
            sums, gauges, answer, steps = tally
            if self._terms is not None and sums is not None:
                total = unknowns.up(sums, [branch[0][0] for branch in branches])
                measured = self._terms.measure(np.where(unknowns.counted, total, 0.0))
                sums = total[:, unknowns.border], merged(measured, [branch[0][1] for branch in branches])
            for _, more, other, fewer in branches:
                gauges, answer, steps = (
                    np.maximum(gauges, more),
                    observer.merge(answer, other),
                    min(steps, fewer),
                )
            tally = [sums, gauges, answer, steps]
        if waves.is_leader:
            order = yield from self._decide(tally)
            values = self._own_values()
        else:
            given, fields = yield from waves.ask(tally)
            order, values = Order._make(fields), self._own_values()
            values[unknowns.border] = given
        unknowns.down(values, order)
        return values, order

    def _own_values(self) -> Array:
        own, values = self._host.solver.centred(self._prepared.centring), np.zeros(self._joint.unknowns.size)
        values[: len(own.x)] = own.x
        if own.coupling is not None:
            values[-len(own.coupling) :] = own.coupling
        return values

    def _freeze(self, values: Any, residual: float) -> Task[tuple[Any, Array]]:
        """Fix the point of this wave. Where all hold a variable it has the leader's value, and
        else the mean."""
        host, form, joint = self._host, self._form, self._joint
        own, size = host.solver.centred(self._prepared.centring), self._form.problem.size
        x, coupling = values[: joint.borders.size], values[len(values) - form.coupled :]
        if not joint.borders.is_common:
            parts = np.zeros((2, form.size))
            parts[0, :size], parts[1, :size] = own.x, 1.0
            (total, holders), _ = yield from joint.variables.share(parts)
            x = (total / np.maximum(holders, 1.0))[: joint.borders.size]
        self.point = form.point_of(own, x, coupling, CANCELLING * host.solver.peak)
        spread = np.zeros(form.size)
        spread[:size] = np.max(
            [np.abs(at - x[:size]) for at in (own.x, *(at for at, _ in own.proximal))], axis=0
        )
        apart = 0.0 if own.coupling is None else ratio(norm(own.coupling - coupling), norm(coupling))
        host.note(residual, max(ratio(norm(own.x - x[:size]), norm(x[:size])), apart))
        return own, spread

    def _screen(self, own: Any, spread: Array, question: Any) -> list[Any]:
        form, method, point, solver = self._form, self._method, self.point, self._host.solver
        # A large Hessian is too dear to take at every wave, and here it only gives the forces a size.
        if not self._waves or (
            self._joint.has(Trait.NONLINEAR)
            and (form.size <= LARGE / 5 or not self._waves & (self._waves - 1))
        ):
            self._bending = Bending.of(self._joint, point, tamed(form.hessian(point), point.x, self._joint))
        self._waves += 1
        scales, values = self._examiner.scales or self._scales, form.values(point.x)
        assert scales is not None
        self._terms = Terms(self._joint, scales, point, values, self._bending, spread, self._examiner.reach)
        answer = method.observer.answer(
            own, point.x[: len(own.x)], point.y[len(point.y) - form.coupled :], question
        )
        self._record.keep(point, own)
        return [self._terms.partial, method.gauges(solver.state), answer, solver.steps]

    def _examine(self, point: Point, spread: Array, own: Any) -> Task[None]:
        finding = yield from self._examiner.examine(point, spread)
        if finding.passes or point is self.point:
            self.finding = finding
            self._record.keep(finding.point, own, finding)
            self._magnified = min(max(ratio(finding.residual, finding.residuals.worst), 1.0), 1e6)
            self._residual = finding.residual
            self._retry_at = (1 + _RETRY_SHARE) * self._host.solver.steps

    def _decide(self, tally: list[Any]) -> Task[Order]:
        host, solver, method = self._host, self._host.solver, self._method
        if not solver.has_started:
            method.observer.begin(tally[2])
            self._tuner = method.tuner()
            self._next_at = solver.steps + self._depth + 2 * method.pace
            return Order(Action.START, math.inf, self._tuner(tally[1], None), host.round + self._depth + 1)
        tuning, action, ending = None, Action.SCREEN, None
        if tally:
            tuning, action, ending = self._read(*tally)
        if action == Action.SCREEN:
            yield from host.await_steps(self._next_at)
        if ending := host.halt or ending:
            action = Action.END
        self._issued_at = solver.steps
        question = method.observer.question(solver.own, solver.steps) if action == Action.SCREEN else None
        return Order(action, self._residual, tuning, 0, question, ending and (ending.status, ending.message))

    def _read(
        self, sums: Any, gauges: Array, answer: Any, fewest: int
    ) -> tuple[Array | None, Action, Ending | None]:
        assert self._terms is not None
        steps, method, examiner = self._host.solver.steps, self._method, self._examiner
        residuals = self._terms.read(sums[1], self._joint.has(Trait.PROXIMAL))
        plain, before = residuals.plain, self._residual
        self._residual = residuals.worst * self._magnified
        self._next_at = self._issued_at + self._gap(fewest) * self._measure_lead(steps, fewest)
        reading = _reading(residuals, self._residual)
        self._record.rate(residuals, self._residual)
        examiner.reach = max(examiner.reach, reading.size, ratio(plain.slope, plain.curvature or math.inf))
        self._watchdog.note(reading, fewest)
        method.observer.read(answer)
        tuning = self._tuner(gauges, reading)
        ending = self._watchdog.ending(self.finding is not None and self.finding.obstacle is not None)
        if not self._is_slow and self._watchdog.is_slow():
            self._is_slow = True
            return tuning, Action.SLOW, ending
        # The next point is one wave newer, so it may pass though this one does not.
        foreseen = self._residual * min(max(ratio(self._residual, before), 1e-2) ** 0.5, 1.0)
        is_due = foreseen <= self._tolerance or (
            residuals.worst <= self._tolerance and steps >= self._retry_at
        )
        if (
            self._tolerance > 0
            and is_due
            and (steps >= self._retry_at or self.finding is None or self.finding.obstacle is None)
        ):
            return tuning, Action.EXAMINE, ending
        if examiner.is_near_origin(reading.size) and steps >= self._origin_at:
            self._origin_at = (1 + _RETRY_SHARE) * steps
            return tuning, Action.TRY_ORIGIN, ending
        return tuning, Action.SCREEN, ending

    def _gap(self, fewest: int) -> float:
        """The slowest agent's steps between two waves. Unless it moves, the tuner learns nothing."""
        is_idle = self._method.has_fixed_settings and self._residual > math.sqrt(self._tolerance)
        share = _IDLE_GAP if is_idle else _GAP
        return max(2 * self._depth + 3, 5 * self._method.pace, share * fewest)

    def _measure_lead(self, steps: int, fewest: int) -> float:
        """How many steps the leader now takes for each of the slowest agent's.

        Its own count is newer by the wave's way up, so only the gains between two waves compare.
        The lead rises only gradually, since an outage looks like a very slow agent until it is over.
        """
        earlier, self._counted = self._counted, (steps, fewest)
        if earlier is not None:
            self._lead = min(max((steps - earlier[0]) / max(fewest - earlier[1], 1), 1.0), 4 * self._lead)
        return self._lead


def _reading(residuals: Residuals, residual: float) -> Reading:
    plain = residuals.plain
    pushed = plain.imbalance / plain.curvature if plain.curvature else 0.0
    return Reading(residual, max(plain.spread, plain.violation, pushed), plain.length + plain.spread)
