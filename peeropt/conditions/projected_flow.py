"""The conditions of Zhao and Liu's Theorems 4 and 5."""

import numpy as np

from ..protocols.arrays import Array
from ..protocols.setup.brief import Brief
from .assessment import Assessment, Condition, UncheckableError, require_small, under_asynchrony
from .costs import Costs
from .feasibility import feasible
from .graph import connected, for_each_coordinate, laplacian

_MOST_COPIES = 2_000


def examine(briefs: list[Brief]) -> Assessment:
    assessment, costs = Assessment(), Costs(briefs)
    assessment.test("connected", lambda: connected(briefs))
    is_feasible = assessment.test("feasible", lambda: feasible(briefs))
    is_convex = assessment.test("convex", costs.convex)
    is_definite = assessment.test("coupled-definite", lambda: _coupled_definite(costs))
    is_short = assessment.test("stable-step", lambda: _step(costs)) if _longest_step(briefs) else True
    if is_feasible is False:
        assessment.guarantee = "No point meets the constraints, so no method can converge."
    elif is_convex or is_definite:
        assessment.guarantee = (
            f"By Theorem {4 if is_definite else 5}, the continuous flow reaches an optimum from any start, "
            "if the problem has one."
            + (
                ""
                if is_short
                else " The step may be too long to follow it: shorten method.step, or leave it out."
            )
            + under_asynchrony(briefs[0])
        )
    else:
        assessment.guarantee = (
            "Neither `convex` nor `coupled-definite` is known to hold, so nothing is guaranteed. "
            "Heavier links or costs in smaller units help the second, and 'nonconvex-admm' needs neither."
        )
    return assessment


def _longest_step(briefs: list[Brief]) -> float:
    return max(brief.settings.get("step", 0.0) for brief in briefs)


def _matrices(costs: Costs) -> tuple[Array, Array, Array]:
    """Q, C and L ⊗ I, over all the agents' copies of x."""
    from scipy.linalg import block_diag

    require_small(len(costs.briefs) * costs.size, _MOST_COPIES, "2Q + C'C + L")
    if not all(cost.is_quadratic for cost in costs.each):
        raise UncheckableError("it is stated for quadratic costs only")
    regions = [brief.problem.region for brief in costs.briefs]
    Q = block_diag(*(cost.hessian(np.zeros(costs.size)) for cost in costs.each))
    C = block_diag(*(region.rows[region.equalities] for region in regions))
    if not np.isfinite(Q + C.T @ C).all():
        raise UncheckableError("2Q + C'C + L overflows")
    return Q, C, for_each_coordinate(laplacian(costs.briefs), costs.size)


def _coupled_definite(costs: Costs) -> Condition:
    Q, C, L = _matrices(costs)
    alone, values = np.linalg.eigvalsh(2 * Q + C.T @ C)[0], np.linalg.eigvalsh(2 * Q + C.T @ C + L)
    message = (
        f"Unless the costs are convex, 2Q + C'C + L must be positive definite. "
        f"Its least eigenvalue is {values[0]:.4g}, and {alone:.4g} without L."
    )
    holds = values[0] > 1e-12 * np.abs(values).max()
    return Condition(holds, message, {"least": values[0], "least_without_links": alone})


def _step(costs: Costs) -> Condition:
    """Which bounds will hold x is not known, so this takes the stiffest case, in which none does."""
    Q, C, L = _matrices(costs)
    limit = 1 / max(1.0, np.abs(np.linalg.eigvalsh(Q + C.T @ C + L)).max())
    step = _longest_step(costs.briefs)
    message = (
        f"In lockstep, steps below {limit:.4g} = 1/‖Q + C'C + L‖ damp the fastest mode. It is {step:.4g}."
    )
    return Condition(step < limit, message, {"limit": limit, "step": step})
