"""The keys of a data term, on tables as they come."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import tomli_w
from support import named
from support.regressions import OUTCOMES, Study, assert_same_fit, design, patients, patients_term

import peeropt
from peeropt.deployment.parties import divide
from peeropt.protocols.problems.cox import Cox
from peeropt.protocols.problems.design import Design
from peeropt.protocols.wire.codec import encode
from peeropt.scenario.agent_file import AgentFile

PATIENTS = patients()
GAPPED = PATIENTS.assign(
    age=PATIENTS.age.mask(PATIENTS.index % 30 == 0), ward=PATIENTS.ward.mask(PATIENTS.index % 60 == 1)
)


def scenario_of(*terms):
    return peeropt.Scenario(agents=named(*terms))


def model_of(*terms):
    plan = scenario_of(*terms)._plan
    return plan.model, plan.warnings


@pytest.mark.parametrize("kind", OUTCOMES)
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])
def test_a_frame_is_split_by_name_and_incomplete_rows_are_counted(kind, convert):
    term = patients_term(kind, missing="drop")
    result = peeropt.simulate(
        peeropt.Scenario(split={"by": "site", "cost": term | {"data": convert(GAPPED)}})
    )
    assert_same_fit(vars(result), GAPPED.dropna(), term)
    assert result.regression["rows"] == {
        "east": {"used": 72, "dropped": 8},
        "north": {"used": 76, "dropped": 4},
        "south": {"used": 80, "dropped": 0},
    }


def test_a_site_with_no_complete_row_and_rows_of_no_weight_add_nothing():
    table = PATIENTS.assign(age=PATIENTS.age.mask(PATIENTS.site == "east"), weight=PATIENTS.weight - 1)
    term = patients_term("least-squares", missing="drop", weights="weight")
    result = peeropt.simulate(peeropt.Scenario(agents=Study(table, term).agents()))
    assert_same_fit(vars(result), table.dropna().query("weight > 0"), term)
    assert result.warnings == [
        "agent 'east': cost: every row of 'east' is dropped, so it adds nothing to the fit. "
        "It has no value at all in 'age'."
    ]


def test_arrays_take_arrays_for_their_other_columns():
    term = patients_term("cox", offset="log_years", features=["age", "smoker"], categorical=[])
    arrays = {"data": GAPPED[["age", "smoker"]].to_numpy(float), "missing": "drop", "kind": "cox"}
    arrays |= {key: GAPPED[term[key]].to_numpy() for key in ("target", "event", "offset")}
    result = peeropt.simulate(peeropt.Scenario(split={"by": GAPPED.site, "cost": arrays}))
    assert result.names == ["x0", "x1"]
    assert_same_fit(vars(result) | {"names": ["age", "smoker"]}, GAPPED.dropna(subset="age"), term)


def test_one_message_lists_every_unusable_column(tmp_path):
    (tmp_path / "t.csv").write_text(
        "name,ward,dose,age,fine,visits\nAnn,north,<5,50,1,2\nBo,south,7,,2,-1\nCy,north,8,NA,3,0\n"
    )
    with pytest.raises(peeropt.InputError) as caught:
        scenario_of({"kind": "poisson", "data": tmp_path / "t.csv", "target": "visits"})
    expected = [
        ("line 2, column 1 ('name')", "`exclude`"),
        ("line 2, column 2 ('ward')", "`categorical`"),
        ("line 2, column 3 ('dose'): '<5'", "`exclude`"),
        ("line 3, column 4 ('age')", '`missing = "drop"`'),
        ("line 3, column 6 ('visits')", "negative"),
    ]
    for line, parts in zip(str(caught.value).splitlines()[1:], expected, strict=True):
        assert all(part in line for part in parts)


@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        ("logistic", {"exclude": ["agee"]}, "exclude: .*Did you mean 'age'"),
        ("logistic", {"positive": "yes"}, "positive: .*'yes', but the classes are"),
        ("logistic", {"target": "visits"}, "two classes"),
        ("logistic", {"missing": "ignore"}, "missing: unknown value"),
        ("logistic", {"weights": "log_years"}, "negative"),
        ("logistic", {"event": "died"}, "event: unknown key"),
        ("logistic", {"encoding": "cp1251"}, "encoding: this is for a table in a file"),
        ("least-squares", {"target": "ward", "features": ["age"], "categorical": []}, "It is the `target`"),
        ("least-squares", {"data": [[1.0]], "target": [1]}, "features: .*an array has no names"),
        ("least-squares", {"data": PATIENTS.assign(age=np.inf)}, "not a finite number"),
        (
            "least-squares",
            {"data": PATIENTS.assign(age=np.nan), "missing": "drop"},
            "no site has a complete row.*'age'",
        ),
        ("least-squares", {"data": pl.LazyFrame({"age": [1]})}, "collect it"),
        ("poisson", {"offset": "pressure"}, "Give its logarithm"),
        ("cox", {"intercept": True}, "a cox cost has none"),
        ("cox", {"event": "days"}, "same column as the target"),
        ("cox", {"data": PATIENTS.assign(died=PATIENTS.died + 1)}, "`event` must be 1 or 0.*`positive`"),
        ("cox", {"positive": "dead"}, "'dead', but the classes are"),
    ],
)
def test_bad_input_is_refused(kind, keys, cause):
    with pytest.raises(peeropt.InputError, match=cause):
        scenario_of(patients_term(kind, data=PATIENTS) | keys)


@pytest.mark.parametrize(
    ("first", "second", "levels", "warning"),
    [
        (["10", "9"], [2, 9], ["2", "9", "10"], None),
        (["007", "1e3"], ["007", "x"], ["007", "1e3", "x"], None),
        (["1", "2"], ["2.0", "2,5"], ["1", "2", "2,5"], None),
        (["TRUE", "FALSE"], [True, True], ["FALSE", "TRUE"], None),
        (
            ["North", "South"],
            ["north", "east"],
            ["east", "North", "South"],
            "'North' and 'north' are taken for one",
        ),
        (["AA", "Aa"], ["aa", "AA"], ["AA", "Aa", "aa"], "'AA' and 'Aa' and 'aa' are separate"),
        (["250.1", "250.10"], ["3", "3"], ["3", "250.1", "250.10"], "'250.1' and '250.10' are separate"),
        (["a", "a"], ["a", "a"], ["a"], "only one level"),
    ],
)
def test_levels_are_those_of_all_sites_and_stay_text(first, second, levels, warning):
    term = {"kind": "least-squares", "target": "y", "categorical": "code"}
    model, warnings = model_of(*(term | {"data": {"code": own, "y": [1, 2]}} for own in (first, second)))
    assert model.names == [*(f"code={level}" for level in levels[1:]), "intercept"]
    assert [warning in each for each in warnings] == [True] * bool(warning)


def test_sites_must_agree_on_what_is_categorical_and_positive():
    term = patients_term("logistic", data=PATIENTS, features=["age", "weight"], categorical=[])
    with pytest.raises(peeropt.InputError, match="'weight' must be categorical at every site"):
        scenario_of(term, term | {"categorical": ["weight"]})
    with pytest.raises(peeropt.InputError, match="positive: is '0' here, but '1'"):
        scenario_of(term | {"positive": 1}, term | {"positive": 0})


def test_one_class_may_be_written_in_several_ways():
    terms = [
        {"kind": "logistic", "data": [[1], [2]], "target": own} for own in (["TRUE", "FALSE"], [0.0, 1.0])
    ]
    labels = [brief.problem.terms[0].labels.tolist() for brief in scenario_of(*terms)._briefs]
    assert labels == [[1, -1], [-1, 1]]


def test_frames_with_other_names_go_by_position_with_a_warning():
    first = PATIENTS[["age", "weight"]]
    for second in (first.set_axis(["weight", "years"], axis=1), first.to_numpy()):
        scenario = scenario_of(
            *({"kind": "logistic", "data": own, "target": PATIENTS.ill} for own in (first, second))
        )
        assert encode(scenario._briefs[0].problem) == encode(scenario._briefs[1].problem)
        (warning,) = scenario._plan.warnings
        assert warning.startswith("agent 'b'")
        assert "matched by position" in warning


def test_a_categorical_type_that_is_fitted_as_a_number_gets_a_warning():
    table = PATIENTS[["weight", "ill"]].astype({"weight": "category"})
    term = {"kind": "logistic", "data": table, "target": "ill"}
    assert "'weight' has a categorical type" in model_of(term)[1][0]
    assert model_of(term | {"categorical": "weight"})[1] == []


def test_sites_are_named_by_an_array_as_python_prints_its_entries():
    cost = {"kind": "least-squares", "data": [[1], [2], [4]], "target": [1, 2, 3]}
    assert peeropt.Scenario(split={"by": np.array([2.0, 1.0, 2.0]), "cost": cost}).names == ["2.0", "1.0"]


def test_row_names_are_no_feature(tmp_path):
    term = {"kind": "least-squares", "data": tmp_path / "t.csv", "target": "pressure"}
    for index, count in ((PATIENTS.index, 0), (PATIENTS.ward, 1)):
        PATIENTS[["age", "pressure"]].set_axis(index.to_numpy()).to_csv(term["data"])
        model, warnings = model_of(term)
        assert (model.names, len(warnings)) == (["age", "intercept"], count)


@pytest.mark.parametrize(
    ("guard", "cause"),
    [
        ({"min_rows": 240}, "min_rows: .*has 228 usable rows and needs 240"),
        (
            {"min_rows_per_level": 4},
            r"fewer than 4 of its rows have ward=rare \(3\), smoker=1 \(2\), ill=1 \(1\)\.",
        ),
        ({"min_row": 4}, "did you mean 'min_rows'"),
        ({"min_rows": 228, "min_rows_per_level": 1}, None),
    ],
)
def test_a_guard_refuses_before_anything_is_told(tmp_path, guard, cause):
    table = GAPPED.assign(smoker=GAPPED.index.isin([0, 2, 3]), ill=(GAPPED.index == 2) * 1)
    table.loc[2:4, "ward"] = "rare"
    table.to_csv(tmp_path / "t.csv", index=False)
    entry = {"cost": patients_term("logistic", data="t.csv", missing="drop"), "guard": guard}
    (tmp_path / "a.toml").write_text(tomli_w.dumps(entry))
    if cause is None:
        assert AgentFile(tmp_path / "a.toml", "a").profile.samples[0].used == 228
    else:
        with pytest.raises(peeropt.InputError, match=cause):
            AgentFile(tmp_path / "a.toml", "a")


def test_a_guard_needs_a_table():
    with pytest.raises(peeropt.InputError, match="no data term"):
        scenario_of({"start": [1], "guard": {"min_rows": 5}})


@pytest.mark.parametrize("kind", ["logistic", "cox"])
def test_a_deployed_split_has_the_same_terms_and_counts(tmp_path, kind):
    GAPPED.assign(secret="p1", died=GAPPED.died.map({1: "dead", 0: "alive"})).to_excel(
        tmp_path / "t.xlsx", index=False
    )
    term = patients_term(kind, data="t.xlsx", missing="drop", weights="weight", offset="log_years")
    term |= {"positive": "dead"} if kind == "cox" else {"target": "died"}
    (tmp_path / "s.toml").write_text(tomli_w.dumps({"split": {"by": "site", "cost": term}}))
    whole, entries = peeropt.load(tmp_path / "s.toml"), []
    for name, party in divide(tmp_path / "s.toml", {}).agents.items():
        party.write(tmp_path / name)
        assert "p1" not in (tmp_path / name / "data.csv").read_text()
        entries.append(
            party.document | {"cost": party.document["cost"][0] | {"data": tmp_path / name / "data.csv"}}
        )
    apart = peeropt.Scenario(agents=entries)
    assert [encode(brief.problem) for brief in apart._briefs] == [
        encode(brief.problem) for brief in whole._briefs
    ]
    assert [own[0].dropped for own in apart._plan.model.samples.values()] == [8, 4, 0]


def test_an_image_gets_pyarrow_for_a_parquet_file(tmp_path):
    PATIENTS.to_parquet(tmp_path / "t.parquet")
    (tmp_path / "s.toml").write_text(tomli_w.dumps({"agents": named(patients_term("cox", data="t.parquet"))}))
    assert divide(tmp_path / "s.toml", {}).packages == ["pyarrow"]


@pytest.mark.parametrize("kind", OUTCOMES)
def test_predict(kind, tmp_path):
    term = patients_term(kind, offset="log_years")
    result = peeropt.simulate(peeropt.Scenario(agents=Study(PATIENTS, term).agents()))
    linear = (
        (design(PATIENTS, term) @ result.x + PATIENTS.log_years).mask(GAPPED.isna().any(axis=1)).to_numpy()
    )
    expected = {"least-squares": linear, "logistic": 1 / (1 + np.exp(-linear))}.get(kind, np.exp(linear))
    new = GAPPED[["log_years", "smoker", "ward", "age"]]
    new.to_csv(tmp_path / "new.csv", index=False)
    for table in (new, pl.from_pandas(new), tmp_path / "new.csv"):
        np.testing.assert_allclose(result.predict(table), expected, rtol=1e-12)
    np.testing.assert_allclose(result.predict(new[2:3], linear=True), linear[2:3], rtol=1e-12)
    with pytest.raises(peeropt.InputError, match="no site had the level 'dental'"):
        result.predict(new.assign(ward="dental"))
    with pytest.raises(peeropt.InputError, match="no column is named 'age'"):
        result.predict(new.drop(columns="age"))


def test_predict_from_arrays_and_without_a_regression():
    result = peeropt.simulate(
        scenario_of({"kind": "least-squares", "data": [[0, 1], [1, 0], [1, 1]], "target": [4, 3, 6]})
    )
    for table in ([[2, 2]], np.array([2, 2]), pd.DataFrame({"u": [2], "v": [2]})):
        assert result.predict(table) == pytest.approx([11])
    result = peeropt.simulate(scenario_of({"kind": "quadratic", "Q": 1, "q": [1]}))
    assert (result.names, result.standard_errors, result.regression) == (None, None, None)
    with pytest.raises(peeropt.InputError, match="predict"):
        result.predict([[1]])


def test_levels_take_no_more_memory_than_one_column():
    rng, rows = np.random.default_rng(0), 50_000
    table = {"level": rng.integers(0, 200, rows), "dose": rng.normal(size=rows), "y": rng.poisson(2, rows)}
    tracemalloc.start()
    try:
        result = peeropt.simulate(
            scenario_of({"kind": "poisson", "data": table, "target": "y", "categorical": "level"})
        )
        assert tracemalloc.get_traced_memory()[1] < 8 * rows * 200 / 4
    finally:
        tracemalloc.stop()
    assert (result.status, len(result.x)) == ("converged", 201)


@pytest.mark.parametrize("reach", [1, 3000])
def test_cox_derivatives_across_blocks_and_where_risks_would_underflow(monkeypatch, reach):
    monkeypatch.setattr("peeropt.protocols.problems.design._BLOCK_ENTRIES", 12)
    rng = np.random.default_rng(0)
    times = rng.integers(1, 15, 60) * 1.0
    rows, ones = np.c_[-times / 15, rng.normal(size=60)], np.ones(60)
    term = Cox.of(Design.of(rows), times, (rng.random(60) < 0.7) * 1.0, rng.uniform(1, 2, 60), 0 * ones, 1.0)
    x, moves = np.array([reach, 0.5]), 1e-5 * np.eye(2)
    for function, derivative in ((term.value, term.gradient), (term.gradient, term.hessian)):
        differences = [(function(x + move) - function(x - move)) / 2e-5 for move in moves]
        np.testing.assert_allclose(derivative(x), differences, atol=1e-4)
    basis = rng.normal(size=(2, 2))
    np.testing.assert_allclose(term.hessian(x, basis), basis.T @ term.hessian(x) @ basis, atol=1e-9)


def test_a_column_whose_squares_underflow_is_refused_by_name():
    table = pd.DataFrame({"dose": [1e-170, 3e-170, 2e-170], "y": [1.0, 3.0, 2.0]})
    with pytest.raises(peeropt.InputError, match=r"dose.*too small to square"):
        scenario_of({"kind": "least-squares", "data": table, "target": "y"})
