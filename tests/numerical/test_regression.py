"""Fits across sites against statsmodels on the pooled rows."""

import json

import numpy as np
import pandas as pd
import pytest
from support.regressions import (
    LONG,
    OUTCOMES,
    STUDIES,
    Study,
    assert_same_fit,
    design,
    patients,
    patients_term,
    pooled,
)

import peeropt
from peeropt.central.verification import verify

PATIENTS = patients()
LOSSY = {"loss": 0.3, "duplicate": 0.2, "delay_ms": [0, 3]}


def longest_apart(cases, *longest):
    return [pytest.param(case, marks=LONG * (case in longest)) for case in cases]


def scenario_of(table, term, **tables):
    return peeropt.Scenario(agents=Study(table, term).agents(), **tables)


def fit(table, term, **tables):
    return peeropt.simulate(scenario_of(table, term, **tables))


@pytest.mark.parametrize("name", longest_apart(STUDIES, "randhie", "fair"))
def test_public_tables_give_statsmodels_figures(name):
    table, term = STUDIES[name]()
    result = fit(table, term)
    expected, regression = assert_same_fit(vars(result), table, term), result.regression
    found = regression["coefficients"]
    assert found["statistic"] == pytest.approx(np.asarray(expected.tvalues), rel=1e-5)
    assert found["p_value"] == pytest.approx(np.asarray(expected.pvalues), rel=1e-4, abs=1e-300)
    assert np.c_[found["lower"], found["upper"]] == pytest.approx(np.asarray(expected.conf_int()), rel=1e-5)
    if term["kind"] == "cox":
        deviance, aic = -2 * expected.llf, -2 * expected.llf + 2 * len(result.x)
    else:
        deviance, aic = expected.ssr if term["kind"] == "least-squares" else expected.deviance, expected.aic
        assert result.predict(table) == pytest.approx(np.asarray(expected.fittedvalues), rel=1e-6)
    assert (regression["deviance"], regression["aic"]) == pytest.approx((deviance, aic), rel=1e-9)
    assert {site: rows["used"] for site, rows in regression["rows"].items()} == dict(
        table.site.value_counts()
    )
    assert result.warnings == []


@pytest.mark.parametrize("kind", longest_apart(OUTCOMES, "logistic"))
@pytest.mark.parametrize(
    "tables",
    [
        {"faults": LOSSY},
        {"method": {"name": "admm"}, "faults": LOSSY, "run": {"tolerance": 1e-4}},
        {"run": {"timing": "lockstep"}, "graph": {"directed": True}},
    ],
    ids=["lossy", "admm stops early", "one-way"],
)
def test_weights_and_offsets_on_any_network(kind, tables):
    term = patients_term(kind, offset="log_years", **({} if kind == "cox" else {"weights": "weight"}))
    assert_same_fit(vars(fit(PATIENTS, term, **tables)), PATIENTS, term)


def efron(table, x):
    """Minus the log of the weighted partial likelihood, as Therneau and Grambsch write it, row by row."""
    total = 0.0
    for _, rows in table.assign(score=design(table, patients_term("cox")) @ x).groupby("site"):
        days, died, weight, score = rows[["days", "died", "weight", "score"]].to_numpy(float).T
        risks = weight * np.exp(score)
        for day in np.unique(days[died == 1]):
            tied = (days == day) & (died == 1)
            left = risks[days >= day].sum() - np.arange(tied.sum()) / tied.sum() * risks[tied].sum()
            total += weight[tied].mean() * np.log(left).sum() - weight[tied] @ score[tied]
    return total


def test_weighted_cox_minimizes_efrons_likelihood():
    result = fit(PATIENTS, patients_term("cox", weights="weight"))
    assert result.status == "converged"
    assert result.objective == pytest.approx(efron(PATIENTS, result.x), rel=1e-12)
    moves = 1e-2 * np.diag(result.standard_errors)
    ahead, behind = ([efron(PATIENTS, result.x + sign * move) for move in moves] for sign in (1, -1))
    assert ahead == pytest.approx(behind, abs=1e-7)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_a_time_stamp_beside_levels_and_an_agent_with_no_data(kind):
    table = PATIENTS.assign(stamp=1.76e9 + np.random.default_rng(1).integers(0, 3600, len(PATIENTS)))
    term = patients_term(kind, features=["stamp", "ward", "age"])
    agents = [{"name": "relay"}, *Study(table, term).agents()]
    result = peeropt.simulate(peeropt.Scenario(agents=agents, graph={"shape": "star"}))
    expected = pooled(table.assign(stamp=table.stamp - 1.76e9), term)
    assert result.status == "converged"
    assert result.x[:4] == pytest.approx(np.asarray(expected.params)[:4], rel=1e-7)
    assert result.standard_errors[:4] == pytest.approx(np.asarray(expected.bse)[:4], rel=1e-7)


