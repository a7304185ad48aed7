"""The keys of a result that name a regression's coefficients, with their tests and intervals."""

import math
import statistics
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..protocols.arrays import Array
from ..protocols.setup.model import Model
from ..protocols.wire.results import Inference

RATIOS = {"logistic": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}
_UPPER_TAIL = 0.975
_MOST_NAMED = 12


class Coefficients(NamedTuple):
    names: list[str] | None = None
    standard_errors: Array | None = None
    regression: dict[str, Any] | None = None
    warnings: Sequence[str] = ()


def coefficients_of(
    model: Model | None, x: Array, inference: Inference | None, status: str, absent: Collection[str]
) -> Coefficients:
    """`absent` are the agents that the verdict does not cover."""
    if model is None:
        return Coefficients()
    names, samples = model.names, [sample for own in model.samples.values() for sample in own]
    if len({sample.kind for sample in samples}) != 1:
        return Coefficients(names)
    found, kind = inference or Inference(), samples[0].kind
    if status not in ("converged", "partial"):
        found = Inference(collinear=found.collinear, separating=found.separating)
    errors = None if found.standard_errors is None else np.array(found.standard_errors)
    freedom = found.degrees_of_freedom if kind == "least-squares" else None
    intercept = len(names) - 1 if model.has_intercept else None
    regression = {
        "kind": kind,
        "target": samples[0].target,
        "positive": samples[0].event if kind == "cox" else model.positive,
        "columns": model.columns,
        "levels": model.levels,
        "intercept": model.has_intercept,
        "offset": next((sample.offset for sample in samples if sample.offset), None),
        "statistic": "t" if kind == "least-squares" else "z",
        "ratio": RATIOS.get(kind),
        "coefficients": {"name": names, **_table(x, errors, freedom, kind in RATIOS)},
        "rows": {
            site: {"used": sum(each.used for each in own), "dropped": sum(each.dropped for each in own)}
            for site, own in model.samples.items()
            if own and site not in absent
        },
        "deviance": _finite(found.deviance),
        "aic": _finite(found.aic),
        "degrees_of_freedom": found.degrees_of_freedom,
        "collinear": [names[place] for place in found.collinear],
        "separating": [names[place] for place in _causes(found.separating, intercept)],
    }
    return Coefficients(names, errors, regression, _warnings(regression))


def _causes(places: list[int], intercept: int | None) -> list[int]:
    """The intercept only sets where the other columns divide the rows."""
    return [place for place in places if place != intercept] or places


def _table(x: Array, errors: Array | None, freedom: int | None, has_ratios: bool) -> dict[str, Array]:
    """Wald's tests and intervals: by Student's t with degrees of `freedom`, and else by the normal."""
    errors = np.full(len(x), np.nan) if errors is None else errors
    with np.errstate(all="ignore"):
        scores = x / errors
        if freedom:
            from scipy.special import stdtr, stdtrit

            p_values, reach = 2 * stdtr(freedom, -np.abs(scores)), stdtrit(freedom, _UPPER_TAIL)
        else:
            p_values = np.array([math.erfc(abs(score) / math.sqrt(2)) for score in scores.tolist()])
            reach = statistics.NormalDist().inv_cdf(_UPPER_TAIL)
        table = {"estimate": x, "standard_error": errors, "statistic": scores, "p_value": p_values}
        table |= {"lower": x - reach * errors, "upper": x + reach * errors}
        if has_ratios:
            table |= {
                "ratio": np.exp(x),
                **{f"ratio_{end}": np.exp(table[end]) for end in ("lower", "upper")},
            }
    return table


def _warnings(regression: dict[str, Any]) -> list[str]:
    found = []
    if len(collinear := regression["collinear"]) == 1:
        found.append(
            f"Collinear column: {_listed(collinear)} is 0 in every row, or in a cox fit is constant "
            "within each site. Its coefficient is arbitrary, and has no standard error. List it in `exclude`."
        )
    elif collinear:
        found.append(
            f"Collinear columns: {_listed(collinear)} cannot be told apart by the data. Their "
            "coefficients are arbitrary, and have no standard errors. List a spare one in `exclude`."
        )
    if separating := regression["separating"]:
        found.append(
            f"Separation: some outcomes are predicted perfectly by {_listed(separating)}. The fit "
            "improves as such a coefficient grows without bound, so there are no standard errors. Merge rare "
            "levels, list the column in `exclude`, or add an l2 term."
        )
    if regression["kind"] == "least-squares" and regression["degrees_of_freedom"] == 0:
        found.append("There are no more rows than coefficients, so there are no standard errors.")
    return found


def _listed(names: list[str]) -> str:
    more = f", and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(map(repr, names[:_MOST_NAMED])) + more


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
