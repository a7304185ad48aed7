"""What a method must provide. It is written once, from one agent's view."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from ..arrays import Array
from ..brief import Brief
from ..checks.judge import Judge
from ..model.costs import Cost
from ..model.problem import Estimate

State = TypeVar("State")


class Tuner(Protocol):
    """The leader's part in a method that sets its own parameters."""

    def __call__(self, gauges: Array) -> Array | None:
        """New parameters for every agent, if any. The first call comes before the first step."""


class Method(ABC, Generic[State]):
    name: ClassVar[str]
    settings: ClassVar[tuple[str, ...]] = ()
    """The keys of `[method]` that it reads."""
    own_settings: ClassVar[tuple[str, ...]] = ()
    """Those that an agent may set for itself."""
    letters: ClassVar[tuple[str, ...]] = ()
    """The keys of an agent's `state` that it reads."""
    max_staleness: ClassVar[float]
    advice: ClassVar[str]
    """What to try when it diverges or stalls."""

    def __init__(self, brief: Brief, cost: Cost) -> None:
        self.brief = brief
        self.cost = cost
        self.region = brief.problem.region

    @classmethod
    def objection(cls, briefs: Sequence[Brief]) -> str | None:
        """Why the method cannot solve this problem, if it cannot."""
        if any(brief.place.hears != brief.place.tells for brief in briefs):
            return "it needs every link to be two-way, with one weight"
        return None

    @classmethod
    def mistake(cls, briefs: Sequence[Brief]) -> str | None:
        """What is wrong with the user's settings or initial values, if anything."""
        return None

    def gauges(self, state: State | None) -> Array:
        """Numbers for the tuner, which gets their maximum over the agents. No state: before the start."""
        return np.zeros(0)

    def tuner(self, judge: Judge) -> Tuner:
        """By default, every agent gets the largest gauges once, before it starts."""
        first = iter([True])
        return lambda gauges: gauges if next(first, False) else None

    @abstractmethod
    def tune(self, tuning: Array) -> None:
        """Take up the tuner's parameters."""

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
