"""The leader's part: it finishes a fit by Newton's method, and finds its standard errors and its deviance."""

import math

import numpy as np

from ..arrays import NOISE, Array
from ..problems.centring import Centring
from ..tree.waves import Task
from ..wire.results import Inference
from .poll import Census, Poll, Slopes
from .separation import INVOLVED, separating_columns
from .span import Span, find_span, newton_step

EXACT = 1e-9
"""A step of so many standard errors is not worth taking. `run.tolerance` is relative to all of x, and alone
would leave a coefficient further off than this beside a large intercept or in a large table."""

FADED = 1e-6
"""A fit that has this share of the information left in some direction may be on its way to infinity."""

# So may one whose next step would still move the predictors by this much.
_UNDER_WAY = 0.1
_MOST_STEPS = 5


def assess(
    poll: Poll, census: Census, x: Array, passes: bool, centring: Centring | None
) -> Task[tuple[Inference | None, Array | None]]:
    """What can be said of the fit, and a better x if there is one. x `passes` the stopping rule or not."""
    if len(census.kinds) > 1:
        return None, None
    (kind,) = census.kinds
    if not census.is_plain:
        return (Inference(deviance=(yield from poll.totals(x)).deviance) if passes else None), None
    is_linear, span = kind == "least-squares", (yield from find_span(poll))
    here = (yield from span.slopes(poll, x)) if passes else None
    if here is None or (not is_linear and _may_run_off(here)):
        separating = [] if is_linear else (yield from separating_columns(poll, span, kind != "cox"))
        if separating or here is None:
            return Inference(collinear=_collinear(span.null, span, centring), separating=separating), None

    deviance, constant, rows = yield from poll.totals(x)
    rank, better = span.basis.shape[1], None
    freedom = round(rows) - rank
    variance = deviance / max(freedom, 1) if is_linear else 1.0
    for _ in range(_MOST_STEPS):
        step = newton_step(here)
        if not -step @ here.gradient > EXACT**2 * variance:
            break
        there = yield from span.slopes(poll, trial := x + span.basis @ step)
        if not newton_step(there) @ there.gradient > step @ here.gradient / 4:
            break  # Rounding has the last word.
        x, here = (better := trial), there
    if better is not None:
        deviance = (yield from poll.totals(x)).deviance

    errors, collinear = _standard_errors(here.hessian, span, centring)
    aic = deviance + constant + 2 * rank
    if is_linear:
        errors *= math.sqrt(deviance / freedom) if freedom > 0 else math.nan
        fitted = rows * (math.log(2 * math.pi * deviance / rows) + 1) if deviance > 0 else math.nan
        aic = fitted + constant + 2 * rank
    return Inference(errors, deviance, aic, freedom if kind != "cox" else None, collinear), better


def _may_run_off(slopes: Slopes) -> bool:
    """In the span's basis the information is 1 at the origin, for rows of weight 1."""
    values = np.linalg.eigvalsh(slopes.hessian)
    has_faded = not values.min(initial=1.0) > FADED * values.max(initial=1.0)
    return has_faded or bool(np.linalg.norm(newton_step(slopes)) > _UNDER_WAY)


def _standard_errors(information: Array, span: Span, centring: Centring | None) -> tuple[Array, list[int]]:
    """For a variance of 1, and the collinear columns. Any generalized inverse serves the others."""
    values, vectors = np.linalg.eigh(information)
    is_known = values > NOISE * len(values) * values.max(initial=0.0)
    roots = span.basis @ vectors[:, is_known] / np.sqrt(values[is_known])
    errors: Array = np.linalg.norm(roots if centring is None else centring.restored(roots), axis=1)
    collinear = _collinear(np.hstack([span.null, span.basis @ vectors[:, ~is_known]]), span, centring)
    errors[collinear] = np.nan
    return errors, collinear


def _collinear(null: Array, span: Span, centring: Centring | None) -> list[int]:
    """The user's coefficients that change along these directions."""
    null, units = null / np.abs(null / span.units[:, None]).max(axis=0), span.units.copy()
    if centring is not None:
        null = centring.restored(null)
        units[centring.intercept] += np.abs(centring.shift) @ units
    return np.flatnonzero(np.linalg.norm(null, axis=1) > INVOLVED * units).tolist()
