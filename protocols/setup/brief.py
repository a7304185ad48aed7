"""Everything that one agent is told before a run starts."""

from typing import Literal

from msgspec import Struct, field

from ..arrays import Array, Indices
from ..problems.problem import Problem

Spans = dict[str, tuple[int, int]]
"""Where each named variable starts and ends in an agent's x."""


class RunSettings(Struct, frozen=True, array_like=True):
    timing: Literal["async", "lockstep"] = "async"
    tolerance: float = 1e-8
    max_steps: int | None = None
    max_seconds: float | None = None
    max_staleness: float | None = None
    lost_after: float = 30.0
    seed: int = 0
    on_loss: Literal["stop", "continue"] = "stop"
    max_restarts: int = 5

    @property
    def grace(self) -> float:
        """How long the last wave gets after `max_seconds`. On a dead network it would never return."""
        return 1 + (self.max_seconds or 0) / 10


class FaultSettings(Struct, frozen=True, array_like=True):
    loss: float = 0.0
    duplicate: float = 0.0
    skip: float = 0.0
    delay_seconds: tuple[float, float] = (0.0, 0.0)


class Place(Struct, frozen=True, array_like=True):
    """An agent's place in the graph, and in the two trees that carry the stopping checks.

    Orders spread from the leader along `informs`, and tallies return to it along `reports_to`.
    """

    index: int
    hears: dict[str, float]
    """The agents that send to this one, with the links' weights, in the scenario's order."""
    tells: dict[str, float]
    mixing: list[float]
    """The Metropolis weight of each agent in `hears`."""
    informs: list[str]
    reports_to: str | None
    collects: list[str]
    agents: int
    is_two_way: bool
    """Whether every link of the whole graph is."""
    depth: int
    """The most links between the leader and any agent, in either direction."""
    mean_degree: float
    gap: float
    """One minus the second eigenvalue of the graph's random walk."""
    border: int = 0
    """Where agents share in part: the most shared variables that a message to or from this one concerns."""


class Graph(Struct, frozen=True, array_like=True):
    names: list[str]
    arcs: list[tuple[int, int, float]]
    """Sender, receiver and weight."""
    shared: list[Indices] = []
    """Where agents share in part and may come and go: the numbers of each one's shared variables."""


class Brief(Struct, frozen=True, array_like=True):
    name: str
    problem: Problem
    place: Place
    method: str
    settings: dict[str, float]
    state: dict[str, Array]
    """Initial values other than x, by the paper's letters."""
    step_seconds: float
    run: RunSettings
    faults: FaultSettings
    common_terms: int = 0
    """How many of the last terms are this agent's share of the common cost."""
    graph: Graph | None = None
    """Given only in a live network, or if the run is to go on without lost agents."""
    hidden_features: int = 0
    """What the part of the problem that only the node has demands of a method."""
    variables: Spans = field(default_factory=dict)
    reserve: str = ""
    """The method that takes over if `auto`'s first choice stalls or blows up."""

    @property
    def shared_variables(self) -> Spans:
        shared = set(self.problem.sharing.places.tolist())
        return {name: span for name, span in self.variables.items() if span[0] in shared}
