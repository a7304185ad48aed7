"""One agent's numerical state: the method that steps by itself, if any, and the point that it has reached."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import structs

from ..arrays import Array
from ..errors import UndefinedError, WireError
from ..local_solvers.polyhedral import NoSolutionError
from ..methods import find_method
from ..methods.base import BaseMethod
from ..methods.stepped import Stepped
from ..problems.centring import Centring
from ..problems.costs import Cost
from ..problems.custom import Code
from ..problems.problem import Estimate, Problem
from ..setup.brief import Brief
from ..wire import codec
from .memory import Memory

# Squares and products of anything smaller still fit a float.
_HUGE = 1e100
_DOUBLE = np.dtype("<f8")


class Solver:
    """Of a run's method and its reserve, at most one steps by itself. The other is the interior point."""

    def __init__(self, brief: Brief, code: Code, memory: Memory | None = None) -> None:
        kinds = [find_method(name, code) for name in (brief.method, brief.reserve) if name]
        self.running = (
            brief.reserve if memory is not None and memory.method == brief.reserve else brief.method
        )
        """The name of the method that has the run."""
        self._carried = None if memory is None else memory.state
        self.is_resumed = memory is not None and kinds[0].recovers != "nothing"
        if memory is not None and self.is_resumed:
            brief = structs.replace(brief, problem=structs.replace(brief.problem, start=memory.x))
        self.brief, self.code = brief, code
        self.cost = Cost(brief.problem.terms, brief.problem.size, code)
        forms = (kind.form_for(brief.problem) for kind in kinds if issubclass(kind, BaseMethod))
        self._kind = next(forms, None)
        self.method: BaseMethod[Any] | None = None
        self.set_problem(brief.problem, self.cost, None)
        self.shapes = [()] * len(brief.place.hears) if self.method is None else self.method.heard_shapes()
        self._heard: Any = [np.zeros(shape) for shape in self.shapes]
        """The latest payloads: a list or, for a method that would stack them anyway, perhaps that stack."""
        self._stack: tuple[int, ...] | None = None
        if isinstance(self.method, Stepped) and self.shapes:
            self._stack = (len(self.shapes), *self.shapes[0])
        self._fresh, self._all_fresh = [False] * len(self.shapes), [True] * len(self.shapes)
        self.state: Any = None
        self.payloads: Sequence[Array | None] = [None] * len(brief.place.tells)
        self.peak = np.zeros(brief.problem.size)
        """The largest that the subgradients of proximal terms have been."""
        self.steps = 0

    def set_problem(self, problem: Problem, cost: Cost, centring: Centring | None) -> None:
        """What the method is to run on. With a `centring`, its x is not the user's."""
        self._centring = centring
        self.own = Estimate(problem.start, problem.region.no_multipliers())
        """The estimate in the method's coordinates."""
        if self._kind is not None:
            self.method = self._kind(structs.replace(self.brief, problem=problem.densified()), cost)

    @property
    def estimate(self) -> Estimate:
        if self._centring is None:
            return self.own
        return structs.replace(self.own, x=self._centring.restored(self.own.x))

    def centred(self, centring: Centring | None) -> Estimate:
        """The estimate in the coordinates of the stopping rule."""
        if centring is None or self._centring is not None:
            return self.own
        return structs.replace(self.own, x=centring.centred(self.own.x))

    def place(self, estimate: Estimate) -> None:
        """Take up a point of the interior-point method, in the user's coordinates."""
        self.own, self._centring = estimate, None

    @property
    def has_started(self) -> bool:
        return self.state is not None

    def tune(self, tuning: Array) -> None:
        assert self.method is not None
        self.method.tune(tuning)
        if self.state is None and not self._adopt(self._first_state(self.method)):
            raise UndefinedError("its cost is not finite at its start; give it another start")

    def stop(self) -> None:
        self.state, self._carried, self.payloads = None, None, [None] * len(self.payloads)

    def saved_state(self) -> bytes | None:
        if self.state is None or self.method is None or self.method.recovers != "state":
            return self._carried
        return codec.encode(self.state)

    def _first_state(self, method: BaseMethod[Any]) -> Any:
        state = method.start()
        if self._carried is not None and method.recovers == "state":
            # A state that another release laid out differently is dropped, and x alone carries over.
            with contextlib.suppress(WireError):
                return codec.decode(self._carried, type(state))
        return state

    def hear(self, index: int, payload: Array) -> None:
        if isinstance(self._heard, np.ndarray):
            self._heard = list(self._heard)
        self._heard[index] = payload.reshape(self.shapes[index])
        self._fresh[index] = True

    def _split(self, news: Array) -> list[Array]:
        parts, start = [], 0
        for shape in self.shapes:
            end = start + math.prod(shape)
            parts.append(news[start:end].reshape(shape))
            start = end
        return parts

    def step(self, news: Array | None = None) -> bool:
        """Take one step, unless it blows up: then keep the last sound state and return False.

        `news` has a payload from every neighbour, end to end, and stands for as many calls of `hear`.
        """
        assert self.method is not None
        if news is None:
            fresh, self._fresh = self._fresh, [False] * len(self._fresh)
        else:
            fresh, self._fresh = self._all_fresh, [False] * len(self._fresh)
            self._heard = self._split(news) if self._stack is None else news.reshape(self._stack)
        try:
            sound = self._adopt(self.method.step(self.state, self._heard, fresh))
        except (np.linalg.LinAlgError, NoSolutionError):
            return False
        self.steps += sound
        return sound

    def _adopt(self, state: Any) -> bool:
        assert self.method is not None
        estimate, payloads = self.method.estimate(state), []
        size, last, flat = estimate.x.dot(estimate.x), None, estimate.x
        for values in self.method.payloads(state):
            if values is not last:
                last, flat = values, values.astype(_DOUBLE, copy=False).ravel()
                size += flat.dot(flat)
            payloads.append(flat)
        if not size < _HUGE**2:
            return False
        self.state, self.own, self.payloads = state, estimate, payloads
        for _, subgradient in estimate.proximal:
            self.peak = np.maximum(self.peak, np.abs(subgradient))
        return True
