"""Whether a flow, linearized at the optimum, is stable, and up to what Euler step."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..protocols.arrays import Array
from ..protocols.setup.brief import Brief
from .assessment import Assessment, Condition, UncheckableError, all_hold, require_small

_MOST_STATES = 1_200
_SLOW = 10_000

Linearization = tuple[Array, np.ndarray]
"""The Jacobian, and the index of the agent that each of its rows belongs to."""


def owners(briefs: list[Brief], vectors: int, extra: list[int] | None = None) -> np.ndarray:
    """For a state of several stacked copies of x, and then `extra` entries for each agent."""
    agents, counts = np.arange(len(briefs)), extra or [0] * len(briefs)
    require_small(vectors * len(briefs) * briefs[0].problem.size + sum(counts), _MOST_STATES, "the flow")
    rows: np.ndarray = np.append(
        np.tile(np.repeat(agents, briefs[0].problem.size), vectors), np.repeat(agents, counts)
    )
    return rows


def add_stability(
    assessment: Assessment, briefs: list[Brief], linearize: Callable[[], Linearization]
) -> bool | None:
    """Test the flow and, if it is stable, the steps that the user has set."""
    steps = np.array([brief.settings.get("step", np.nan) for brief in briefs])
    longest = float(np.nanmax(np.append(steps, 0.0)))
    paces = steps / longest if np.isfinite(steps).all() else np.ones(len(briefs))

    @cache
    def modes() -> np.ndarray:
        jacobian, rows = linearize()
        if not np.isfinite(jacobian).all():
            raise UncheckableError("the linearized flow overflows")
        values = np.linalg.eigvals(paces[rows, None] * jacobian)
        # Multipliers are free along some directions, and those modes never move x.
        moving: np.ndarray = values[np.abs(values) > 1e-8 * np.abs(values).max()]
        if not moving.size:
            raise UncheckableError("every eigenvalue of the linearized flow is zero")
        return moving

    def step_limit() -> float:
        return float((-2 * modes().real / np.abs(modes()) ** 2).min())

    def flow() -> Condition:
        growth, damping = float(modes().real.max()), float((-modes().real / np.abs(modes())).min())
        message = f"Linearized at the optimum, every mode must decay. The largest real part is {growth:.4g}."
        if abs(damping) < 1e-9:
            return Condition(
                None, f"{message} A mode is so nearly undamped that rounding decides.", {"growth": growth}
            )
        if damping > 0 and (steps := np.log(10) / (-growth * step_limit())) > _SLOW:
            message += f" That is slow: at any stable step, a digit takes {steps:.0e} steps or more."
        return Condition(damping > 0, message, {"growth": growth})

    def step() -> Condition:
        limit = max(step_limit(), 0.0)
        message = f"In lockstep, near the optimum, the step must be below {limit:.4g}."
        return Condition(
            longest < limit, f"{message} It is {longest:.4g}.", {"limit": limit, "step": longest}
        )

    is_stable = assessment.test("stable-flow", flow)
    return (
        all_hold(is_stable, assessment.test("stable-step", step))
        if longest and is_stable is not False
        else is_stable
    )


def local_guarantee(assessment: Assessment, is_stable: bool | None) -> str:
    if is_stable is None:
        return "Stability at the optimum could not be established."
    if is_stable:
        return "The linearized flow is stable, so a lockstep run that starts near the optimum converges."
    if assessment.conditions["stable-flow"].holds is not False:
        return "The step is too long, so expect the run to diverge. Shorten method.step, or leave it out."
    return "The flow is unstable at the optimum, so no step will make it converge. Use method.name = 'auto'."
