"""The leader's reading of a survey: how far the agents are from the optimum.

The gradients are all taken at one point, so their sum is the true gradient of the total cost
there, however late or stale the agents' own values are. A Newton step turns it into a
distance, which does not depend on the units or the conditioning of the problem.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, add, norm, ratio
from .newton import NewtonModel
from .survey import Census, Probe, Survey

# Along a flat direction the slope is the same everywhere, so anything above rounding is real.
_LEVEL = 1e-12
# Up to this many variables, matrices are cheap enough to send with every wave.
_SMALL = 100


@dataclass(frozen=True)
class Reading:
    point: Array
    objective: float
    residual: float
    certain: bool
    """Whether the residual rests on this wave's matrices rather than on earlier ones."""
    obstacle: str | None = None
    """Why more steps may not help."""
    is_dead_end: bool = False
    unbounded: bool = False
    infeasible: bool = False


class Judge:
    def __init__(self, census: Census) -> None:
        self.census = census
        size = len(census.gradient)
        total = add(census.fixed_hessian, census.varying_hessian)
        self.most_curved = np.zeros((size, size)) if total is None else total
        self.hessian = self.most_curved
        """The latest Hessian of the total Lagrangian."""
        self._stiffness, self.natural = _scales(census, self.most_curved)
        self.units = 1 / np.sqrt(self._stiffness)
        self.model: NewtonModel | None = None
        self._is_static = census.varying_hessian is None and not census.has_constraints
        self._gradient_size = census.gradient_size
        self._reach = np.zeros(size)
        self._last_matrices = 0
        self._bend = 0.0
        self.forces = self.lengths = np.zeros(size)
        """For each coordinate, the present size of the forces on it and of the agents' values."""

    def probe(self, point: Array, steps: int, decisive: bool) -> Probe:
        wants_matrices = decisive or len(point) <= _SMALL or steps >= 1.5 * self._last_matrices
        if wants_matrices:
            self._last_matrices = steps
            self.units = 1 / np.sqrt(self._stiffness + self._bend)
        force = norm(self.units * self._gradient_size) + 1e-6 * norm(point / self.units)
        return Probe(point, self.units, force, wants_matrices)

    def read(self, probe: Probe, survey: Survey) -> Reading:
        parts = (survey.gradient, survey.reaction, survey.violation, survey.hessian, self.most_curved)
        if not all(part is None or np.isfinite(part).all() for part in parts):
            return Reading(probe.point, survey.objective, math.inf, False, "the cost overflows")
        self._gradient_size = self.census.gradient_size + survey.gradient_size
        self._reach = np.maximum(self._reach, np.abs(probe.point) + survey.spread)
        self._bend = survey.bend
        self.forces = survey.gradient_size + survey.reaction_size
        self.lengths = np.abs(probe.point) + survey.spread + 1e-3 * self.natural
        if self.model is None or (probe.wants_matrices and not self._is_static):
            self.model = self._build_model(survey, probe.units)
        model, units = self.model, probe.units

        position = probe.point / units
        force = (survey.gradient + survey.reaction) * units
        step = model.step(force, survey.offset)
        products = np.abs(model.hessian) @ np.abs(position) if self.census.has_matrices else 0.0
        noise = model.noise(self.forces * units + products)
        floor = self._floor(position, step, noise)
        scale, scaled_scale = max(norm(probe.point), norm(floor)), max(norm(position), norm(floor / units))
        error = np.abs(step) * units + np.maximum(survey.spread, survey.violation)
        residual = max(ratio(norm(error), scale), ratio(norm(error / units), scaled_scale))

        # The step takes firm inequalities to stay active, which needs their multipliers to keep their sign.
        change = model.multiplier_change(force)
        if change > 0.5 * survey.weakest:
            residual = max(residual, ratio(change, probe.force))
        slope = self._slope(model, survey)
        blur = 1e-2 * ratio(noise, scaled_scale)
        obstacle, is_dead_end = None, False
        if model.is_saddle:
            obstacle, is_dead_end = "the cost curves downward here, so this is no minimum", residual < 1e-6
        elif model.has_levelled_off or model.is_fading:
            obstacle = "the cost levels off without a minimum (if the classes are separable, add an l2 term)"
            is_dead_end = True
        elif slope > _LEVEL:
            obstacle = "the cost keeps falling along a line, or two columns are all but identical"
        elif residual < min(1e4 * blur, 1e-2) or residual < 1e-13:
            obstacle, is_dead_end = "rounding limits the accuracy of this problem (raise run.tolerance)", True
        if model.is_saddle or model.has_levelled_off or slope > _LEVEL:
            residual = math.inf
        certain = probe.wants_matrices or self._is_static
        falls_forever = slope > 1e-6 or (model.is_saddle and self.census.varying_hessian is None)
        return Reading(
            probe.point,
            survey.objective,
            max(residual, blur),
            certain,
            obstacle,
            is_dead_end,
            unbounded=certain and falls_forever and not self.census.has_inequalities,
            infeasible=certain and self._conflicts(model, survey),
        )

    def warnings(self) -> list[str]:
        """What a user should know about a point that passed."""
        assert self.model is not None
        found = []
        if self.model.flat.size:
            found.append("The cost is flat in some direction, so other points may be just as good.")
        fixed = self.census.fixed_hessian
        if fixed is not None and not self.model.is_convex(fixed):
            found.append("The problem is not convex: this is a local minimum, and a lower one may exist.")
        return found

    def _build_model(self, survey: Survey, units: Array) -> NewtonModel:
        bend = survey.bend * np.eye(len(units))
        self.hessian = most_curved = self.most_curved + bend
        current = add(self.census.fixed_hessian, survey.hessian)
        if survey.hessian is not None and current is not None:
            self.hessian = current + bend
        return NewtonModel(self.hessian, most_curved, survey.equalities, survey.firm, units)

    def _floor(self, position: Array, step: Array, noise: float) -> Array:
        """What to measure errors against if the optimum is the origin, which has no size of its own."""
        natural = norm(self.natural / self.units)
        if norm(position + step) > 1e-6 * norm(position) + 100 * noise + 1e-14 * natural:
            return np.zeros(len(step))
        return 1e-4 * (self.natural if natural else self._reach)

    def _slope(self, model: NewtonModel, survey: Survey) -> float:
        """The relative slope along flat directions.

        It is taken at the origin, because far out the rounding of the curved terms would hide it.
        """
        gradient, size, units = self.census.gradient, self.census.gradient_size, model.units
        alone = ratio(norm((gradient * units) @ model.flat), norm(size * units))
        opposed = norm(((gradient + survey.reaction) * units) @ model.flat)
        return min(alone, ratio(opposed, norm((size + survey.reaction_size) * units)))

    def _conflicts(self, model: NewtonModel, survey: Survey) -> bool:
        """Farkas's test. By convexity, every feasible point is at least work / ‖reaction‖ away."""
        units = model.units
        attempts = [(survey.reaction * units, survey.work)]
        if model.multiplier_change(survey.reaction * units) < 0.5 * survey.weakest:
            # Any multipliers of the right signs will do, and these cancel better than the method's.
            rest, shift = model.absorb(survey.reaction * units)
            attempts.append((rest, survey.work + float(shift @ survey.offset)))
        rounding = 1e-15 * norm(survey.reaction_size * units)
        far = 1e7 * norm((self.lengths + self.natural) / units)
        return any(work > far * (norm(reaction) + rounding) > 0 for reaction, work in attempts)


def _scales(census: Census, hessian: Array) -> tuple[Array, Array]:
    """A positive curvature for every coordinate, and the length that the data gives it."""
    curvature, pull = np.abs(np.diagonal(hessian)), census.gradient_size
    curved, bounded = curvature > 0, census.extent_count > 0
    extent = np.exp(census.log_extent / np.maximum(census.extent_count, 1))
    natural = np.where(curved, pull / np.where(curved, curvature, 1.0), np.inf)
    natural = np.where(bounded, np.minimum(natural, extent), np.where(curved, natural, 0.0))
    # Coordinates without curvature get one that makes their whole length cost a typical amount.
    energy = (
        float((pull * natural + np.where(bounded, curvature * extent**2, 0.0) * (pull == 0)).mean()) or 1.0
    )
    length = np.where(bounded | (pull == 0), extent, energy / np.where(pull > 0, pull, 1.0))
    return np.where(curved, curvature, energy / length**2), natural
