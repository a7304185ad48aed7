"""Problems that users bring, with nothing tuned, against central solvers."""

import functools
import tomllib

import cvxpy as cp
import numpy as np
import pytest
from maros_meszaros import ABSENT, OPTIMA, Program
from sklearn import datasets, linear_model
from support import EXAMPLES, EXPECTED, box, example, quadratic, worst_error
from support.marks import SLOW, cases

import peeropt

LOSS = {"loss": 0.2}
EXACT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def distance(found, wanted):
    return np.linalg.norm(found - np.array(wanted)) / np.linalg.norm(wanted)


def fit(kind, rows, targets, penalty, agents=6):
    """The rows are sorted by target first, so most sites see a single class or a narrow range."""
    order = np.argsort(targets, kind="stable")
    split = {"agents": agents, "cost": {"kind": kind, "data": rows[order], "target": targets[order]}}
    result = peeropt.simulate(peeropt.Scenario(split=split, common={"cost": penalty}, faults=LOSS))
    assert result.status == "converged", result.message
    return result


def raw(name):
    options = {"scaled": False} if name == "diabetes" else {}
    rows, targets = getattr(datasets, f"load_{name}")(return_X_y=True, **options)
    return rows, targets.astype(float)


@pytest.mark.parametrize("name", cases(["breast_cancer", "wine", "iris", "digits"], quick=["wine", "iris"]))
def test_logistic_fits_match_scikit_learn(name):
    rows, targets = raw(name)
    labels = 1.0 * (targets % 2 == 1)
    model = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(rows, labels)
    result = fit("logistic", rows, labels, {"kind": "l2", "weight": 1})
    assert worst_error(result.agents, np.append(model.coef_, model.intercept_)) < 1e-6


@pytest.mark.parametrize(
    "name", cases(["diabetes", "wine", "breast_cancer", "digits"], quick=["diabetes", "wine"])
)
def test_ridge_fits_match_scikit_learn(name):
    rows, targets = raw(name)
    model = linear_model.Ridge(alpha=2.0, solver="svd").fit(rows, targets)
    result = fit("least-squares", rows, targets, {"kind": "l2", "weight": 2})
    assert worst_error(result.agents, np.append(model.coef_, model.intercept_)) < 1e-6


@pytest.mark.parametrize(
    ("name", "alpha"),
    cases(
        [("diabetes", 5.0), ("wine", 0.02), ("breast_cancer", 0.002), ("digits", 0.1)],
        quick=[("diabetes", 5.0)],
    ),
)
def test_lasso_fits_match_scikit_learn(name, alpha):
    rows, targets = raw(name)
    model = linear_model.Lasso(alpha, precompute=True, tol=1e-14, max_iter=10**6).fit(rows, targets)
    result = fit("least-squares", rows, targets, {"kind": "l1", "weight": alpha * len(rows)})
    assert worst_error(result.agents, np.append(model.coef_, model.intercept_)) < 1e-6
    assert (model.coef_ == 0).any()
    assert np.abs(result.x[:-1][model.coef_ == 0]).max() < 1e-7 * np.linalg.norm(result.x)


@pytest.mark.parametrize("name", ["dispatch", "one-way-ring"])
def test_examples_match_their_central_answers(name):
    result = peeropt.simulate(peeropt.load(example(name), {"faults.loss": 0.2}))
    assert result.status == "converged"
    for key, wanted in EXPECTED[name].items():
        assert distance(getattr(result, key), wanted) < 1e-6


@SLOW
def test_dispatch_of_sixty_generators():
    rng = np.random.default_rng(1)
    curvature, slope = 10 ** rng.uniform(-3, -1, 60), rng.uniform(5, 40, 60)
    lower, upper = rng.uniform(0, 50, 60), rng.uniform(100, 900, 60)
    x, load = cp.Variable(60), 0.6 * upper.sum()
    balance = cp.sum(x) == load
    cp.Problem(cp.Minimize(curvature / 2 @ x**2 + slope @ x), [balance, x >= lower, x <= upper]).solve(
        **EXACT
    )
    agents = [
        {"name": f"g{k}", "uses": 1, "cost": quadratic(curvature[k], slope[k]), "constraints": box(*bounds)}
        for k, bounds in enumerate(zip(lower, upper, strict=True))
    ]
    tables = {"coupling": {"total": load}, "graph": {"shape": "random", "degree": 3}, "faults": LOSS}
    result = peeropt.simulate(peeropt.Scenario(kind="coupled", agents=agents, **tables))
    assert result.status == "converged"
    assert distance(result.x, x.value) < 1e-6
    assert result.price == pytest.approx([-balance.dual_value], rel=1e-6)


