"""Which methods can solve a scenario, which of them `auto` takes, and which it keeps in reserve."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import LARGE, NOISE
from ..problems.blocks import block_rows
from ..problems.costs import Cost, is_curved
from ..problems.terms import Absolute, Custom
from ..setup.brief import Brief
from . import METHODS
from .base import BaseMethod, MethodSpec
from .baselines.block_momentum import BlockMomentum
from .features import DESCRIPTIONS, Feature, demands
from .interior_point import InteriorPoint
from .papers.block_gradient import BlockGradientDescent

# Up to the first condition number, plain descent needs few enough steps to be worth its freedom from
# lockstep. Beyond the second, momentum needs thousands.
_WELL_CONDITIONED, _ILL_CONDITIONED = 30, 1e5
# The Schur complements of a block problem are dense in its shared variables.
_MOST_SHARED = 5_000


class Pick(NamedTuple):
    method: type[MethodSpec]
    reason: str
    reserve: type[MethodSpec] | None = None
    """What takes over if it stalls or blows up."""


class Choice:
    def __init__(self, briefs: Sequence[Brief]) -> None:
        self._briefs, self._problem = briefs, briefs[0].problem
        self._demands = demands(briefs)

    def objection(self, method: type[MethodSpec]) -> str | None:
        """Why a method cannot solve the scenario, if it cannot."""
        if method.kinds and self._problem.kind not in method.kinds:
            return f"it is not for {self._problem.kind} problems"
        handles = method.handles
        if self._problem.coupling is not None and issubclass(method, BaseMethod):
            # Agreeing on a price finds only the optimum of a convex problem.
            handles &= ~(Feature.NONCONVEX | Feature.CURVES)
        for feature, name in self._demands.items():
            if feature in DESCRIPTIONS and feature not in handles:
                return f"agent '{name}' has {DESCRIPTIONS[feature]}"
        return None

    def able(self) -> list[type[MethodSpec]]:
        return [method for method in METHODS.values() if self.objection(method) is None]

    def automatic(self, settings: Collection[str]) -> Pick:
        """Given the keys that the user has set. Some method must be able."""
        if block_rows(self._problem.terms) is not None:
            return self._for_blocks(settings)
        able = self.able()
        stepping = next((method for method in able if method is not InteriorPoint), None)
        if stepping is not None and set(settings) & set(stepping.settings):
            return Pick(stepping, "you gave settings of this method")
        hardship = self._hardship()
        if stepping is None or (hardship and InteriorPoint in able):
            is_small = all(brief.problem.size <= LARGE for brief in self._briefs)
            reason = hardship or self._demanded(*reversed(DESCRIPTIONS))
            return Pick(InteriorPoint, reason, stepping if is_small else None)
        reason = self._demanded(Feature.WIDE, Feature.ONE_WAY, Feature.CURVES, Feature.NONCONVEX)
        reserve = InteriorPoint if InteriorPoint in able else None
        return Pick(stepping, reason or "the problem is convex and every link is two-way", reserve)

    def _demanded(self, *features: Feature) -> str:
        found = (feature for feature in features if feature in self._demands and feature in DESCRIPTIONS)
        return next((f"agent '{self._demands[each]}' has {DESCRIPTIONS[each]}" for each in found), "")

    def _hardship(self) -> str:
        """What ADMM is slow or unsure on, if the problem has any of it."""
        briefs, sharing = self._briefs, self._problem.sharing
        if reason := self._demanded(Feature.MODELS, Feature.CURVES, Feature.NONCONVEX):
            return reason
        if name := self._demands.get(Feature.LIKELIHOOD):
            return f"agent '{name}' has a regression model that Newton's method fits in a few passes"
        has_corners = {Feature.EQUALITIES, Feature.INEQUALITIES, Feature.KINKS} & set(self._demands)
        if Feature.WIDE in self._demands:
            return self._demanded(Feature.WIDE) if has_corners or not sharing.is_total else ""
        if self._problem.kind == "partitioned":
            return _partitioned_hardship(briefs)
        flat = [brief.name for brief in briefs if _is_flat(brief)]
        if flat and not sharing.is_total:
            return f"agent '{flat[0]}' has variables whose cost is linear"
        if len(flat) == len(briefs) and has_corners:
            return "the cost is linear in some variables"
        # Every agent has the common rows, so only those who have others count.
        rows = {
            (region.rows.shape, float(abs(region.rows).sum()))
            for region in (b.problem.region for b in briefs)
        }
        hidden = sum(Feature.OWN_ROWS in Feature(brief.hidden_features) for brief in briefs)
        spread = sum(shape[0] > 0 for shape, _ in rows) + hidden
        return "the constraints are spread over several agents" if sharing.is_total and spread > 1 else ""

    def _for_blocks(self, settings: Collection[str]) -> Pick:
        rows = block_rows(self._problem.terms)
        assert rows is not None
        if reason := self._demanded(Feature.MODELS, Feature.CURVES):
            return Pick(InteriorPoint, reason)
        if set(settings) & set(BlockGradientDescent.settings):
            return Pick(BlockGradientDescent, "you gave settings of this method")
        shared = sum(float(np.sum(1 / brief.problem.sharing.holders)) for brief in self._briefs)
        reserve, condition = InteriorPoint if shared <= _MOST_SHARED else None, rows.spectrum.condition
        if condition <= _WELL_CONDITIONED:
            reason = f"Q's condition number, {condition:.3g}, is small enough for plain descent"
            return Pick(BlockGradientDescent, reason, reserve)
        if reserve is not None and rows.scaled_spectrum.condition > _ILL_CONDITIONED:
            return Pick(reserve, f"Q's condition number is {condition:.3g}, so any descent would be slow")
        return Pick(
            BlockMomentum, f"Q's condition number is {condition:.3g}, so plain descent would be slow", reserve
        )


def _partitioned_hardship(briefs: Sequence[Brief]) -> str:
    """A shared variable needs curvature at only one of its holders, so copies without a cost do no harm."""
    if large := next((brief for brief in briefs if brief.problem.size > LARGE), None):
        return f"agent '{large.name}' has more than {LARGE} variables"
    masks, curved = [_curved_variables(brief) for brief in briefs], set()
    for brief, mask in zip(briefs, masks, strict=True):
        sharing = brief.problem.sharing
        curved.update(sharing.numbers[mask[sharing.places]].tolist())
    for brief, mask in zip(briefs, masks, strict=True):
        sharing = brief.problem.sharing
        mask[sharing.places] = [number in curved for number in sharing.numbers.tolist()]
        # Of an agent with a file of its own, it is not known which variables are the flat ones.
        if not mask.all() or Feature.FLAT in Feature(brief.hidden_features):
            return f"agent '{brief.name}' has variables whose cost is linear"
    return ""


def _curved_variables(brief: Brief) -> np.ndarray:
    """A term that is not quadratic counts as curved in all of them."""
    size, terms = brief.problem.size, [term for term in brief.problem.terms if not isinstance(term, Absolute)]
    if brief.hidden_features:
        return np.full(size, not _is_flat(brief))
    if (
        any(isinstance(term, Custom) for term in terms)
        or not (cost := Cost(list(terms), size, {})).is_quadratic
    ):
        return np.ones(size, bool)
    diagonal = np.diagonal(cost.hessian(brief.problem.start))
    return np.asarray(diagonal > NOISE * diagonal.max())


def _is_flat(brief: Brief) -> bool:
    if brief.hidden_features and Feature.FLAT not in Feature(brief.hidden_features):
        return False
    return not is_curved(brief.problem.terms)