def test_a_cubic_in_calendar_years_keeps_its_standard_errors():
    years = 1960.0 + PATIENTS.age
    term = {"kind": "least-squares", "target": "pressure", "features": ["a", "b", "c"]}
    result = fit(PATIENTS.assign(a=years, b=years**2, c=years**3), term)
    # The leading coefficient is the same about any year.
    expected = pooled(PATIENTS.assign(a=years - 2020, b=(years - 2020) ** 2, c=(years - 2020) ** 3), term)
    assert result.status == "converged"
    assert (result.x[2], result.standard_errors[2]) == pytest.approx(
        (expected.params.c, expected.bse.c), rel=1e-6
    )


@pytest.mark.parametrize("kind", OUTCOMES)
@pytest.mark.parametrize(
    ("spare", "collinear"),
    [
        (PATIENTS.age * 12, ["age", "spare"]),
        (PATIENTS.ward == "cardiac", ["ward=general", "ward=surgical", "spare", "intercept"]),
        (0, ["spare"]),
    ],
    ids=["months", "the reference level", "zeros"],
)
def test_collinear_columns_are_named_and_the_others_keep_their_errors(kind, spare, collinear):
    term = patients_term(kind)
    result = fit(PATIENTS.assign(spare=spare), term | {"features": [*term["features"], "spare"]})
    collinear = [name for name in collinear if name in result.names]
    assert (result.status, result.regression["collinear"]) == ("converged", collinear)
    assert all(repr(name) in result.warnings[0] for name in collinear)
    found = dict(zip(result.names, result.standard_errors, strict=True))
    expected = dict(zip(design(PATIENTS, term), np.asarray(pooled(PATIENTS, term).bse), strict=True))
    assert found == pytest.approx(expected | dict.fromkeys(collinear, np.nan), rel=1e-6, nan_ok=True)
    assert json.loads(result.to_json())["standard_errors"].count(None) == len(collinear)


def test_cox_cannot_fit_what_is_constant_within_each_site():
    table = PATIENTS.assign(
        beds=PATIENTS.site.map({"east": 0.1, "north": 0.7, "south": 1.3}), town=PATIENTS.site
    )
    result = fit(table, patients_term("cox", features=["age", "beds", "town"], categorical=["town"]))
    assert (result.status, result.regression["collinear"]) == (
        "converged",
        ["beds", "town=north", "town=south"],
    )
    assert result.standard_errors[0] == pytest.approx(
        pooled(table, patients_term("cox", features=["age"])).bse[0], rel=1e-6
    )


IS_SURGICAL = PATIENTS.ward == "surgical"
SEPARATED = {
    "a level with no case": ("logistic", {"ill": PATIENTS.ill * ~IS_SURGICAL}, ["ward=surgical"]),
    "a level with no count": ("poisson", {"visits": PATIENTS.visits * ~IS_SURGICAL}, ["ward=surgical"]),
    "a level with no event": ("cox", {"died": PATIENTS.died * ~IS_SURGICAL}, ["ward=surgical"]),
    "the reference level": (
        "logistic",
        {"ill": PATIENTS.ill | (PATIENTS.ward == "cardiac")},
        ["ward=general", "ward=surgical"],
    ),
    "a single row": ("logistic", {"smoker": PATIENTS.index == 7}, ["smoker"]),
    "a threshold": ("logistic", {"ill": PATIENTS.age > 60}, ["age"]),
    "the order of deaths": ("cox", {"days": 100 - PATIENTS.age}, ["age"]),
}


