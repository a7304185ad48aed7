"""The loop of the interior-point method: Newton steps along the path, and then on the active rows alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, ratio
from ...problems.form import Point
from ...stopping import verdict
from ...stopping.examiner import Examiner, Finding
from ...stopping.thresholds import LEVEL
from ...tree.joint import Joint, Trait
from ...tree.waves import Task
from .correctors import centring, lengthened
from .line_search import LineSearch
from .path import Errors, Outset, Path

# With no new best error in this many steps, or after the most, it has stalled.
_PATIENCE, _NONLINEAR_PATIENCE, MOST_STEPS = 15, 50, 500
# Below this error, or once the active rows stay the same, they are tried alone. Then again at each 1/100.
_CLOSE = 1e-6
_POLISHES = 6
# A polished point within this share of the tolerance is left as it is.
_AMPLY = 1e-2
_NO_ANSWER = (verdict.UNSETTLED, verdict.TOO_FAR, verdict.NOISE_DECIDES)
_TAILS = (verdict.LEVELS_OFF, verdict.UNDERFLOWS)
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
        self.finding: Finding | None = None
        self._near_origin, self._rescale_at = _CLOSE, 4
        self._is_started, self._sizes = False, (math.inf, math.inf)
        self._best = self._tried_at = math.inf
        self._first_mean = self._last_mean = 0.0
        self._steps = self._idle = self._short_steps = 0
        self._share, self._mu, self._is_new_guess = 0.0, math.nan, True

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
            if self._is_close(errors) and (reason := (yield from self._polish())):
                return reason
            if errors.is_halted:
                return "halted"
            if self.finding is not None and self.finding.obstacle in _NO_ANSWER and self._sizes[0] < math.inf:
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
        self._shrank, self._last_mean = self.path.mean <= 0.3 * self._last_mean, self.path.mean
        self._is_new_guess = self._is_new_guess or errors.changes > 0
        is_settled = not errors.changes and self._share > 0.8 and self._is_new_guess
        is_settled = is_settled and ((errors.worst < 1e-3 and self._shrank) or not self.path.is_nonlinear)
        is_small = errors.worst <= min(_CLOSE if errors.changes < 2 else _CLOSE**1.5, 1e-2 * self._tried_at)
        self._examiner.reach = max(self._examiner.reach, self.path.plain_length)
        if 0 < self.path.plain_length <= self._near_origin * self._examiner.reach:
            is_small, self._near_origin = True, 1e-3 * self._near_origin
        if is_settled or is_small or (self._idle and self._idle % 7 == 0 and errors.worst < _CLOSE):
            self._tried_at, self._is_new_guess = errors.worst, False
            return True
        return False

    def _polish(self) -> Task[str | None]:
        """Newton's method on the active rows, for as long as it closes in. Each of its points is examined."""
        examiner, path = self._examiner, self.path
        point, active, last = Point(path.x, path.y * path.active), path.active, math.inf
        for _ in range(_POLISHES):
            finding = yield from examiner.examine(point, active=active, is_nearby=last < 1e-2)
            if not finding.passes and 0 < finding.residuals.plain.length <= _CLOSE * examiner.reach:
                finding = best_of(finding, (yield from self._try_origin(point.y, active)))
            had_passed = self.finding is not None and self.finding.passes
            self.finding = best_of(finding, self.finding)
            if finding.obstacle in _NO_ANSWER and not self.finding.passes:
                self.finding = finding
            # A point that only just passes is one step from exact, which is worth taking.
            is_exact = finding.residuals.backward_error <= LEVEL or (
                last < math.inf and finding.residual <= _AMPLY * examiner.tolerance
            )
            if had_passed or (finding.passes and is_exact):
                break
            if finding.obstacle in (verdict.SADDLE, verdict.INFLECTION) and self._joint.has(
                Trait.NONCONVEX | Trait.CODE
            ):
                self.finding = finding
                return "saddle"
            if finding.obstacle in _TAILS and finding.residuals.backward_error <= LEVEL:
                self.finding = finding
                return "level"
            progress = finding.error or math.inf
            if (
                finding.better is None
                or finding.active is None
                or finding.left > 1e-9
                or progress >= 0.5 * last
            ):
                break
            point, active, last = self._snapped(finding), finding.active, progress
        return "passed" if self.finding is not None and self.finding.passes else None

    def _try_origin(self, y: Array, active: np.ndarray) -> Task[Finding | None]:
        """No x is relatively near the origin, so it is put up for the test itself."""
        for _ in range(2):
            finding = yield from self._examiner.examine(Point(0 * self.path.x, y), active=active)
            if finding.passes:
                return finding
            if finding.better is None or finding.active is None:
                break
            y, active = self._snapped(finding).y, finding.active
        return None

    def _snapped(self, finding: Finding) -> Point:
        """What is within rounding of a bound, or of zero, is put exactly there. All holders do the same."""
        assert finding.better is not None
        assert self._examiner.scales is not None
        (x, y), joint, residuals = finding.better, self._joint, finding.residuals
        noise = 1e-15 * np.minimum(
            residuals.plain.length, residuals.even.length * self._examiner.scales.columns
        )
        x = np.where(np.abs(x) <= noise, 0.0, x)
        x = np.where(
            x <= joint.lower + noise, joint.lower, np.where(x >= joint.upper - noise, joint.upper, x)
        )
        return Point(x, np.where(joint.form.is_inequality, np.maximum(y, 0.0), y))


def best_of(first: Finding, *others: Finding | None) -> Finding:
    return min([first, *filter(None, others)], key=lambda each: (not each.passes, each.residuals.worst))
