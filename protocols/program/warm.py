"""A sample of a live network, begun from the answer to the one before.

One wave finds out how much still holds at every agent. If only linear costs and right-hand sides have
changed, that is everything: the tree's borders, the scales and the factors. Otherwise the program is
prepared anew, and only the point carries over. What is kept serves as a guess and no more: the verdict
rests on an examination against this sample's data.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ..matrices import Matrix, is_equal
from ..methods.interior_point.active_set import Guess, settle
from ..methods.interior_point.polish import Polisher
from ..methods.interior_point.solver import Pace
from ..problems.form import Point
from ..problems.problem import Estimate
from ..problems.standard_form import StandardForm
from ..stopping.examiner import Examiner, Finding
from ..stopping.site import Site, visit
from ..tree.joint import Factors, Trait
from ..tree.waves import Task
from .host import Host
from .kept import Kept
from .preparation import Prepared, prepare

# A newcomer's start counts only for variables of which nobody has an answer.
_UNINFORMED = 1e-6


class Solved(NamedTuple):
    sample: int
    lineup: int
    prepared: Prepared
    site: Site
    guess: Guess
    estimate: Estimate
    """The same point in the user's coordinates, which outlive a change of the form."""


class WarmStart:
    def __init__(self, host: Host, kept: Kept) -> None:
        self._host, self._kept = host, kept
        self.guess: Guess | None = None
        self._basis: Site | None = None
        """An earlier site with the same matrices."""

    def prepare(self) -> Task[Prepared]:
        host, last, problem = self._host, self._kept.last, self._host.solver.brief.problem
        sample, is_reusable, has_same_bounds = 0, False, False
        if last is not None and last.lineup == self._kept.lineup and last.prepared.centring is None:
            earlier, sample = last.prepared, last.sample
            form = StandardForm(
                problem, host.solver.cost, earlier.joint.borders.size, host.brief.place.agents
            )
            is_reusable = form.is_quadratic and _has_matrices_of(form, last.site)
            old, new = earlier.form.problem.region, problem.region
            has_same_bounds = is_equal(old.lower, new.lower) and is_equal(old.upper, new.upper)
        facts = [
            sample,
            -sample,
            not is_reusable,
            not has_same_bounds,
            last is not None,
            self._kept.has_new_start,
        ]
        _, (newest, oldest, is_changed, has_moved, is_known, is_cold) = yield from host.waves.reduce(
            maxima=facts
        )
        holds = newest == -oldest and not (is_changed or is_cold)
        if holds and not has_moved:
            joint = dataclasses.replace(earlier.joint, form=form, waves=host.waves)
            self._prepared = dataclasses.replace(earlier, joint=joint, form=form)
        else:
            self._prepared = yield from prepare(host)
        if holds and self._prepared.centring is None:
            assert last is not None
            self.guess, self._basis = last.guess, last.site
        elif is_known and not is_cold:
            self.guess = yield from self._pieced_together(None if last is None else last.estimate)
        return self._prepared

    def attempt(self, examiner: Examiner, pace: Pace) -> Task[Finding | None]:
        """Newton's method from the guess. None, or a finding that does not pass, leaves it to the path."""
        joint, guess, site = self._prepared.joint, self.guess, self._basis
        if guess is None:
            return None
        self.guess = guess._replace(factors=None)
        if joint.has(Trait.NONLINEAR):
            yield from pace.step(guess.point.x, 1.0)
        else:
            site = site or (yield from visit(joint, guess.point, 0.0, None, 0.0, examiner.tolerance))
            examiner.scales, examiner.reach, sizes = site.scales, site.distance, (site.length, site.force)
            guess = guess._replace(factors=self._carried(guess.factors, sizes))
            if (guess := (yield from settle(joint, guess, site.hessian, site.scales, sizes, pace))) is None:
                return None
        polisher = Polisher(joint, examiner)
        yield from polisher.run(*guess)
        if polisher.finding is not None and polisher.finding.active is guess.active:
            self.guess = guess
        return polisher.finding

    def keep(self, finding: Finding, site: Site, estimate: Estimate) -> None:
        """Of a point that has passed."""
        kept, guess = self._kept, self.guess
        active = self._active(finding.point) if finding.active is None else finding.active
        factors = guess.factors if guess is not None and guess.active is active else None
        guess = Guess(finding.point, active, factors)
        kept.last = Solved(kept.sample, kept.lineup, self._prepared, site, guess, estimate)

    def _carried(self, factors: Factors | None, sizes: tuple[float, float]) -> Factors | None:
        if factors is None or not factors.suits(*sizes):
            return None
        factors.model.system.carry_over(self._prepared.joint.unknowns)
        return factors

    def _active(self, point: Point) -> np.ndarray:
        return np.asarray((point.y > 0) | ~self._prepared.form.is_inequality)

    def _pieced_together(self, estimate: Estimate | None) -> Task[Guess]:
        """One point from what each agent last had. What several hold takes their mean."""
        prepared, form = self._prepared, self._prepared.form
        own, parts = len(prepared.start), np.zeros((2, prepared.joint.unknowns.size))
        parts[0, :own], parts[1, :own], parts[1, form.size :] = prepared.start, _UNINFORMED, _UNINFORMED
        if estimate is not None and len(estimate.multipliers.balls) == len(form.problem.region.balls):
            x = estimate.x if prepared.centring is None else prepared.centring.centred(estimate.x)
            coupling = np.zeros(0) if estimate.coupling is None else estimate.coupling
            parts[0] = np.concatenate(form.point_of(structs.replace(estimate, x=x), x, coupling, 0 * x))
            parts[1] /= _UNINFORMED
        parts[0] *= parts[1]
        (total, weights), _ = yield from prepared.joint.unknowns.share(parts)
        x, y = np.split(total / np.where(weights > 0, weights, 1.0), [form.size])
        point = Point(form.variables_of(x), y)
        return Guess(point, self._active(point))


def _has_matrices_of(form: StandardForm, site: Site) -> bool:
    if not is_equal(form.is_inequality, site.joint.form.is_inequality) or form.size != len(site.point.x):
        return False
    matrices: tuple[Matrix, Matrix] = form.hessian(site.point), form.jacobian(site.point.x)
    return all(map(is_equal, matrices, (site.hessian, site.values.jacobian)))