@pytest.mark.parametrize("case", longest_apart(SEPARATED, "the order of deaths"))
@pytest.mark.parametrize("tolerance", [1e-8, pytest.param(1e-2, marks=LONG)])
def test_separation_is_named_and_never_converges(case, tolerance):
    kind, changes, culprits = SEPARATED[case]
    result = fit(PATIENTS.assign(**changes), patients_term(kind), run={"tolerance": tolerance})
    assert (result.status, result.standard_errors) == ("limit", None)
    assert "separable" in result.message
    assert result.regression["separating"] == culprits
    assert all(repr(name) in result.warnings[0] for name in culprits)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_collinear_columns_are_named_beside_separation():
    table = PATIENTS.assign(months=12 * PATIENTS.age, ill=PATIENTS.ill | PATIENTS.smoker)
    result = fit(table, {"kind": "logistic", "target": "ill", "features": ["age", "smoker", "months"]})
    assert result.status == "limit"
    assert (result.regression["collinear"], result.regression["separating"]) == (
        ["age", "months"],
        ["smoker"],
    )


def test_one_row_on_the_wrong_side_is_no_separation():
    table = PATIENTS.assign(
        ill=(PATIENTS.age > 60) ^ (PATIENTS.index == PATIENTS.index[PATIENTS.age == 63][0])
    )
    term = patients_term("logistic", features=["age"], categorical=[])
    assert_same_fit(vars(fit(table, term)), table, term)


@pytest.mark.parametrize("kind", longest_apart(OUTCOMES, "logistic", "cox"))
@pytest.mark.parametrize(
    "common",
    [
        {"cost": {"kind": "l2"}},
        {"cost": {"kind": "l1", "weight": 3}},
        {"constraints": {"kind": "box", "upper": 0.5}},
    ],
    ids=["ridge", "lasso", "bound"],
)
def test_a_penalized_or_constrained_fit_has_names_but_no_errors(kind, common):
    scenario = scenario_of(PATIENTS, patients_term(kind), common=common)
    result = peeropt.simulate(scenario)
    assert (result.status, result.standard_errors, result.regression["aic"]) == ("converged", None, None)
    assert result.names[:2] == ["age", "ward=general"]
    assert "std. error" not in result.summary()
    assert verify(scenario, result).distance < 1e-5


def test_a_run_that_is_cut_short_has_no_errors():
    result = fit(PATIENTS, patients_term("poisson"), run={"max_steps": 1})
    assert (result.status, result.standard_errors, result.regression["deviance"]) == ("limit", None, None)


def test_data_that_overflows_keeps_the_ending_of_its_method():
    table = pd.DataFrame({"site": "a", "dose": [1e160, 2e160, 4e160], "y": [1, 2, 3]})
    result = fit(table, {"kind": "least-squares", "target": "y"}, method={"name": "interior-point"})
    assert (result.status, result.standard_errors) == ("limit", None)


def test_a_line_through_two_points_has_no_errors():
    table = pd.DataFrame({"site": ["a", "b"], "dose": [1.5, 2.5], "y": [3, 7]})
    result = fit(table, {"kind": "least-squares", "target": "y"})
    assert (result.status, result.x) == ("converged", pytest.approx([4, -3]))
    assert np.isnan(result.standard_errors).all()
    assert "no more rows" in result.warnings[0]


def test_large_counts_and_exposures():
    rng = np.random.default_rng(0)
    table = PATIENTS.assign(
        income=rng.uniform(2e4, 2e5, len(PATIENTS)), log_years=rng.uniform(10, 16, len(PATIENTS))
    )
    table["visits"] = rng.poisson(np.exp(table.log_years - 2 + 1e-5 * table.income))
    for keys in ({"offset": "log_years"}, {}):
        term = patients_term("poisson", features=["income", "ward"], **keys)
        assert_same_fit(vars(fit(table, term)), table, term)


def test_shared_coefficients_of_a_partitioned_problem_have_the_levels_of_all():
    table, term = PATIENTS[(PATIENTS.site != "east") | IS_SURGICAL], patients_term("poisson")
    agents = [
        agent
        | {"variables": {"own": 1, "beta": 5}, "shared": ["beta"]}
        | {"cost": [agent["cost"] | {"on": "beta"}, {"kind": "quadratic", "Q": 1, "q": -2, "on": "own"}]}
        for agent in Study(table, term).agents()
    ]
    result = peeropt.simulate(peeropt.Scenario(kind="partitioned", agents=agents))
    assert (result.status, result.names) == ("converged", None)
    assert result.agents["east"].x == pytest.approx([2, *pooled(table, term).params], rel=1e-6)
