"""What the common program needs of the agent that it runs in."""

from dataclasses import dataclass
from typing import Protocol

from ..agent.solver import Solver
from ..arrays import Array
from ..problems.problem import Estimate
from ..setup.brief import Brief
from ..tree.waves import Task, Waves
from ..wire.messages import Ending
from ..wire.results import Answer
from .kept import Kept


@dataclass
class Outcome:
    """The agent's part of the last point checked. It is set before the wave on which a verdict rests."""

    estimate: Estimate
    answer: Answer
    ray: Estimate | None = None


class Host(Protocol):
    brief: Brief
    solver: Solver
    waves: Waves
    halt: Ending | None
    """Set, and spread to all, when an agent has reached a limit or blown up."""
    outcome: Outcome | None
    kept: Kept | None
    """Given in a live network."""

    @property
    def round(self) -> int: ...

    def tune(self, tuning: Array, first_round: int) -> None:
        """The first tuning sets the method going: in lockstep, from that round on."""

    def pause(self, is_paused: bool) -> None:
        """Take no steps for now, so that the waves have the processor and the links to themselves."""

    def hand_over(self) -> None:
        """Give the run to the method in reserve."""

    def take_turn(self, counts: bool) -> Task[None]:
        """Let the agent do other work. A turn that `counts` is a step, and keeps to `step_ms`."""

    def await_steps(self, steps: float) -> Task[None]:
        """Wait until the method has taken so many steps in all, or is halted."""

    def note(self, residual: float, disagreement: float) -> None:
        """For the telemetry."""
