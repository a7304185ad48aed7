"""One agent's numerical side: its method's state, and its answers to the leader's checks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .brief import Brief
from .checks.survey import take_census, take_survey
from .messages import Order, Tally
from .methods import METHODS
from .model.costs import Cost
from .model.quadratic import require_feasible

# Squares and products of anything smaller still fit a float.
_HUGE = 1e100


class Solver:
    def __init__(self, brief: Brief) -> None:
        self._problem = problem = brief.problem
        self._cost = Cost(problem.terms, problem.size)
        self.method = METHODS[brief.method](brief, self._cost)
        self._state: Any = None
        self.payloads: Sequence[Array | None] = [None] * len(brief.place.tells)
        self.x = self.checked_x = problem.start
        self.steps = 0

    @property
    def has_started(self) -> bool:
        return self._state is not None

    def tune(self, tuning: Array) -> None:
        self.method.tune(tuning)
        if self._state is None:
            self._state = self.method.start()
            self.payloads = self.method.payloads(self._state)

    def step(self, heard: Sequence[Array], fresh: Sequence[bool]) -> bool:
        """Take one step, unless it blows up: then keep the last sound state and return False."""
        state = self.method.step(self._state, heard, fresh)
        x, payloads = self.method.estimate(state).x, self.method.payloads(state)
        if not all(np.abs(values).max() < _HUGE for values in (x, *payloads)):
            return False
        self._state, self.x, self.payloads = state, x, payloads
        self.steps += 1
        return True

    def tally(self, order: Order | None) -> Tally:
        region = self._problem.region
        if order is None:
            require_feasible(region)
            census = take_census(self._cost, region)
            if not all(
                a is None or np.abs(a).max() < _HUGE**2
                for a in (census.gradient, census.fixed_hessian, census.varying_hessian)
            ):
                raise OverflowError("its cost holds numbers too large to compute with")
            return Tally(census, self.method.gauges(None), 0)
        self.checked_x = self.x
        estimate = self.method.estimate(self._state)
        survey = None if order.probe is None else take_survey(self._cost, region, estimate, order.probe)
        return Tally(survey, self.method.gauges(self._state), self.steps)
