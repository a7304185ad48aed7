"""What an agent tells whoever is watching: its progress, and at the end its result."""

from typing import Literal

import numpy as np
from msgspec import Struct

from ..arrays import Array
from ..problems.problem import Estimate
from .messages import Status, Verdict


class Progress(Struct, array_like=True):
    steps: int = 0
    residual: float = 1.0
    messages_sent: int = 0
    bytes_sent: int = 0
    messages_rejected: int = 0
    compute_seconds: float = 0.0
    wait_seconds: float = 0.0
    solve_seconds: float = 0.0
    restarts: int = 0
    notices: tuple[str, ...] = ()
    """Trouble that the node has got past, for the result's warnings."""


class Inference(Struct, frozen=True, array_like=True):
    """What the agents have found of a regression. Columns are given by their places in x."""

    standard_errors: Array | None = None
    deviance: float | None = None
    aic: float | None = None
    degrees_of_freedom: int | None = None
    collinear: list[int] = []
    separating: list[int] = []


class Answer(Struct, frozen=True, array_like=True):
    """The last point that the leader checked."""

    x: Array | None
    """None where each agent has its own part of x."""
    price: Array | None
    objective: float
    residual: float
    warnings: list[str] = []
    residuals: dict[str, float] = {}
    ray: Literal["infeasible", "unbounded"] | None = None
    handover: str = ""
    """Why the method in reserve took over, if it did."""
    inference: Inference | None = None


class AgentReport(Struct, frozen=True, array_like=True):
    verdict: Verdict
    x: Array
    estimate: Estimate | None
    """The agent's multipliers and subgradients."""
    settings: dict[str, float]
    progress: Progress
    answer: Answer | None
    epoch: int
    absent: list[str]
    """The agents that the verdict does not cover."""
    ray: Estimate | None = None
    """Its part of the ray: a direction as x, or weights as multipliers."""

    @property
    def multipliers(self) -> Array:
        return np.zeros(0) if self.estimate is None else self.estimate.multipliers.of_rows()


class Figures(Struct, frozen=True, array_like=True):
    """How one sample of a live network went at one agent. It says nothing of the data or of x."""

    sample: int
    status: Status
    seconds: float
    steps: int
    residual: float
    bytes_sent: int
    has_missed: bool
    present: int
