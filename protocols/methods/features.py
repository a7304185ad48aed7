"""What a scenario can demand of a method."""

import enum
from collections.abc import Sequence

from ..problems.costs import is_curved, seems_convex
from ..problems.likelihoods import Likelihood
from ..problems.terms import Absolute, Custom, has_models
from ..problems.wide import MOST_DENSE, is_wide
from ..setup.brief import Brief


class Feature(enum.Flag):
    COSTS = enum.auto()
    EQUALITIES = enum.auto()
    INEQUALITIES = enum.auto()
    CURVES = enum.auto()
    KINKS = enum.auto()
    PROXIMAL = enum.auto()
    NONCONVEX = enum.auto()
    UNEVEN = enum.auto()
    ONE_WAY = enum.auto()
    WIDE = enum.auto()
    MODELS = enum.auto()
    FLAT = enum.auto()
    """This and the next two rule out no method. They guide `auto`."""
    OWN_ROWS = enum.auto()
    LIKELIHOOD = enum.auto()


CONVEX_SETS = Feature.EQUALITIES | Feature.INEQUALITIES

# From what most methods take to what fewest do.
DESCRIPTIONS = {
    Feature.COSTS: "a cost",
    Feature.EQUALITIES: "linear equalities",
    Feature.INEQUALITIES: "bounds, balls or inequalities",
    Feature.CURVES: "a nonlinear constraint",
    Feature.KINKS: "an l1 cost",
    Feature.PROXIMAL: "a cost given by its proximal step",
    Feature.NONCONVEX: "a cost that is not convex",
    Feature.UNEVEN: "a link with unequal weights on its two directions",
    Feature.ONE_WAY: "a one-way link",
    Feature.WIDE: f"more than {MOST_DENSE:,} variables",
    Feature.MODELS: "a model with sparse derivatives",
}


def demands(briefs: Sequence[Brief]) -> dict[Feature, str]:
    """Each feature of the scenario, with the first agent that has it."""
    found: dict[Feature, str] = {}
    for brief in briefs:
        terms, region, place = brief.problem.terms, brief.problem.region, brief.place
        is_one_way = place.hears.keys() != place.tells.keys()
        present = {
            Feature.COSTS: bool(terms),
            Feature.EQUALITIES: region.equalities.any(),
            Feature.INEQUALITIES: region.has_inequalities,
            Feature.CURVES: bool(region.curves),
            Feature.KINKS: any(isinstance(term, Absolute) for term in terms),
            Feature.PROXIMAL: any(isinstance(term, Custom) and not term.is_smooth for term in terms),
            Feature.NONCONVEX: Feature.NONCONVEX not in found
            and not seems_convex(terms, brief.problem.start),
            Feature.UNEVEN: not is_one_way and place.hears != place.tells,
            Feature.ONE_WAY: is_one_way,
            Feature.WIDE: is_wide(brief.problem),
            Feature.MODELS: has_models(terms),
            Feature.FLAT: not is_curved(terms),
            Feature.OWN_ROWS: len(region.row_lower) > 0,
            Feature.LIKELIHOOD: any(isinstance(term, Likelihood) for term in terms),
        }
        for feature, holds in present.items():
            if holds or feature in Feature(brief.hidden_features):
                found.setdefault(feature, brief.name)
    return found
