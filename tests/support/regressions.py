"""Public tables split over unlike sites, and statsmodels' fits of their pooled rows.

The tables come with statsmodels, whose `datasets` pages give their sources:

| table | collected or published by |
| --- | --- |
| `grunfeld` | Grunfeld (1958), as completed by Kleiber and Zeileis |
| `longley` | Longley (1967) |
| `anes96` | The American National Election Studies, 1996 |
| `fair` | Fair (1978), from a survey by Redbook |
| `randhie` | The RAND Health Insurance Experiment, as in Cameron and Trivedi (2005) |
| `cancer` | Rice, Mathematical Statistics and Data Analysis: breast cancer by county |
| `heart` | Miller (1976), the Stanford heart transplants |
| `strikes` | Kennan (1985) |
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg

LONG = [pytest.mark.slow, pytest.mark.exhaustive]


class Study(NamedTuple):
    """`table` has a column `site`, and `term` the keys of the cost but for `data`."""

    table: pd.DataFrame
    term: dict

    def sites(self):
        return {name: rows.drop(columns="site") for name, rows in self.table.groupby("site")}

    def agents(self):
        return [{"name": name, "cost": self.term | {"data": rows}} for name, rows in self.sites().items()]


def _public(name, by):
    """Sorted by a column and cut into sites of unequal size, so that each lacks some of its values."""
    table = getattr(sm.datasets, name).load_pandas().data.sort_values(by, kind="stable", ignore_index=True)
    cuts = [len(table) // 6, len(table) // 2]
    return table.assign(
        site=np.array(["east", "north", "south"])[np.searchsorted(cuts, table.index, "right")]
    )


def _cancer():
    table = _public("cancer", "population")
    table = table.assign(exposure=np.log(table.population), size=pd.qcut(table.population, 4, labels=False))
    keys = {"offset": "exposure", "categorical": ["size"], "exclude": ["population"]}
    return Study(table, {"kind": "poisson", "target": "cancer"} | keys)


def _strikes():
    table = _public("strikes", "iprod").assign(ended=lambda rows: rows.duration < 100)
    return Study(table, {"kind": "cox", "target": "duration", "event": "ended"})


def _study(name, by, kind, target, **keys):
    whole = {column: int for column in keys.get("categorical", ()) if column != "firm"}
    return lambda: Study(_public(name, by).astype(whole), {"kind": kind, "target": target} | keys)


STUDIES = {
    "grunfeld": _study(
        "grunfeld", "firm", "least-squares", "invest", categorical=["firm"], weights="capital"
    ),
    "longley": _study("longley", "YEAR", "least-squares", "TOTEMP"),
    "anes96": _study("anes96", "PID", "logistic", "vote", categorical=["PID", "educ"], exclude=["logpopul"]),
    "anes96, plain": _study("anes96", "vote", "logistic", "vote"),
    "fair": _study("fair", "occupation", "least-squares", "affairs"),
    "randhie": _study("randhie", "lncoins", "poisson", "mdvis"),
    "cancer": _cancer,
    "heart": _study("heart", "age", "cox", "survival", event="censors"),
    "strikes": _strikes,
}


def design(table, term):
    """The pooled matrix, with its columns named and ordered as the manual says."""
    roles = [term.get(key) for key in ("target", "event", "weights", "offset")]
    others = {"site", *roles, *term.get("exclude", ())}
    parts = [
        pd.get_dummies(table[name], prefix=name, prefix_sep="=", drop_first=True, dtype=float)
        if name in term.get("categorical", ())
        else table[[name]].astype(float)
        for name in term.get("features", [name for name in table if name not in others])
    ]
    matrix = pd.concat(parts, axis=1)
    return matrix if term["kind"] == "cox" else matrix.assign(intercept=1.0)


def pooled(table, term):
    """statsmodels' result."""
    matrix, target = design(table, term), table[term["target"]].astype(float)
    weights, offset = (table[term[key]].to_numpy() if key in term else None for key in ("weights", "offset"))
    if term["kind"] == "least-squares":
        shifted = target - (0 if offset is None else offset)
        return sm.WLS(shifted, matrix, 1.0 if weights is None else weights).fit(method="qr")
    if term["kind"] == "cox":
        events = table[term["event"]].astype(float).to_numpy()
        model = sm.PHReg(target, matrix, events, strata=table.site.to_numpy(), offset=offset, ties="efron")
        return model.fit(tol=1e-13)
    family = sm.families.Poisson() if term["kind"] == "poisson" else sm.families.Binomial()
    model = sm.GLM(target, matrix, family, offset=offset, freq_weights=weights)
    # Its standard errors come from the weights of the step before the last, so it starts at its own answer.
    return model.fit(model.fit(tol=1e-13).params)


def assert_same_fit(result, table, term):
    """`result` has the keys of result.json. Returns statsmodels' result."""
    expected = pooled(table, term)
    errors = np.asarray(expected.bse)
    assert (result["status"], result["names"]) == ("converged", list(design(table, term))), result["message"]
    assert linalg.norm((result["x"] - np.asarray(expected.params)) / errors, np.inf) < 1e-6
    assert linalg.norm(result["standard_errors"] / errors - 1, np.inf) < 1e-6
    return expected


def patients(rows=240, seed=0):
    """A made-up table with an outcome of every kind."""
    rng = np.random.default_rng(seed)
    age, smoker = rng.integers(30, 90, rows), rng.random(rows) < 0.3
    ward = rng.choice(["cardiac", "general", "surgical"], rows)
    risk = 0.03 * (age - 60) + 0.7 * smoker - 0.5 * (ward == "general")
    columns = {
        "site": np.resize(["east", "north", "south"], rows),
        "age": age,
        "smoker": smoker,
        "ward": ward,
    }
    columns |= {"weight": rng.integers(1, 4, rows), "log_years": rng.normal(0, 0.3, rows).round(4)}
    columns |= {"pressure": (120 + 10 * risk + rng.normal(0, 8, rows)).round(1)}
    columns |= {"ill": (risk + rng.logistic(size=rows) > 0) * 1, "visits": rng.poisson(np.exp(risk))}
    columns |= {"days": np.ceil(10 * rng.exponential(np.exp(-risk))), "died": (rng.random(rows) < 0.7) * 1}
    return pd.DataFrame(columns)


OUTCOMES = {
    "least-squares": {"target": "pressure"},
    "logistic": {"target": "ill"},
    "poisson": {"target": "visits"},
    "cox": {"target": "days", "event": "died"},
}


def patients_term(kind, **keys):
    return {
        "kind": kind,
        **OUTCOMES[kind],
        "features": ["age", "ward", "smoker"],
        "categorical": ["ward"],
    } | keys