@pytest.mark.parametrize("wear", cases([0.01, 0], quick=[0.01]))
def test_charging_matches_cvxpy(wear):
    """Without wear it is a linear program with many solutions, so only the costs can be compared."""
    tables = tomllib.loads(example("charging").read_text())
    tariff = np.loadtxt(EXAMPLES / "data" / "charging_tariff.csv", skiprows=1)
    upper = np.array([agent["constraints"][0]["upper"] for agent in tables["agents"]])
    needs = np.array([agent["constraints"][1]["b"][0] for agent in tables["agents"]])
    power = cp.Variable(upper.shape)
    feeder = cp.sum(power, axis=0) <= tables["coupling"]["total"]
    cost = cp.sum(power @ tariff) + wear / 2 * cp.sum_squares(power)
    cp.Problem(cp.Minimize(cost), [feeder, power >= 0, power <= upper, cp.sum(power, axis=1) == needs]).solve(
        **EXACT
    )
    overrides = {"faults.loss": 0.2, "common.cost.0.weight": wear}
    result = peeropt.simulate(peeropt.load(example("charging"), overrides))
    assert result.status == "converged"
    assert result.objective == pytest.approx(cost.value, rel=1e-7)
    assert distance(result.price, -feeder.dual_value) < 1e-6
    assert not wear or distance(result.x, power.value.ravel()) < 1e-6


SMALL_PROGRAMS = """
CVXQP2_S CVXQP3_S DUAL4 DUALC2 GENHS28 HS118 HS21 HS268 HS35 HS52 HS53 HS76 LOTSCHD QAFIRO QPTEST TAME
ZECEVIC2
"""


@SLOW
@pytest.mark.skipif(not OPTIMA, reason=ABSENT)
@pytest.mark.parametrize(("index", "name"), list(enumerate(SMALL_PROGRAMS.split())))
def test_maros_meszaros_with_rows_and_bounds_dealt_in_turn(index, name):
    program, count = Program.load(name), 3 + index % 2
    rows = np.arange(len(program.lower))
    agents = [program.agent(k, count, rows[k::count]) for k in range(count)]
    result = peeropt.simulate(peeropt.Scenario(agents=agents))
    assert result.status == "converged"
    assert program.error(result.x, OPTIMA[name]) < 1e-6
    assert program.violation(result.x) < 1e-6


@functools.cache
def fit_of_two_thousand(penalty):
    """The agents of a fit that has been checked against scikit-learn's, and its size."""
    rng, size = np.random.default_rng(0), 2000
    rows = rng.normal(size=(3000, size))
    targets = rows[:, :40].sum(axis=1) + rng.normal(size=len(rows))
    model = linear_model.Ridge(300) if penalty == "l2" else linear_model.Lasso(0.1, tol=1e-13)
    split = {"agents": 3, "cost": {"kind": "least-squares", "data": rows, "target": targets}}
    result = peeropt.simulate(
        peeropt.Scenario(split=split, common={"cost": {"kind": penalty, "weight": 300}})
    )
    assert result.status == "converged"
    model.fit(rows, targets)
    assert worst_error(result.agents, np.append(model.coef_, model.intercept_)) < 1e-6
    return result.agents.values(), size


TOO_MUCH = pytest.mark.xfail(strict=True, reason="the estimate of the error sends a second triangle")


@SLOW
@pytest.mark.parametrize("penalty", ["l2", pytest.param("l1", marks=TOO_MUCH)])
def test_two_thousand_variables_travel_as_vectors(penalty):
    agents, size = fit_of_two_thousand(penalty)
    for agent in agents:
        assert agent.bytes_sent / agent.steps < 8 * size**2 / 25


@pytest.mark.exhaustive
@pytest.mark.parametrize(("penalty", "triangles"), [("l2", 3), ("l1", 2)])
def test_a_hessian_travels_only_at_the_start_and_for_each_estimate_of_the_error(penalty, triangles):
    """With l2, the first estimate refuses its point."""
    agents, size = fit_of_two_thousand(penalty)
    for agent in agents:
        assert agent.bytes_sent < (triangles * size / 2 + 16 * agent.steps) * 8 * size
