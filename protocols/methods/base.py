"""What a method must provide. It is written once, from one agent's view."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problems.costs import Cost
from ..problems.problem import Estimate, Problem
from ..setup.brief import Brief
from ..setup.model import Model
from .features import Feature

State = TypeVar("State")


class Reading(NamedTuple):
    """What the last check found, for tuners and for the watchdog."""

    residual: float
    distance: float
    """The error, in units that stay the same through the run."""
    size: float
    """How large the agents' values are, in the same units."""


class Observer:
    """Sums over all agents that a tuner needs beyond the gauges. They ride on the checks' waves."""

    def census(self) -> Any:
        """Before the first step."""

    def merge(self, own: Any, branch: Any) -> Any:
        """`branch` is as it came off the wire."""

    def begin(self, census: Any) -> None:
        """At the leader, as are `question` and `read`."""

    def question(self, own: Estimate, steps: int) -> Any:
        """What the leader wants to know next."""

    def answer(self, own: Estimate, x: Array, coupling: Array, question: Any) -> Any:
        """`x` and `coupling` are the point that is being checked."""

    def read(self, answer: Any) -> None: ...


Tuner = Callable[[Array, Reading | None], Array | None]
"""The leader's part: from the gauges and the last reading to new parameters for every agent, if any.

The first call has no reading, comes before the first step, and must give parameters.
"""


@dataclass
class Plan:
    """The agents' briefs, and what the user should be told about them."""

    briefs: list[Brief]
    warnings: list[str] = field(default_factory=list)
    reason: str = ""
    """Why this method runs."""
    error_bound: float | None = None
    """How far regularization can move the answer."""
    model: Model | None = None
    roster: list[Brief] = field(default_factory=list)
    """If some agents are absent: the briefs of all, as if none were."""
    absent: list[str] = field(default_factory=list)
    obstacle: str | None = None
    """Why those who are present cannot solve it. `briefs` are then the roster's."""

    def require_connected(self) -> None:
        if self.obstacle is not None:
            raise InputError(self.obstacle)


class MethodSpec:
    """What is known of a method before it runs."""

    name: ClassVar[str]
    summary: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ("consensus",)
    """The families that it is for. None named: all."""
    handles: ClassVar[Feature]
    settings: ClassVar[tuple[str, ...]] = ()
    """The keys of `[method]` that it reads."""
    own_settings: ClassVar[tuple[str, ...]] = ()
    """Those that an agent may set for itself."""
    needs_lockstep: ClassVar[bool] = False
    recovers: ClassVar[Literal["state", "x", "nothing"]] = "x"
    """What survives a restart. Only a method that rests on no conserved sum can go on from any state."""
    is_exact: ClassVar[bool] = True
    """False if it cannot be expected to reach a tight tolerance."""
    advice: ClassVar[str] = "Try a smaller method.step, or leave it out."
    """What to try when it diverges or stalls."""

    @classmethod
    def state_sizes(cls, brief: Brief) -> Mapping[str, int]:
        """The keys of an agent's `state` that it reads, with their lengths."""
        return {}

    @classmethod
    def prepare(cls, plan: Plan) -> None:
        """Complete the plan, or raise InputError if the user's settings cannot work."""


class BaseMethod(MethodSpec, ABC, Generic[State]):
    """A method in which each agent steps by itself, from its neighbours' latest payloads."""

    is_affine_invariant: ClassVar[bool] = False
    """Whether it may run on centred data. The others must take the very steps of their equations."""
    max_staleness: float = 4
    pace = 1
    """How many steps one update of the method takes."""

    def __init__(self, brief: Brief, cost: Cost) -> None:
        self.brief = brief
        self.cost = cost
        self.region = brief.problem.region
        self.observer = Observer()
        self.is_lockstep = brief.run.timing == "lockstep"

    @classmethod
    def form_for(cls, problem: Problem) -> "type[BaseMethod[Any]]":
        """The class that takes the steps, if some family needs a form of its own under the same name."""
        return cls

    def initial(self, key: str) -> Array:
        return self.brief.state.get(key, np.zeros(self.state_sizes(self.brief)[key]))

    def in_use(self) -> dict[str, float]:
        """Its settings as they are now, for the result."""
        return dict(self.brief.settings)

    def gauges(self, state: State | None) -> Array:
        """Numbers for the tuner, which gets their maximum over the agents. No state: before the start."""
        return np.zeros(0)

    def tuner(self) -> Tuner:
        """By default, every agent gets the largest gauges once, before it starts."""
        return lambda gauges, reading: gauges if reading is None else None

    @property
    def has_fixed_settings(self) -> bool:
        """Whether the user has fixed what its tuner would otherwise have to look after closely."""
        return False

    def tune(self, tuning: Array) -> None:
        """Take up the tuner's parameters."""

    @abstractmethod
    def heard_shapes(self) -> list[tuple[int, ...]]:
        """The shape of the payload from each agent in `place.hears`."""

    @abstractmethod
    def start(self) -> State: ...

    @abstractmethod
    def step(self, state: State, heard: Sequence[Array], fresh: Sequence[bool]) -> State:
        """One update from the latest payload of each agent in `place.hears`, and whether it is new."""

    @abstractmethod
    def payloads(self, state: State) -> Sequence[Array]:
        """What to say to each agent in `place.tells`."""

    @abstractmethod
    def estimate(self, state: State) -> Estimate: ...

    def from_each(self, *shape: int) -> list[tuple[int, ...]]:
        return [shape] * len(self.brief.place.hears)

    def to_all(self, payload: Array) -> list[Array]:
        return [payload] * len(self.brief.place.tells)
