"""Tables that were once misread or refused, each as an example of its kind. They are in stored/tables/."""

import runpy
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from support import ROOT, invoke

import peeropt

FOLDER = ROOT / "tests" / "stored" / "tables"
TABLE = pd.read_csv(FOLDER / "data.csv")


def fit(data, **keys):
    changes = {f"split.cost.{key}": value for key, value in {"data": str(data), **keys}.items()}
    result = peeropt.simulate(peeropt.load(FOLDER / "fit.toml", changes))
    assert result.status == "converged"
    return result


def ridge(features, is_positive):
    model = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(features, is_positive)
    return pytest.approx(np.append(model.coef_, model.intercept_), rel=1e-5)


def test_frames_are_matched_by_name():
    results, simulate = [], peeropt.simulate
    with mock.patch("peeropt.simulate", lambda scenario: results.append(simulate(scenario)) or results[-1]):
        runpy.run_path(str(FOLDER / "frames_reordered.py"))
    model = LinearRegression().fit(TABLE[["age", "dose"]], TABLE.income)
    expected = pytest.approx(np.append(model.coef_, model.intercept_))
    assert [(result.status, result.x, result.warnings) for result in results] == [
        ("converged", expected, [])
    ] * 2


def test_the_index_of_pandas_gets_a_warning():
    (warning,) = fit("pandas_unnamed0.csv").warnings
    assert "'Unnamed: 0'" in warning
    assert "`exclude`" in warning
    result = fit("pandas_unnamed0.csv", exclude=["Unnamed: 0"])
    assert (result.warnings, result.x) == ([], ridge(TABLE.iloc[:, :3], TABLE.outcome != "healthy"))


SERIALS = np.random.default_rng(0).permutation(len(TABLE))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("...1", TABLE.index + 1),
        ("X", TABLE.index + 1),
        ("index", SERIALS * 3),
        ("patient_id", 1000 + SERIALS // 2),
        ("PatientID", 1000 + 7 * SERIALS),
        ("Nummer", TABLE.index + 501),
        ("Fall", 4_100_001 + 1_237 * SERIALS),
    ],
)
def test_so_does_any_column_that_numbers_or_identifies_the_rows(tmp_path, name, values):
    TABLE.assign(**{name: values}).to_csv(tmp_path / "t.csv", index=False)
    for keys, count in (({}, 1), ({"split.cost.features": ["age", name]}, 0)):
        plan = peeropt.load(FOLDER / "fit.toml", {"split.cost.data": tmp_path / "t.csv"} | keys)._plan
        assert [repr(name) in warning and "`exclude`" in warning for warning in plan.warnings] == [
            True
        ] * count


def test_the_output_names_the_positive_class():
    table = pd.read_csv(FOLDER / "label_yesno_case.csv")
    printed = invoke("simulate", FOLDER / "fit.toml", "--set", "split.cost.data=label_yesno_case.csv").output
    assert "the positive class is 'no'" in printed
    assert fit("label_yesno_case.csv").x == ridge(table.iloc[:, :3], table.outcome == "no")
    result = fit("label_yesno_case.csv", positive="yes")
    assert (result.regression["positive"], result.warnings) == ("Yes", [])
    assert result.x == ridge(table.iloc[:, :3], table.outcome == "Yes")


def test_booleans_are_one_and_zero():
    table = pd.read_csv(FOLDER / "bool_feature.csv")
    assert fit("bool_feature.csv").x == ridge(table.drop(columns="outcome"), table.outcome != "healthy")


def test_na_is_a_missing_value_unless_it_is_the_positive_class():
    with pytest.raises(
        peeropt.InputError, match=r"line 3, column 2 \('dead'\): the value is missing.*`missing = "
    ):
        peeropt.load(FOLDER / "na_class.toml")
    with pytest.raises(peeropt.InputError, match="needs two classes"):
        peeropt.load(FOLDER / "na_class.toml", {"split.cost.missing": "drop"})
    table, changes = (
        pd.read_csv(FOLDER / "na_class.csv"),
        {"split.cost.positive": "NA", "common.cost": {"kind": "l2"}},
    )
    assert peeropt.simulate(peeropt.load(FOLDER / "na_class.toml", changes)).x == ridge(
        table[["age"]], table.dead.isna()
    )


def test_the_header_of_pandas_in_a_matrix_gets_a_warning():
    warnings = peeropt.simulate(peeropt.load(FOLDER / "pandas_header.toml")).warnings
    assert "first row of A_pandas.csv, 0,1 on line 1" in warnings[0]
    assert "first row of b_pandas.csv, 0 on line 1" in warnings[1]
