"""One agent's answers to the leader's checks, in a form that adds up along the tree."""

import math

import numpy as np
from msgspec import Struct

from ..arrays import Array, add, norm
from ..model.costs import Cost
from ..model.problem import Estimate
from ..model.region import Region

# A constraint counts as holding x in place only if it bears this share of the forces at work.
_FIRM = 1e-5


class Census(Struct, frozen=True, tag=True, array_like=True):
    """The problem's scales, measured at the origin before the first step."""

    gradient: Array
    gradient_size: Array
    fixed_hessian: Array | None
    varying_hessian: Array | None
    """At the origin, where a logistic cost is most curved."""
    log_extent: Array
    extent_count: Array
    """With `log_extent`: the geometric mean of the lengths that constraints give each coordinate."""
    has_constraints: bool
    has_inequalities: bool
    has_matrices: bool
    """Whether a cost is given by a matrix, whose products round worse than those of data rows."""

    def merge(self, other: "Census") -> "Census":
        return Census(
            self.gradient + other.gradient,
            self.gradient_size + other.gradient_size,
            add(self.fixed_hessian, other.fixed_hessian),
            add(self.varying_hessian, other.varying_hessian),
            self.log_extent + other.log_extent,
            self.extent_count + other.extent_count,
            self.has_constraints or other.has_constraints,
            self.has_inequalities or other.has_inequalities,
            self.has_matrices or other.has_matrices,
        )


class Probe(Struct, frozen=True, array_like=True):
    """The point that the leader puts up for checking, and the scales to check it in."""

    point: Array
    units: Array
    force: float
    wants_matrices: bool


class Survey(Struct, frozen=True, tag=True, array_like=True):
    """The optimality conditions at a probe's point. Normals have unit length in the probe's units."""

    objective: float
    gradient: Array
    gradient_size: Array
    reaction: Array
    """Σ multiplier × normal, which cancels the gradient at the optimum."""
    reaction_size: Array
    work: float
    """Σ multiplier × constraint value."""
    spread: Array
    """For each coordinate, the farthest that an agent's x is from the point."""
    violation: Array
    """For each coordinate, the longest move that would meet a constraint or close its slack."""
    offset: Array
    """Σ normal × distance, over the equalities and the firm inequalities."""
    weakest: float
    """The least force on a firm inequality."""
    bend: float
    """The curvature that firm balls add in every direction."""
    hessian: Array | None = None
    """The part that the census did not fix."""
    equalities: Array | None = None
    """Σ normal normal'."""
    firm: Array | None = None

    def merge(self, other: "Survey") -> "Survey":
        return Survey(
            self.objective + other.objective,
            self.gradient + other.gradient,
            self.gradient_size + other.gradient_size,
            self.reaction + other.reaction,
            self.reaction_size + other.reaction_size,
            self.work + other.work,
            np.maximum(self.spread, other.spread),
            np.maximum(self.violation, other.violation),
            self.offset + other.offset,
            min(self.weakest, other.weakest),
            self.bend + other.bend,
            add(self.hessian, other.hessian),
            add(self.equalities, other.equalities),
            add(self.firm, other.firm),
        )


def take_census(cost: Cost, region: Region) -> Census:
    origin = np.zeros(cost.size)
    gradient = cost.gradient(origin)
    sides = np.abs([region.lower, region.upper])
    targets = np.abs(np.where(np.isfinite(region.row_upper), region.row_upper, region.row_lower))
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.vstack(
            [
                np.where(np.isfinite(sides), sides, 0.0).max(axis=0),
                targets[:, None] / np.abs(region.rows),
                *(np.abs(ball.center) + ball.radius for ball in region.balls),
            ]
        )
    usable = np.isfinite(lengths) & (lengths > 0)
    return Census(
        gradient,
        np.abs(gradient),
        cost.fixed_hessian,
        cost.varying_hessian(origin),
        np.log(np.where(usable, lengths, 1.0)).sum(axis=0),
        usable.sum(axis=0, dtype=float),
        not region.is_everywhere,
        region.has_inequalities,
        cost.has_matrices,
    )


def take_survey(cost: Cost, region: Region, estimate: Estimate, probe: Probe) -> Survey:
    point, units = probe.point, probe.units
    gradient = cost.gradient(point)
    normals, values, lower, upper, multipliers = _linearize(region, estimate, point)
    lengths = np.linalg.norm(normals * units, axis=1)
    lengths[lengths == 0] = 1.0
    directions = normals * units / lengths[:, None]
    forces = np.abs(multipliers) * lengths

    # A constraint with a multiplier must hold with equality, on the side that the sign names.
    nearest = np.where(
        multipliers > 0, upper, np.where(multipliers < 0, lower, np.clip(values, lower, upper))
    )
    distances = (values - nearest) / lengths
    equalities = lower == upper
    firm = ~equalities & (forces > _FIRM * probe.force)
    held = equalities | firm
    # From afar a ball's multiplier only mirrors the method's own pull, and says nothing of the problem.
    near = norm(estimate.x - point) <= 0.5 * np.array([ball.radius for ball in region.balls])
    firm_balls = firm[len(firm) - len(region.balls) :] & near
    wanted = probe.wants_matrices
    return Survey(
        objective=cost.value(point),
        gradient=gradient,
        gradient_size=np.abs(gradient),
        reaction=multipliers @ normals,
        reaction_size=np.abs(multipliers) @ np.abs(normals),
        work=float(multipliers @ (values - nearest)),
        spread=np.abs(estimate.x - point),
        violation=np.abs(directions * distances[:, None]).max(axis=0, initial=0.0) * units,
        offset=distances[held] @ directions[held],
        weakest=float(forces[firm].min(initial=math.inf)),
        bend=float(estimate.multipliers.balls[firm_balls].sum()),
        # The agent's own x gives the more useful Hessian early on, and the same one at the end.
        hessian=cost.varying_hessian(estimate.x) if wanted else None,
        equalities=_gram(directions[equalities]) if wanted else None,
        firm=_gram(directions[firm]) if wanted else None,
    )


def _linearize(region: Region, own: Estimate, x: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The normal, value, bounds and multiplier of each constraint that matters at x, with balls last.

    A ball is linearized at the agent's own point, where its multiplier belongs.
    """
    given = own.multipliers
    tight = np.flatnonzero((given.box != 0) | (x <= region.lower) | (x >= region.upper))
    box_normals = np.zeros((len(tight), len(x)))
    box_normals[np.arange(len(tight)), tight] = 1.0
    arms = [own.x - ball.center for ball in region.balls]
    return (
        np.vstack([box_normals, region.rows, *arms]),
        np.concatenate([x[tight], region.rows @ x, [arm @ (arm / 2 + x - own.x) for arm in arms]]),
        np.concatenate([region.lower[tight], region.row_lower, [-math.inf] * len(arms)]),
        np.concatenate([region.upper[tight], region.row_upper, [0.5 * b.radius**2 for b in region.balls]]),
        np.concatenate([given.box[tight], given.rows, given.balls]),
    )


def _gram(directions: Array) -> Array | None:
    return directions.T @ directions if len(directions) else None
