"""What a `Network` needs of whatever runs its agents."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..coordinator.series import Series
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport, Progress
from .scenario import LiveScenario


class Outcome(NamedTuple):
    reports: dict[str, AgentReport]
    verdict: Verdict | None
    """Why the sample has ended, unless all agents have reported one checked verdict."""


def outcome_of(reports: dict[str, AgentReport], present: list[str]) -> Outcome | None:
    """None while there is reason to wait. An agent that is late ends by itself, but one that is
    lost won't."""
    unchecked = [report.verdict for report in reports.values() if not report.verdict.checked]
    failure = next((verdict for verdict in unchecked if verdict.status != "limit"), None)
    if failure is None and len(reports) < len(present):
        return None
    return Outcome(reports, failure or next(iter(unchecked), None))


class Runtime(ABC):
    series: Series

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def solve(self, scenario: LiveScenario, present: list[str], deadline: float) -> Outcome: ...

    @abstractmethod
    def close(self) -> None: ...

    def require_current(self) -> None:
        """Raise InputError if the user's own objects have changed in a way that the agents cannot see."""
        return

    def pid_of(self, name: str) -> int | None:
        return None

    def counted(self, name: str, progress: Progress) -> Progress:
        """A sample's figures, with what only the runtime knows."""
        return progress
