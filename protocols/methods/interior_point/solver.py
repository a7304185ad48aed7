"""The loop of the interior-point method: Newton steps along the path, and then on the active rows alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, ratio
from ...problems.form import Point
from ...stopping import verdict
from ...stopping.examiner import Examiner, Finding
from ...tree.joint import Joint, Trait
from ...tree.waves import Task
from .correctors import centring, lengthened
from .line_search import LineSearch
from .path import Errors, Outset, Path
from .polish import CLOSE, NO_ANSWER, Polisher

# With no new best error in this many steps, or after the most, it has stalled.
_PATIENCE, _NONLINEAR_PATIENCE, MOST_STEPS = 15, 50, 500
# Along a ray Newton's step is endless. Cut to so many times x, it shows the runaway before rounding hides it.
_FARTHEST = 1e3
# x or the forces that have grown so much suggest that the problem has no answer.
_RUNAWAY, _GONE = 1e7, 1e30
# After so many of Mehrotra's steps without progress, μ is lowered only once each barrier problem is solved.
_FREE_STEPS = 2
# In those steps μ falls by this factor at most, and keeps above this share of the violation that is left.
_FASTEST, _SAFEGUARD = 1e-2, 1e-3


class Pace(NamedTuple):
    step: Callable[[Array, float], Task[None]]
    """Waits until a step may be taken from this x, which has this residual."""
    is_halted: Callable[[], bool]
    """Whether this agent knows of a limit that has been reached."""


class Solver:
    """Runs until it has a `finding` that passes, or stops early with a `trouble`, after which it
    can go on."""

    def __init__(self, joint: Joint, examiner: Examiner, pace: Pace, x: Array, outset: Outset) -> None:
        self._joint, self._examiner, self._pace = joint, examiner, pace
        self.path = Path(joint, x, outset)
        self._polisher = Polisher(joint, examiner)
        self._near_origin, self._rescale_at = CLOSE, 4
        self._is_started, self._sizes = False, (math.inf, math.inf)
        self._best = self._tried_at = math.inf
        self._first_mean = self._last_mean = 0.0
        self._steps = self._idle = self._short_steps = 0
        self._share, self._mu, self._is_new_guess = 0.0, math.nan, True

    @property
    def finding(self) -> Finding | None:
        return self._polisher.finding

    def run(self, is_enough: Callable[[Errors], bool] = lambda _: False) -> Task[str]:
        """Why it stopped: "passed", "halted", "runaway", "gone", "blocked", "saddle", "level",
        "stalled" or "enough"."""
        path = self.path
        if not self._is_started:
            yield from self._start()
        while True:
            errors = yield from path.measure(self._pace.is_halted())
            if not math.isfinite(errors.worst):
                return "stalled"
            if (
                max(path.length / self._sizes[0], path.force / self._sizes[1]) > _RUNAWAY
                or self._short_steps > 4
            ):
                self._sizes, self._short_steps = (math.inf, math.inf), -MOST_STEPS
                return "runaway"
            if self._is_close(errors):
                reason = yield from self._polisher.run(Point(path.x, path.y * path.active), path.active)
                # Newton's method can leap to a saddle that the path itself would pass by.
                if reason and (reason != "saddle" or errors.worst <= CLOSE):
                    return reason
            if errors.is_halted:
                return "halted"
            if self.finding is not None and self.finding.obstacle in NO_ANSWER and self._sizes[0] < math.inf:
                self._sizes, self._short_steps = (math.inf, math.inf), -MOST_STEPS
                return "runaway"
            is_lost = self.finding is not None and self.finding.obstacle in (
                verdict.TOO_FAR,
                verdict.NOISE_DECIDES,
            )
            if is_lost or path.plain_length > _GONE * self._first_length:
                return "gone"
            if is_enough(errors):
                return "enough"
            if errors.worst < 0.9 * self._best:
                self._best, self._idle = errors.worst, 0
            self._idle, self._steps = self._idle + 1, self._steps + 1
            if (
                self._idle > (_NONLINEAR_PATIENCE if path.is_nonlinear else _PATIENCE)
                or self._steps > MOST_STEPS
            ):
                return "stalled"
            yield from self._pace.step(path.x, min(errors.worst, 1.0))
            self._share = yield from (self._nonlinear_step(errors) if path.is_nonlinear else self._step())
            if not self._share:
                return "blocked"
            self._short_steps = self._short_steps + 1 if self._share < 1e-2 else min(self._short_steps, 0)
            if self._joint.has(Trait.GENERAL) and self._steps >= self._rescale_at:
                self._rescale_at = self._steps + (max(self._steps, 4) if (yield from path.rescale()) else 4)

    def _start(self) -> Task[None]:
        path = self.path
        yield from path.start()
        self._is_started, self._sizes = True, (path.length, path.force)
        _, (softest,) = yield from self._joint.waves.reduce(
            maxima=[-path.length * path.scales.columns.min(initial=math.inf)]
        )
        self._examiner.reach = reach = max(self._examiner.reach, -softest)
        self._first_length = max(reach, 1.0)
        self._search = LineSearch(path)

    def _step(self) -> Task[float]:
        """Mehrotra's predictor and corrector."""
        path = self.path
        direction = yield from path.factor(0 * path.s, is_final=not path.count)
        if direction is not None and path.count:
            direction = yield from path.direction(centring(path, direction) - direction.ds * direction.dy)
        if direction is None or not math.isfinite(direction.length):
            return 0.0
        most = 1 - min(max(path.errors.worst, 1e-4), 1e-2)
        primal, dual = min(most * direction.primal, 1.0), min(most * direction.dual, 1.0)
        primal = min(primal, ratio(_FARTHEST, direction.length))
        if path.scales.curvature:
            primal = dual = min(primal, dual)
        path.move(direction, primal, dual)
        return min(primal, dual)

    def _nonlinear_step(self, errors: Errors, may_be_free: bool = True) -> Task[float]:
        path, unit = self.path, self.path.length * self.path.force
        self._first_mean = self._first_mean or path.mean
        keep, is_free = (
            min(max(errors.worst, 1e-6), 1e-2),
            self._search.idle_steps < _FREE_STEPS and may_be_free,
        )
        if path.count and is_free:
            if (predictor := (yield from path.factor(0 * path.s, is_final=False))) is None:
                return 0.0
            # μ must not run ahead of the violation, or the iterate sticks to a bound that it should leave.
            safe = min(_SAFEGUARD * self._first_mean * self._search.infeasibility, path.mean)
            mu = max(centring(path, predictor), safe, _FASTEST * path.mean)
            targets = mu - min(predictor.primal, predictor.dual, 1.0) ** 2 * predictor.ds * predictor.dy
            direction, self._mu = (yield from path.direction(targets)), math.nan
            if direction is not None:
                direction, targets = yield from lengthened(path, direction, targets, mu)
        else:
            mu = self._mu if self._mu >= 0 else 0.8 * path.mean
            if max(errors.primal, errors.dual) * unit <= 10 * mu:
                mu *= min(0.2, math.sqrt(mu / unit))
            self._mu, targets = mu, np.full(len(path.s), mu)
            direction = yield from path.factor(targets, is_final=True)
        if direction is None or not math.isfinite(direction.length):
            return 0.0
        share = yield from self._search.step(direction, mu, targets, keep)
        if not share and path.count and is_free:
            return (yield from self._nonlinear_step(errors, may_be_free=False))
        # A multiplier far from μ / s would make the next Newton matrix say nothing of the barrier.
        if path.count:
            centre = max(mu, 1e-3 * path.mean) / np.where(path.sided, path.s, 1.0)
            path.y = np.where(path.sided, np.clip(path.y, 1e-10 * centre, 1e10 * centre), path.y)
        return share

    def _is_close(self, errors: Errors) -> bool:
        """The active rows are tried alone once they stay the same, or at `CLOSE` and then at each 1/100."""
        self._shrank, self._last_mean = self.path.mean <= 0.3 * self._last_mean, self.path.mean
        self._is_new_guess = self._is_new_guess or errors.changes > 0
        is_settled = not errors.changes and self._share > 0.8 and self._is_new_guess
        is_settled = is_settled and ((errors.worst < 1e-3 and self._shrank) or not self.path.is_nonlinear)
        is_small = errors.worst <= min(CLOSE if errors.changes < 2 else CLOSE**1.5, 1e-2 * self._tried_at)
        self._examiner.reach = max(self._examiner.reach, self.path.plain_length)
        if 0 < self.path.plain_length <= self._near_origin * self._examiner.reach:
            is_small, self._near_origin = True, 1e-3 * self._near_origin
        if is_settled or is_small or (self._idle and self._idle % 7 == 0 and errors.worst < CLOSE):
            self._tried_at, self._is_new_guess = errors.worst, False
            return True
        return False
