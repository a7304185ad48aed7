"""Methods that users write: the public base class, and its adapter to the runtime."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..local_solvers.proximal import Proximal, SplitProximal, make_proximal
from ..problems.costs import Cost
from ..problems.problem import Estimate
from ..setup.brief import Brief
from . import base
from .features import CONVEX_SETS, Feature


class AgentView:
    """What a method may know of the agent that it runs in."""

    def __init__(self, brief: Brief, cost: Cost) -> None:
        place = brief.place
        self.name = brief.name
        self.agents = place.agents
        """How many agents there are in all."""
        self.start = brief.problem.start.copy()
        self.hears = dict(place.hears)
        """The agents that send to this one, with the links' weights."""
        self.tells = list(place.tells)
        self.mixing = dict(zip(place.hears, place.mixing, strict=True))
        """Metropolis weights. What they leave of 1 is the agent's own."""
        self.settings = dict(brief.settings)
        self._cost, self._region = cost, brief.problem.region
        self._estimate = Estimate(self.start, self._region.no_multipliers())
        self._proximal: tuple[float, Proximal | SplitProximal] | None = None

    def value(self, x: Array) -> float:
        return self._cost.value(x)

    def gradient(self, x: Array) -> Array:
        """Of the smooth terms."""
        return self._cost.gradient(x).copy()

    def hessian(self, x: Array) -> Array:
        return self._cost.hessian(x).copy()

    def prox(self, v: Array, t: float) -> Array:
        """argmin f(x) + ‖x − v‖²/(2t) over the agent's constraints. The check uses its multipliers."""
        if self._proximal is None or self._proximal[0] != t:
            self._proximal = (t, make_proximal(self._cost, self._region, np.eye(len(v)) / t))
        self._estimate = self._proximal[1](v, np.zeros(len(v)), self._estimate)
        return self._estimate.x.copy()


class Method(ABC):
    """A method for consensus problems, from one agent's view. Each agent gets an instance of its own.

    The runtime carries the messages, enforces the limits, and decides when the run has converged.
    """

    name: ClassVar[str]
    settings: ClassVar[Mapping[str, float]] = {}
    """The keys of `[method]` that it reads, with their defaults."""
    needs_lockstep: ClassVar[bool] = False
    max_staleness: ClassVar[float] = 4

    def __init__(self, agent: AgentView) -> None:
        self.agent = agent

    @abstractmethod
    def start(self) -> Any:
        """The first state."""

    @abstractmethod
    def message(self, state: Any, to: str) -> ArrayLike:
        """What to tell a neighbour, always in one shape. Send state, not increments: some get lost."""

    @abstractmethod
    def step(self, state: Any, heard: Mapping[str, Array]) -> Any:
        """The next state, from the latest message of each agent in `agent.hears`."""

    def x(self, state: Any) -> ArrayLike:
        """The agent's estimate of the optimum. By default, the state itself."""
        estimate: ArrayLike = state
        return estimate


class _Adapter(base.BaseMethod[Any]):
    written: ClassVar[type[Method]]
    summary = "your own method"
    handles = Feature.COSTS | CONVEX_SETS | Feature.KINKS | Feature.PROXIMAL | Feature.NONCONVEX
    handles |= Feature.CURVES | Feature.UNEVEN | Feature.ONE_WAY
    advice = "Make sure that the method's update is right, also on a network like this one."

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self._view = AgentView(brief, cost)
        self._view.settings = dict(self.written.settings) | self._view.settings
        self._method = self.written(self._view)
        self._first = self._method.start()
        tells = list(brief.place.tells)
        self._shape = np.shape(self._method.message(self._first, tells[0])) if tells else ()

    def heard_shapes(self) -> list[tuple[int, ...]]:
        return self.from_each(*self._shape)

    def start(self) -> Any:
        return self._first

    def step(self, state: Any, heard: Sequence[Array], fresh: Sequence[bool]) -> Any:
        return self._method.step(state, dict(zip(self.brief.place.hears, map(np.copy, heard), strict=True)))

    def payloads(self, state: Any) -> Sequence[Array]:
        messages = [
            np.array(self._method.message(state, name), dtype=float) for name in self.brief.place.tells
        ]
        if any(message.shape != self._shape for message in messages):
            raise ValueError(
                f"every message of '{self.name}' must have the shape of the first, {self._shape}"
            )
        return messages

    def estimate(self, state: Any) -> Estimate:
        x, last = np.array(self._method.x(state), dtype=float), self._view._estimate
        if x.shape != (self.cost.size,):
            raise ValueError(f"x(state) of '{self.name}' has shape {x.shape}, not ({self.cost.size},)")
        return Estimate(x, last.multipliers, proximal=last.proximal)


def adapt(written: type[Method]) -> type[base.BaseMethod[Any]]:
    keys = tuple(written.settings)
    fields = {"written": written, "name": written.name, "settings": keys, "own_settings": keys}
    fields |= {"needs_lockstep": written.needs_lockstep, "max_staleness": written.max_staleness}
    return type(written.__name__, (_Adapter,), fields)
