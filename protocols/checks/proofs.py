"""Proofs that a consensus problem has no answer: its constraints conflict, or its cost falls for ever."""

import numpy as np

from ..arrays import Array, norm
from .base import Probe
from .census import Census, Trait
from .newton import NewtonModel, constraints_of
from .survey import Survey

_STEEP = 1e-6


def conflicts(model: NewtonModel, survey: Survey, lengths: Array) -> bool:
    """Farkas's test, which holds for convex constraints. `lengths` are ordinary distances."""
    if survey.work <= 0:
        return False
    units, held = model.units, constraints_of(survey, model)
    reaction = survey.reaction * units
    attempts = [(reaction, survey.work)]
    if held.multiplier_change(reaction) < 0.5 * survey.weakest:
        # Any multipliers of the right signs will do, and these cancel better than the method's.
        work = survey.work + float(held.undo(reaction) @ survey.offset)
        attempts.append((held.unresisted(reaction), work))
    length, size = norm(lengths / units), norm(survey.reaction_size * units)
    # Where forces of this size cancel but for `rest`, every feasible point is at least work / rest away.
    return any(
        work > length * (1e12 * max(norm(rest) - 1e-13 * size, 0.0) + 1e-8 * size) > 0
        for rest, work in attempts
    )


def downhill_ray(census: Census, model: NewtonModel, survey: Survey, slope: float) -> Array | None:
    """The flat direction along which the next wave should look for an end."""
    along = ((census.gradient + survey.tilt) * model.units) @ model.flat
    return -model.flat @ along * model.units if slope > _STEEP else None


def falls_forever(census: Census, model: NewtonModel, probe: Probe, survey: Survey, slope: float) -> bool:
    """`slope` is the relative one along flat directions."""
    if census.has(Trait.GENERAL | Trait.CURVES | Trait.OPAQUE):
        return False
    if not census.has(Trait.INEQUALITIES | Trait.KINKS):
        return slope > _STEEP or (model.is_saddle and census.varying_hessian is None)
    if probe.ray is None:
        return False
    # An indefinite cost can be flat along a ray and still have a slope that depends on the point.
    slopes = (census.gradient @ probe.ray, (survey.gradient - survey.tilt) @ probe.ray)
    return bool(max(slopes) + survey.ray_slope < -_STEEP * (census.gradient_size @ np.abs(probe.ray)))
