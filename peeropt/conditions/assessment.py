"""What a check finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..protocols.setup.brief import Brief


class UncheckableError(Exception):
    """The data for a condition is missing, or too large. The message says which."""


class Condition(NamedTuple):
    holds: bool | None
    """None if the numbers settle nothing."""
    message: str
    values: dict[str, float]


@dataclass
class Assessment:
    conditions: dict[str, Condition] = field(default_factory=dict)
    guarantee: str = ""

    def test(self, name: str, condition: Callable[[], Condition]) -> bool | None:
        try:
            found = condition()
        except UncheckableError as reason:
            found = Condition(None, f"Not checked: {reason}.", {})
        self.conditions[name] = found
        return found.holds


def all_hold(*results: bool | None) -> bool | None:
    return False if False in results else None if None in results else True


def require_small(size: int, most: int, what: str) -> None:
    if size > most:
        raise UncheckableError(f"{what} has size {size:,}, and the checker's limit is {most:,}")


def require_present(briefs: list[Brief]) -> None:
    for brief in briefs:
        if brief.hidden_features:
            raise UncheckableError(
                f"agent '{brief.name}' has only a name here, and its node may bring the rest"
            )


def under_asynchrony(brief: Brief) -> str:
    """For the methods whose theory knows nothing of delays."""
    if brief.run.timing == "lockstep":
        return ""
    return (
        " No theorem covers asynchrony: it leaves the fixed points as they are, "
        "but long delays can need a shorter step."
    )
