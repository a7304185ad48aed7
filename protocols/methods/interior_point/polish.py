"""Newton's method on the active rows alone, which finishes exactly. Each of its points is examined."""

import math

import numpy as np

from ...problems.form import Point
from ...stopping import verdict
from ...stopping.examiner import Examiner, Finding
from ...stopping.thresholds import LEVEL
from ...tree.joint import Factors, Joint, Trait
from ...tree.waves import Task

CLOSE = 1e-6
"""An error at which the active rows are usually clear, or a share of x's greatest size that may be 0."""
NO_ANSWER = (verdict.UNSETTLED, verdict.TOO_FAR, verdict.NOISE_DECIDES)
_TAILS = (verdict.LEVELS_OFF, verdict.UNDERFLOWS)
_MOST_STEPS = 8
# A polished point within this share of the tolerance is left as it is.
_AMPLY = 1e-2


class Polisher:
    def __init__(self, joint: Joint, examiner: Examiner) -> None:
        self._joint, self._examiner = joint, examiner
        self.finding: Finding | None = None
        """The best so far, unless a later one has shown that there may be no answer."""

    def run(self, point: Point, active: np.ndarray, factors: Factors | None = None) -> Task[str | None]:
        """For as long as it closes in. It gives "passed", "saddle" or "level", if it comes to any.

        `factors` are of the first step's system, if they are at hand.
        """
        examiner, last = self._examiner, math.inf
        for _ in range(_MOST_STEPS):
            finding = yield from examiner.examine(
                point, active=active, is_nearby=last < 1e-2, factors=factors
            )
            if not finding.passes and 0 < finding.residuals.plain.length <= CLOSE * examiner.reach:
                finding = best_of(finding, (yield from self._try_origin(point, active)))
            had_passed = self.finding is not None and self.finding.passes
            self.finding = best_of(finding, self.finding)
            if finding.obstacle in NO_ANSWER and not self.finding.passes:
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
            point, active, last, factors = self._snapped(finding), finding.active, progress, None
        return "passed" if self.finding is not None and self.finding.passes else None

    def _try_origin(self, near: Point, active: np.ndarray) -> Task[Finding | None]:
        """No x is relatively near the origin, so it is put up for the test itself."""
        y = near.y
        for _ in range(2):
            finding = yield from self._examiner.examine(Point(np.zeros(len(near.x)), y), active=active)
            if finding.passes:
                return finding
            if finding.better is None or finding.active is None:
                break
            y, active = self._snapped(finding).y, finding.active
        return None

    def _snapped(self, finding: Finding) -> Point:
        assert finding.better is not None
        assert self._examiner.scales is not None
        residuals = finding.residuals
        size = np.minimum(residuals.plain.length, residuals.even.length * self._examiner.scales.columns)
        return snapped(self._joint, finding.better, size)


def snapped(joint: Joint, point: Point, size: np.ndarray) -> Point:
    """What is within rounding of a bound, or of zero, is put exactly there. All holders do the same."""
    (x, y), noise = point, 1e-15 * size
    x = np.where(np.abs(x) <= noise, 0.0, x)
    x = np.where(x <= joint.lower + noise, joint.lower, np.where(x >= joint.upper - noise, joint.upper, x))
    return Point(x, np.where(joint.form.is_inequality, np.maximum(y, 0.0), y))


def best_of(first: Finding, *others: Finding | None) -> Finding:
    return min([first, *filter(None, others)], key=lambda each: (not each.passes, each.residuals.worst))
