"""The iterate of the interior-point method, and its Newton directions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import NOISE, Array, largest, ratio
from ...matrices import left_times, sizes
from ...problems.form import Point
from ...tree.joint import FLOOR, Joint, Linearization, Magnitudes, Trait, magnitudes
from ...tree.newton import REGULARIZATION
from ...tree.scales import Scales, equilibrate
from ...tree.unknowns import Numbers
from ...tree.waves import Task

# A slack beyond this, in the user's units, is taken to stand for "no bound", and says nothing of x's size.
_NO_BOUND = 1e7
# A slack or a right-hand side below this is taken for a rounded zero.
_NOISE_LENGTH = 1e-12
# A barrier on one side pushes a variable that costs nothing off to infinity. Steps are damped as by this
# share of the barrier of a box of the size of the other variables, which vanishes with μ.
_LEASH = 1e-2
# That box keeps up with this share of x, so that a variable which has far to go gets there.
_SLACK_LEASH = 0.05
# x and the forces may shrink to nothing. The sizes that the steps are scaled by follow at this rate at most.
_SHRINK = 1e-2
# A direction is solved until its own error is this share of the iterate's.
_INEXACTNESS = 1e-3
# Above this gap nothing is refined. Nor above this error if the problem is nonlinear, as its model errs more.
_ROUGH, _ROUGH_CURVES = 1e-4, 1e-6
_MOST_DAMPING = 1e20
_STEADY = 100.0
# The least slack that a row, and a bound, of a nonlinear problem start with, against the size of x.
_FIRST_ROOM, _BOUND_ROOM = 1e-2, 0.1
# Half the digits of a float.
_MAGNIFIED_NOISE = 1e-8


class Direction(NamedTuple):
    dx: Array
    dy: Array
    ds: Array
    primal: float
    """The longest step that keeps every slack from turning negative."""
    dual: float
    length: float
    """Of dx, against the size of x."""
    products: list[float]
    """Σ s dz, Σ z ds and Σ ds dz."""
    slope: float
    """Of the cost."""
    growth: float
    """Σ ds / s."""


@dataclass
class Errors:
    """Of the iterate, against the sizes of x and of the forces."""

    primal: float
    dual: float
    gap: float
    changes: int
    """How many rows the last step moved into or out of the guess of the active ones."""
    is_halted: bool

    @property
    def worst(self) -> float:
        return max(self.primal, self.dual, self.gap)


class Outset(NamedTuple):
    """How the first slacks and multipliers are chosen."""

    boldness: float = 1.0
    """A start with too little room jams. This multiplies what the data suggests."""
    is_wary: bool = False
    """One with too much leaves huge multipliers. A wary start takes no size from far bounds, from slight
    curvature, or from entries that could be noise which a change of units has magnified."""


class Path:
    """y holds z for the inequalities. For an equality, s is 0."""

    def __init__(self, joint: Joint, x: Array, outset: Outset) -> None:
        self._boldness, self._is_wary = outset
        self._noise = _MAGNIFIED_NOISE if outset.is_wary else NOISE
        form = self._form = joint.form
        self.joint, self.x = joint, x
        self.sided = form.is_inequality
        self.y, self.s = np.zeros(len(self.sided)), 1.0 * self.sided
        self.own = np.arange(len(self.sided)) < len(self.sided) - form.coupled
        self.counted = self.sided & joint.counted_rows
        self.active = ~self.sided
        self._changes, self._was_exact = 0, True
        self.length = self.force = self.mean = 0.0
        """The sizes of x and of the forces, equilibrated, and the mean of s × z."""
        self.damping = self._last_damping = 0.0
        self._regularization = REGULARIZATION
        self.is_nonlinear = joint.has(Trait.NONLINEAR)

    def start(self) -> Task[None]:
        """Slacks are generous, and every s × z is the same. So a far bound has next to no force."""
        joint, form, x = self.joint, self._form, self.x
        self.values, self.hessian = form.values(x), form.hessian(Point(x, self.y))
        self.scales = scales = yield from equilibrate(
            form, joint.unknowns, x, self.values, self.hessian, self._noise
        )
        rows = yield from self._guess_sizes(scales)
        if not self.is_nonlinear:
            # One step towards the minimum on the equalities shows how large the answer is.
            weights = np.where(
                self.sided, np.where(rows > 0, self.length / self.force / scales.rows**2, np.inf), 0.0
            )
            # Negative curvature could cancel the damping.
            matrices = self.hessian * (not joint.has(Trait.NONCONVEX)), self.values.jacobian
            own, partial = magnitudes(
                Point(x, self.y), scales, (self.length, self.force), self.values, self.hessian
            )
            even = Magnitudes(own, (yield from joint.unknowns.share(partial))[0], self.length * self.force)
            model = Linearization(joint, even, matrices, weights, self._stiffness(1.0))
            dx, dy = yield from model.rough(-self.values.gradient, -self.values.rows)
            if not model.system.wrong_signs:
                self.x, self.y = x + dx, dy
                self.values = form.values(self.x)
                rows = yield from self._guess_sizes(scales)
        self.length, self.force = self._boldness * self.length, self._boldness * self.force
        product, self._leash, least = self.length * self.force, self.length, self.length / scales.rows
        self.s = np.where(self.sided, np.maximum(-rows, least), 0.0)
        if self.is_nonlinear:
            product = yield from self._tighten(rows, product)
        self.y = np.where(self.sided, product / np.where(self.sided, self.s, 1.0), self.y)

    def _tighten(self, rows: Array, product: float) -> Task[float]:
        """Far from its point a linearization says little, so a nonlinear problem gets less room.

        x stays strictly within the bounds beyond which a cost may have no value. It may overstep the others
        at first, or narrow ones would cut every step short. Returns the first s × z.
        """
        joint, scales, bounds = self.joint, self.scales, slice(self._form.bounds)
        # No force does more work than the bounds leave it room for.
        work = largest(
            self.values.gradient_size * np.minimum(self.length * scales.columns, joint.upper - joint.lower)
        )
        guarded, (_, (work, reach)) = yield from joint.variables.share(
            1.0 * self._form.guarded_variables(), np.maximum, lambda _: ((), [work, largest(self.x)])
        )
        even, gaps = self.length / scales.rows, -rows[bounds]
        least = _FIRST_ROOM * even
        least[bounds] = np.minimum(_BOUND_ROOM * even[bounds], max(reach, 1.0))
        self.s = np.where(self.sided, np.maximum(np.abs(rows), least), 0.0)
        is_strict = (sizes(self.values.jacobian[bounds]) @ guarded > 0) & self.sided[bounds] & (gaps > 0)
        self.s[bounds] = np.where(is_strict, gaps, self.s[bounds])
        return 0.1 * (work or product)

    def _stiffness(self, damping: float) -> Array:
        """At a `damping` of 1, the present forces would move x by its present size."""
        return damping * self.force / self.length / self.scales.columns**2

    def _guess_sizes(self, scales: Scales) -> Task[Array]:
        size, values, counted = self._form.size, self.values, self.joint.counted_rows

        def measure(total: Array) -> Numbers:
            rows = total[size:] * scales.rows
            gaps = -total[size:] * scales.plain_rows
            room = -rows[self.counted & (gaps > _NOISE_LENGTH) & (gaps < _NO_BOUND)]
            missed = np.where(self.sided, np.maximum(rows, 0.0), rows)
            forces = largest(total[:size] * scales.columns), largest((self.y / scales.rows)[counted])
            return [room.sum(), len(room)], [
                largest(self.x / scales.columns),
                largest(missed),
                max(forces),
                largest(1 / scales.columns),
            ]

        total, ((room, count), (length, missed, force, unit)) = yield from self.joint.unknowns.share(
            np.append(values.gradient_size, values.rows), measure=measure
        )
        natural, bounded = ratio(force, scales.curvature or math.inf), room / max(count, 1)
        # Curvature that is next to none says nothing, and neither does a flank's beyond the bounds.
        natural = min(natural, 1e3 * bounded or _NO_BOUND * unit)
        self.length = max(
            length,
            missed,
            min(natural, unit) if self.is_nonlinear else natural,
            0.0 if self.is_nonlinear else bounded,
        )
        if self._is_wary and max(length, missed) > _NOISE_LENGTH * unit:
            self.length = max(length, missed)
        # Right-hand sides that are all noise give no length.
        self.length = self.length if self.length > _NOISE_LENGTH * unit else unit
        self.force = max(force, 1e-3 * scales.curvature * self.length) or 1 / self.length
        return total[size:]

    def measure(self, is_halted: bool) -> Task[Errors]:
        """Evaluate the problem at the iterate, and tell all agents if one of them `is_halted`."""
        joint, form, x, y = self.joint, self._form, self.x, self.y
        self.values = values = form.values(x)
        if self.is_nonlinear:
            self.hessian = form.hessian(Point(x, y))
        scales, size = self.scales, form.size
        self._imbalance = values.gradient + left_times(y, values.jacobian)
        self.shortfall = values.rows + self.s * joint.counted_rows
        """c + s, partial."""
        forces = values.gradient_size + sizes(self.hessian) @ np.abs(x) * (1e-3 if self.is_nonlinear else 1.0)
        own, terms = magnitudes(
            Point(x, y), scales, (FLOOR * self.length, FLOOR * self.force), values, self.hessian
        )
        partial = np.array([np.append(self._imbalance, self.shortfall), np.append(forces, 0 * y), terms])

        def measure(total: Array) -> Numbers:
            (imbalance, slope), shortfall = total[:2, :size] * scales.columns, total[0, size:]
            # A row with room to spare is met, whether or not its slack is exact.
            unmet = np.maximum(np.abs(shortfall) - 1e-3 * self.s, 0.0) * scales.rows
            force = max(largest(slope), largest(y / scales.rows))
            sums = self.s[self.counted] @ y[self.counted], self.counted.sum(), self._changes, is_halted
            even = x / scales.columns
            return sums, [force, *map(largest, (unmet, imbalance, even, x, even * slope, slope))]

        total, ((products, count, changes, halted), maxima) = yield from joint.unknowns.share(
            partial, measure=measure
        )
        force, primal, dual, length, self.plain_length, work, slope = maxima
        self._leash = max(self._leash, ratio(work, slope or math.inf), _SLACK_LEASH * length)
        self.complete_shortfall = total[0, size:] * joint.counted_rows
        self.length, self.force = max(length, _SHRINK * self.length), max(force, _SHRINK**2 * self.force)
        self.length, self.force = max(self.length, 1e-140), max(self.force, 1e-140)
        self._magnitudes = Magnitudes(own, total[2], self.length * self.force)
        self.mean, self.count = products / max(count, 1), count
        self.errors = Errors(
            primal / self.length,
            dual / self.force,
            self.mean / self.length / self.force,
            int(changes),
            halted > 0,
        )
        return self.errors

    def rescale(self) -> Task[bool]:
        """Curvature and normals change along the way. True if the units have hardly done so."""
        old = self.scales.columns
        self.scales = yield from equilibrate(
            self._form, self.joint.unknowns, self.x, self.values, self.hessian, self._noise
        )
        new = self.scales.columns
        _, (finer, coarser) = yield from self.joint.waves.reduce(
            maxima=[largest(old / new), largest(new / old)]
        )
        self.length, self.force = self.length / max(coarser, 1.0), self.force / max(finer, 1.0)
        return finer * coarser < _STEADY

    def factor(self, targets: Array, is_final: bool) -> Task[Direction | None]:
        """The first direction of a step. Where the problem is not convex, damping rises until it looks so."""
        weights = np.where(self.sided, self.s / np.where(self.sided, self.y, 1.0), 0.0)
        damping, may_be_concave = self.damping, self.joint.has(Trait.NONCONVEX | Trait.CODE)
        leash = _LEASH * self.mean / (self._leash * self.scales.columns) ** 2
        while damping < _MOST_DAMPING:
            matrices = self.hessian, self.values.jacobian
            self._model = Linearization(
                self.joint,
                self._magnitudes,
                matrices,
                weights,
                self._stiffness(damping) + leash,
                self._regularization,
            )
            direction = yield from self.direction(targets, convex=True, is_final=is_final)
            if direction is not None:
                self._last_damping = damping if damping > self.damping else self._last_damping
                return direction
            if not may_be_concave and self._regularization < 1e3 * REGULARIZATION:
                # In a convex problem, only rounding can have spoilt the signs.
                self._regularization *= 10
            elif damping > self.damping:
                damping *= 8 if self._last_damping else 100
            else:
                damping = max(
                    8 * damping, self._last_damping / 3, REGULARIZATION if self._last_damping else 1e-4
                )
        return None

    def direction(
        self, targets: Array, shortfall: Array | None = None, convex: bool = False, is_final: bool = True
    ) -> Task[Direction | None]:
        """Newton's step towards s × z = targets, or None if the inertia is wrong."""
        sided, s, values = self.sided, self.s, self.values
        z, shortfall = np.where(sided, self.y, 1.0), self.shortfall if shortfall is None else shortfall
        change = np.where(sided, targets / z - s, 0.0)
        accuracy = max(_INEXACTNESS * min(max(self.errors.gap, 1e-3 * self.errors.worst), 1e-3), 1e-15)
        sides = -self._imbalance, -shortfall - change * self.counted
        # Far from the end, or for a mere predictor, the factors alone are exact enough, and save a wave.
        is_far = self.errors.gap > _ROUGH or (self.is_nonlinear and self.errors.worst > _ROUGH_CURVES)
        if is_far or (not is_final and (self._was_exact or self.is_nonlinear)):
            dx, dy = yield from self._model.rough(*sides)
        else:
            waves = self.joint.waves.number
            dx, dy, _ = yield from self._model.solve(*sides, accuracy, convex=convex)
            self._was_exact = self.joint.waves.number - waves <= 2
        if convex and self._model.system.wrong_signs:
            return None
        ds = change - s * dy / z
        # Where the slack is the larger of the two, the row itself gives its change more exactly.
        by_row = sided & self.own & (s * self.scales.rows**2 * self.force > z * self.length)
        by_row[: self._form.bounds] |= sided[: self._form.bounds] & self.is_nonlinear
        ds = np.where(by_row, -shortfall - values.jacobian @ dx, ds)
        counted, slack = self.counted, s[sided]
        sums = [(a[counted] @ b[counted]) for a, b in ((s, dy), (z, ds), (ds, dy))]
        sums += [values.gradient @ dx, (ds[counted] / s[counted]).sum()]
        falls = (-ds[sided] / slack).max(initial=0.0), (-dy[sided] / z[sided]).max(initial=0.0)
        (*products, slope, growth), (primal, dual, length) = yield from self.joint.waves.reduce(
            sums, [*falls, largest(dx / self.scales.columns)]
        )
        return Direction(
            dx, dy, ds, ratio(1, primal), ratio(1, dual), length / self.length, products, slope, growth
        )

    def move(self, direction: Direction, primal: float, dual: float, slacks: Array | None = None) -> None:
        s = self.s + primal * direction.ds if slacks is None else slacks
        y = (
            self.y
            + np.where(self.sided, dual, min(primal, 1.0) if self.is_nonlinear else dual) * direction.dy
        )
        # Tapia's indicator: of a row's slack and multiplier, the one that is going to vanish falls faster.
        active = ~self.sided | (s * self.y < y * self.s)
        self._changes = int(((active != self.active) & self.counted).sum())
        self.x, self.y, self.s, self.active = self.x + primal * direction.dx, y, s, active
