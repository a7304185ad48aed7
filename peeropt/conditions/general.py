"""The conditions for the methods that have no theorem of their own here, users' methods included."""

from ..central.convexity import curve_seems_convex
from ..protocols.methods import METHODS
from ..protocols.methods.diminishing import DECAY
from ..protocols.problems.power import PowerFlow
from ..protocols.problems.region import formula_of
from ..protocols.problems.terms import has_models
from ..protocols.setup.brief import Brief
from .assessment import Assessment, Condition, all_hold, under_asynchrony
from .costs import Costs
from .feasibility import feasible
from .graph import connected

_INTERIOR_POINT = {
    True: "The problem is convex, so if it has a minimum, the interior-point method tends to a global one.",
    False: (
        "The interior-point method needs no convexity. But the problem is not convex at every agent, "
        "so it seeks a local minimum, and from a poor start it may find none."
    ),
    None: (
        "The interior-point method needs no convexity. The minimum that it seeks is a global one "
        "if the problem is convex, and otherwise a local one."
    ),
}
_WAVES = " Its steps wait for every agent, so loss and delay change only how long it takes."


def examine(briefs: list[Brief]) -> Assessment:
    assessment, costs, first = Assessment(), Costs(briefs), briefs[0]
    method = METHODS.get(first.method)
    assessment.test("connected", lambda: connected(briefs))
    is_feasible = assessment.test("feasible", lambda: feasible(briefs))
    is_convex = assessment.test("convex", costs.convex)
    if any(brief.problem.region.curves or has_models(brief.problem.terms) for brief in briefs):
        is_convex = all_hold(is_convex, assessment.test("convex-constraints", lambda: _convex_sets(briefs)))
    if method is not None and not method.is_exact:
        is_convex = all_hold(is_convex, assessment.test("diminishing-step", lambda: _diminishing(first)))

    if is_feasible is False:
        assessment.guarantee = "No point meets the constraints, so no method can converge."
    elif first.method == "interior-point":
        assessment.guarantee = _INTERIOR_POINT[is_convex] + _WAVES
    elif method is None:
        assessment.guarantee = f"'{first.method}' is your own method, so nothing is known of its convergence."
    elif not method.is_exact and not assessment.conditions["diminishing-step"].holds:
        assessment.guarantee = "With this method.decay the agents stop beside the optimum, not on it."
    elif is_convex is False:
        assessment.guarantee = (
            "The problem is not convex at every agent, so convergence is not guaranteed, "
            "and a minimum that is found may be only a local one."
        )
    else:
        proviso = "If the unchecked conditions hold and" if all_hold(is_feasible, is_convex) is None else "If"
        assessment.guarantee = (
            f"{proviso} the problem has a minimum, {_promise(first, method.is_exact, method.settings)}"
        )
    return assessment


def _convex_sets(briefs: list[Brief]) -> Condition:
    for brief in briefs:
        if any(isinstance(term, PowerFlow) for term in brief.problem.terms):
            return Condition(False, "The equations of AC power flow are not convex.", {})
        for curve in brief.problem.region.curves:
            if not curve_seems_convex(curve, brief.problem.start):
                what = "an equality that is nonlinear" if isinstance(curve, str) else "a g that is not convex"
                return Condition(False, f"Agent '{brief.name}' has {what}.", {})
    if any(has_models(brief.problem.terms) for brief in briefs):
        return Condition(None, "Not checked: a model is code, which is not run here.", {})
    if all(formula_of(c).degree in (0, 1, 2) for brief in briefs for c in brief.problem.region.curves):
        return Condition(True, "Every h is linear, and every g is convex.", {})
    return Condition(None, "Every g is convex at sample points, but may differ elsewhere.", {})


def _promise(brief: Brief, is_exact: bool, settings: tuple[str, ...]) -> str:
    if not is_exact:
        return "a lockstep run tends to it, but too slowly to meet a tight tolerance." + under_asynchrony(
            brief
        )
    if "penalty" in settings:
        promise = "ADMM converges to one in lockstep, with any fixed penalty."
        delays = " Asynchrony leaves its fixed points as they are, but no rate is guaranteed under it."
        return promise + (delays if brief.run.timing == "async" else "")
    return "a lockstep run with a short enough step converges to one." + under_asynchrony(brief)


def _diminishing(brief: Brief) -> Condition:
    decay = brief.settings.get("decay", DECAY)
    message = (
        f"The steps must tend to 0 and have an infinite sum, so decay must be in (0, 1]. It is {decay:g}."
    )
    return Condition(0 < decay <= 1, message, {"decay": decay})
