"""What the forms of ADMM share: the local solve, the penalty, and the gauges that set it."""

from abc import abstractmethod
from typing import ClassVar, Protocol, TypeVar

import numpy as np

from ...arrays import Array
from ...problems.costs import Cost, seems_convex
from ...problems.problem import Estimate
from ...setup.brief import Brief
from ..base import BaseMethod, Tuner
from ..features import CONVEX_SETS, Feature
from .landscape import make_surveyor
from .local import make_local
from .penalty import RELAXATION, PenaltyTuner, pack_tuning, unpack_tuning


class _HasMultipliers(Protocol):
    @property
    def estimate(self) -> Estimate: ...

    @property
    def multipliers(self) -> Array:
        """One row for each link."""


State = TypeVar("State", bound=_HasMultipliers)


class Splitting(BaseMethod[State]):
    kinds: ClassVar[tuple[str, ...]] = ("consensus", "coupled")
    handles = Feature.COSTS | CONVEX_SETS | Feature.KINKS | Feature.PROXIMAL | Feature.UNEVEN
    settings = ("penalty",)
    max_staleness = 100
    is_affine_invariant = True
    advice = "Make sure that the problem has a minimum. If you set method.penalty, leave it out."

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self.local = make_local(brief, cost)
        self.observer = self._surveyor = make_surveyor(brief.problem, cost)
        self.may_be_concave = Feature.NONCONVEX in self.handles and (
            bool(self.region.curves) or not seems_convex(brief.problem.terms, brief.problem.start)
        )
        self._gauged: State | None = None

    @property
    @abstractmethod
    def links(self) -> int:
        """How many times the penalty enters the local solve."""

    @abstractmethod
    def penalty_share(self) -> float:
        """The penalty, as a multiple of the total Hessian."""

    def gauges(self, state: State | None) -> Array:
        before, self._gauged = self._gauged, state
        gauges = np.zeros((3, self.local.size))
        estimate = self.local.start(self.may_be_concave) if state is None else state.estimate
        gauges[2] = self.local.concavity(estimate, self.may_be_concave) / self.links
        if before is not None and state is not None:
            gauges[0] = np.abs(self.local.shared(state.estimate) - self.local.shared(before.estimate))
            gauges[1] = np.abs(state.multipliers - before.multipliers).max(axis=0, initial=0.0)
        return gauges

    def tuner(self) -> Tuner:
        if (chosen := self.brief.settings.get("penalty")) is None:
            return PenaltyTuner(self._surveyor.landscape, self.penalty_share())
        tuning = pack_tuning(np.full(self.local.size, chosen), RELAXATION)
        return lambda _, reading: tuning if reading is None else None

    def tune(self, tuning: Array) -> None:
        self.penalty, self.relaxation = unpack_tuning(tuning)
        self.local.tune(self.links * (np.diag(self.penalty) if self.penalty.ndim == 1 else self.penalty))

    def estimate(self, state: State) -> Estimate:
        return state.estimate
