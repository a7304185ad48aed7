"""The whole test of one point: its residuals, and then the estimates that may still refuse it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, ratio
from ..matrices import left_times
from ..problems.form import Point
from ..tree.joint import Factors, Joint, Linearization, Trait
from ..tree.newton import PATIENT_PASSES, REGULARIZATION, NewtonSystem
from ..tree.scales import Scales
from ..tree.waves import Task
from . import verdict
from .beyond import falls_on, flat_direction, levels_off, slopes
from .modulus import Modulus
from .remarks import remarks
from .residuals import Residuals, row_noise
from .site import Site, origin_length, visit
from .thresholds import CLEAR, FAR, LEVEL, ORIGIN, OVERSHOOT, PAST, ROUNDING
from .verdict import Evidence

# The active set is corrected so often. A point that needs more is not close yet.
_ROUNDS = 4
# Active rows that conflict by this much are a wrong guess, and their step says nothing.
_HOPELESS = 1e-7


@dataclass
class Finding:
    point: Point
    residuals: Residuals
    residual: float
    obstacle: str | None
    passes: bool
    error: float | None = None
    warnings: list[str] = field(default_factory=list)
    better: Point | None = None
    """Where Newton's step leads."""
    active: np.ndarray | None = None
    left: float = math.inf


class Examiner:
    def __init__(
        self, joint: Joint, tolerance: float, modulus: Modulus | None = None, wants_remarks: bool = True
    ) -> None:
        self._wants_remarks = wants_remarks
        self._joint, self.tolerance, self._modulus = joint, tolerance, modulus
        self.reach = 0.0
        """The largest that x has been, in the user's units."""
        self.scales: Scales | None = None

    def is_near_origin(self, length: float) -> bool:
        return 0 < length <= max(self.tolerance, ROUNDING) * ORIGIN * self.reach

    def examine(
        self,
        point: Point,
        spread: Array | float = 0.0,
        active: np.ndarray | None = None,
        is_nearby: bool = False,
        factors: Factors | None = None,
    ) -> Task[Finding]:
        """With `active`, Newton's step is taken from that guess, whatever the residuals.

        `is_nearby`: the point is a short step from the last one, whose scales therefore still hold.
        `factors` are of Newton's system on the `active` rows. They serve if they show nothing to be flat.
        """
        joint, tolerance = self._joint, self.tolerance
        known = self.scales if is_nearby or not joint.has(Trait.NONLINEAR) else None
        self.site = site = yield from visit(joint, point, spread, known, self.reach, tolerance)
        self.scales, residuals = site.scales, site.residuals
        evidence = Evidence(residuals=residuals, excess=site.excess)
        evidence.is_noise_decisive = joint.has(Trait.NOISY) and site.distance > FAR
        finding = Finding(site.point, residuals, *verdict.refusal(evidence, 0.0), passes=False)
        if self._modulus is not None and not self._modulus.least > 0:
            finding.obstacle = verdict.NOT_DEFINITE
        if finding.obstacle in (verdict.UNDEFINED, verdict.NOT_DEFINITE) or (
            residuals.worst > tolerance and active is None
        ):
            return finding
        if joint.has(Trait.PROXIMAL):
            evidence.error = 0.0
        elif self._modulus is not None:
            finding.error = evidence.error = yield from self._modulus.error(joint, site.point, site.values)
        else:
            yield from self._estimate_error(site, evidence, finding, active, factors)
            finding.error = evidence.error
        finding.residual, finding.obstacle = verdict.refusal(evidence, tolerance)
        finding.passes = tolerance > 0 and finding.residual <= tolerance
        if finding.passes:
            finding.warnings = [verdict.NOT_UNIQUE] * evidence.is_flat
            is_rough = active is None and residuals.backward_error > LEVEL and joint.has(Trait.ROWS)
            if finding.better is not None and is_rough:
                yield from self._sharpen(finding, finding.better.y, spread)
        return finding

    def _sharpen(self, finding: Finding, y: Array, spread: Array | float) -> Task[None]:
        """A small multiplier can be far off though x is exact. Newton's replace them, if they pass too."""
        joint = self._joint
        point = Point(finding.point.x, np.where(joint.form.is_inequality, np.maximum(y, 0.0), y))
        site = yield from visit(joint, point, spread, self.scales, self.reach, self.tolerance)
        if site.residuals.worst <= finding.residual:
            finding.point, finding.residuals = site.point, site.residuals

    def remarks(self, finding: Finding) -> Task[list[str]]:
        """The warnings for the point that has just passed."""
        return finding.warnings + (yield from remarks(self.site, self.tolerance))

    def _estimate_error(
        self,
        site: Site,
        evidence: Evidence,
        finding: Finding,
        active: np.ndarray | None,
        factors: Factors | None,
    ) -> Task[None]:
        """Newton's step on the active rows, which are corrected until signs and the other rows agree."""
        joint, (x, y), scales, length, force = self._joint, site.point, site.scales, site.length, site.force
        form, values = joint.form, site.values
        if active is None:
            active = (y / scales.rows / force > -site.rows * scales.rows / length) | ~form.is_inequality
        regularization, changes = REGULARIZATION if joint.has(Trait.ROWS) else None, math.inf
        for _ in range(_ROUNDS):
            is_rounded = False
            if factors is not None and factors.suits(length, force) and _is_clear(factors.model.system):
                # These are in the backward error's own units, so that says if refining could gain anything.
                is_rounded = site.residuals.backward_error <= ROUNDING
                model, regularization = factors.resized(length, force), REGULARIZATION
            else:
                model = yield from site.linearized(active, site.hessian, regularization)
            held, factors = y * active, None
            imbalance = values.gradient + left_times(held, values.jacobian)
            dx, dy = yield from model.rough(-imbalance, -values.rows)
            if regularization is None and model.system.least_pivot < CLEAR * model.system.regularization:
                # Along a flat direction, so slight a regularization would make much of mere noise.
                regularization = REGULARIZATION
                continue
            if not is_rounded and (
                regularization is not None
                or model.system.least_pivot < 1 / CLEAR
                or site.residuals.worst > REGULARIZATION
            ):
                rest = (
                    imbalance + site.hessian @ dx + left_times(dy, values.jacobian),
                    values.rows + values.jacobian @ dx,
                )
                more, further, found = yield from model.solve(
                    -rest[0], -rest[1], 0.1 * ROUNDING, passes=PATIENT_PASSES
                )
                dx, dy = dx + more, dy + further
                if found.left > _HOPELESS and site.residuals.worst > self.tolerance:
                    return
            after, rows = yield from site.after(dx, better := Point(x + dx, held + dy))
            is_violated = (rows - row_noise(scales)) * scales.rows > LEVEL * after.even.length
            evidence.left = after.backward_error
            # Once a step has led to a stationary point, further rounds only serve to find the inertia.
            if finding.left > LEVEL:
                finding.better, finding.active, finding.left = better, active, evidence.left
                evidence.error = _relative_step(site.residuals, after)
            if site.residuals.backward_error <= LEVEL:
                # The point may need no step. Along a flat direction, any that comes out is magnified noise.
                evidence.left, better, is_violated = 0.0, site.point, np.zeros(len(y), bool)
            # A row that bears no force may hide a way down, unless the problem is convex.
            least = LEVEL * force * (1 if joint.has(Trait.NONCONVEX) else -1)
            wanted = np.where(active, better.y / scales.rows > least, is_violated) | ~form.is_inequality
            if evidence.left <= LEVEL and not joint.has(Trait.NONCONVEX):
                break
            (count,), _ = yield from joint.waves.reduce([((wanted != active) & joint.counted_rows).sum()])
            if not count:
                break
            evidence.left = max(evidence.left, 2 * LEVEL)
            if count > 2 * changes:
                return
            active, changes = wanted, count
        if not self._wants_remarks:
            evidence.is_flat = True
        elif evidence.left <= LEVEL and site.residuals.worst <= self.tolerance:
            yield from self._look_around(
                site, model, active, evidence, imbalance + (better.y - held) @ values.jacobian, better.y
            )

    def _look_around(
        self,
        site: Site,
        model: Linearization,
        active: np.ndarray,
        evidence: Evidence,
        imbalance: Array,
        y: Array,
    ) -> Task[None]:
        joint, system, point = self._joint, model.system, Point(site.point.x, y)
        length = site.distance or ORIGIN * self.reach or 1.0
        if (
            system.wrong_signs
            and joint.has(Trait.NONCONVEX | Trait.CODE)
            and (yield from site.curves_down(active, site.hessian))
        ):
            evidence.objection = verdict.SADDLE
            return
        if evidence.error > self.tolerance and site.residuals.backward_error > LEVEL:
            return
        flat = None
        if not _is_clear(system):
            flat = yield from flat_direction(joint, model, point.x)
        evidence.is_flat = flat is not None
        if joint.has(Trait.GENERAL):
            step, _ = yield from model.rough(-imbalance, 0 * y)
            weakest = flat
            if weakest is None:
                irregular = joint.variables.scatter(2) / model.inward[: len(step)]
                weakest, _ = yield from model.rough(irregular, 0 * y)
            reach = max(PAST, min(OVERSHOOT * evidence.error, 1.0) * (flat is None))
            for direction, least in ((step, OVERSHOOT), (weakest, 0.0)):
                if (yield from falls_on(joint, point, direction, site.scales.columns, length, reach, least)):
                    evidence.objection = verdict.INFLECTION
        if flat is None:
            return
        if joint.has(Trait.GENERAL) and (yield from slopes(joint, point, site.values, flat)):
            evidence.objection = verdict.UNSETTLED
        if joint.has(Trait.UNCENTRED):
            evidence.objection = verdict.UNCENTRED
        if (
            joint.has(Trait.NONLINEAR)
            and joint.has(Trait.GENERAL | Trait.DATA)
            and not joint.has(Trait.CODE)
            and (yield from levels_off(joint, point, site.values, flat, length))
        ):
            evidence.objection = verdict.LEVELS_OFF
        if joint.has(Trait.GENERAL) and (yield from joint.waves.anyone(joint.form.underflows(point.x))):
            evidence.objection = verdict.UNDERFLOWS


def _is_clear(system: NewtonSystem) -> bool:
    return system.least_pivot >= CLEAR * system.regularization and not system.wrong_signs


def _relative_step(before: Residuals, after: Residuals) -> float:
    """In the worst of the systems of units."""
    if not before.plain.length:
        return ratio(after.plain.spread, origin_length(before.plain))
    shares = ratio(after.plain.spread, before.plain.length), ratio(after.even.spread, before.even.length)
    return max(*shares, after.curved_spread)
