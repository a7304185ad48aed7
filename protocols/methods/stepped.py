"""The base of the methods that take a step size, and the way that they find a stable one."""

import contextlib
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ..arrays import Array, norm
from ..problems.costs import Cost
from ..problems.problem import Estimate
from ..problems.wide import curvature_bound, is_wide
from ..setup.brief import Brief
from .base import BaseMethod, Reading, State, Tuner
from .instability import InstabilityDetector

_MOST_HALVINGS = 60


class Stepped(BaseMethod[State]):
    """The user's step is taken as it is. Otherwise all agents share one, from the largest of their gauges.

    The leader halves it if the error grows. Where curvature is not known beforehand, an agent
    also shortens any step that would take it to where that step is unstable.
    """

    settings: ClassVar[tuple[str, ...]] = ("step",)

    def __init__(self, brief: Brief, cost: Cost) -> None:
        super().__init__(brief, cost)
        self.weights = np.array(list(brief.place.hears.values()))
        self.degree = float(self.weights.sum())
        self.step_size = brief.settings.get("step", 0.0)
        self.shared = np.zeros(0)
        """The largest gauges of all agents."""
        self._is_guarded = "step" not in brief.settings and (cost.is_general or bool(self.region.curves))
        self._no_multipliers = self.region.no_multipliers()
        self._most_curvature: float | None = None

    def measure(self, state: State | None) -> Sequence[float]:
        """This agent's gauges. A larger one must never allow a longer step."""
        return [self.curvature(state)]

    @abstractmethod
    def stable_step(self, gauges: Array) -> float: ...

    @abstractmethod
    def update(self, state: State, heard: Array, step: float) -> State:
        """`heard` stacks the payloads of the agents in `place.hears`."""

    def curvature(self, state: State | None) -> float:
        """‖∇²f‖ here for a formula or code, and otherwise its largest value anywhere."""
        if self.cost.is_general:
            x = self.brief.problem.start if state is None else self.estimate(state).x
            return self._curvature_ahead(x, spectral_norm(self.cost.hessian(x)))
        if self._most_curvature is None and is_wide(self.brief.problem):
            self._most_curvature = curvature_bound(self.brief.problem)
        if self._most_curvature is None:
            self._most_curvature = spectral_norm(self.cost.hessian(np.zeros(self.cost.size)))
        return self._most_curvature

    def _curvature_ahead(self, x: Array, here: float) -> float:
        """On the flat flank of a cost like √(1 + x²), a step fitted to `here` leaps over the valley."""
        gradient, reach = self.cost.gradient(x), 1 + norm(x)
        slope = norm(gradient)
        if not here * reach < slope < np.inf:
            return here if np.isfinite(slope) else np.inf
        change = np.inf
        # The user's code may have no value that far away.
        with contextlib.suppress(Exception):
            change = norm(self.cost.gradient(x - 2 * reach / slope * gradient) - gradient) / 2
        return max(here, (change if change < slope else slope) / reach)

    def margin(self, lockstep: float, asynchronous: float) -> float:
        """Stale values need more room below the limit of stability."""
        return lockstep if self.is_lockstep else asynchronous

    def unconstrained(self, x: Array) -> Estimate:
        return Estimate(x, self._no_multipliers)

    def gauges(self, state: State | None) -> Array:
        return np.array(self.measure(state), dtype=float)

    def tuner(self) -> Tuner:
        return _StepTuner()

    @property
    def has_fixed_settings(self) -> bool:
        return "step" in self.brief.settings

    def tune(self, tuning: Array) -> None:
        self.shared = tuning[1:]
        self.step_size = self.brief.settings.get("step") or float(tuning[0]) * self.stable_step(self.shared)

    def in_use(self) -> dict[str, float]:
        return super().in_use() | {"step": float(self.step_size)}

    def step(self, state: State, heard: Sequence[Array], fresh: Sequence[bool]) -> State:
        stacked = np.asarray(heard) if len(heard) else np.zeros((0, *self.payload_shape()))
        step = self.step_size
        if not self._is_guarded:
            return self.update(state, stacked, step)
        for _ in range(_MOST_HALVINGS):
            after = self.update(state, stacked, step)
            gauges = self.gauges(after)
            if np.isfinite(gauges).all() and step <= 1.5 * self.stable_step(np.maximum(self.shared, gauges)):
                break
            step /= 2
        return after

    @abstractmethod
    def payload_shape(self) -> tuple[int, ...]: ...

    def heard_shapes(self) -> list[tuple[int, ...]]:
        return self.from_each(*self.payload_shape())


class _StepTuner:
    """A tuning is the share of the stable step to take, followed by the largest gauges."""

    def __init__(self) -> None:
        self._detector = InstabilityDetector(most_alarms=4)
        self._sent = np.ones(1)

    def __call__(self, gauges: Array, reading: Reading | None) -> Array | None:
        tuning = np.append(self._sent[0] / (2 if self._detector.alarms(reading) else 1), gauges)
        if reading is not None and (
            not np.isfinite(tuning).all() or np.allclose(tuning, self._sent, 0.25, 0)
        ):
            return None
        self._sent = tuning
        return tuning


def spectral_norm(matrix: Array) -> float:
    if len(matrix) == 1:
        return abs(float(matrix[0, 0]))
    return float(np.abs(np.linalg.eigvalsh(matrix)).max()) if np.isfinite(matrix).all() else np.inf


def inverse(curvature: float) -> float:
    """1 / curvature, and 1 for a problem that has none."""
    return 1 / curvature if curvature > 0 else 1.0
