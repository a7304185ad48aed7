"""What the interior-point method solves, and when `auto` turns to it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from support import EXPECTED, box, certificates, equality, example, named, quadratic
from support.marks import cases

import peeropt

METHOD = {"name": "interior-point"}


def simulate(*entries, **tables):
    return peeropt.simulate(peeropt.Scenario(agents=named(*entries), **tables))


def formula(text, **keys):
    return {"cost": {"kind": "expression", "f": text}, **keys}


def ball(center, radius):
    return {"kind": "ball", "center": center, "radius": radius}


def transport(seed):
    """A linear program whose rows lie with three agents, and its least cost by HiGHS."""
    rng = np.random.default_rng(seed)
    A, q = rng.normal(size=(12, 6)), rng.normal(size=6)
    b = A @ rng.uniform(-1, 1, 6) + rng.uniform(0, 1, 12)
    rows = ({"kind": "inequality", "A": A[k::3], "b": b[k::3]} for k in range(3))
    agents = named(*({"cost": quadratic(q=q / 3), "constraints": own} for own in rows))
    return {"agents": agents, "common": {"constraints": box(-5, 5)}}, linprog(q, A, b, bounds=(-5, 5)).fun


@pytest.mark.parametrize("seed", range(3))
def test_auto_takes_it_for_a_linear_program_and_the_result_proves_itself(seed):
    tables, least = transport(seed)
    result = peeropt.simulate(peeropt.Scenario(**tables))
    assert (result.status, result.method) == ("converged", "interior-point")
    assert result.objective == pytest.approx(least, rel=1e-9)
    assert max(agent.steps for agent in result.agents.values()) <= 15


def test_a_bad_network_changes_no_digit():
    tables, _ = transport(0)
    networks = [{}, {"run": {"timing": "lockstep"}}, {"faults": {"loss": 0.4}}, {"run": {"seed": 5}}]
    results = [peeropt.simulate(peeropt.Scenario(**tables, **network)) for network in networks]
    assert {result.status for result in results} == {"converged"}
    assert len({result.x.tobytes() for result in results}) == 1


@pytest.mark.parametrize("name", ["breast-cancer", "dispatch", "block-qp", "nonconvex-qp", "one-way-ring"])
def test_the_examples_of_every_family(name):
    result = peeropt.simulate(peeropt.load(example(name), {"method": METHOD}))
    assert (result.status, result.method) == ("converged", "interior-point")
    assert result.x == pytest.approx(EXPECTED[name]["x"], rel=1e-6, abs=1e-7)


def test_the_demo_and_given_settings_stay_with_admm():
    assert peeropt.simulate(peeropt.load(example("breast-cancer"))).method == "admm"
    tables, _ = transport(0)
    result = peeropt.simulate(peeropt.Scenario(**tables, method={"penalty": 1}, run={"max_steps": 5}))
    assert (result.status, result.method) == ("limit", "admm")


def test_auto_hands_over_when_admm_stalls():
    shares = [formula(f"-{k} * log(x[0] + 1)", uses=1, constraints=box(0, np.inf)) for k in (1, 2, 3)]
    result = simulate(*shares, kind="coupled", coupling={"total": 6e6})
    assert (result.status, result.method) == ("converged", "interior-point")
    assert "'interior-point' took over" in result.method_reason
    assert result.x == pytest.approx([999999.5, 2000000, 3000000.5])


def test_a_convex_inequality_formula_has_its_multiplier():
    disc = {"kind": "expression", "g": "x[0]**2 + x[1]**2 - 2"}
    result = simulate(quadratic(q=[1, 1]), {"constraints": disc})
    assert (result.status, result.warnings) == ("converged", [])
    assert result.x == pytest.approx([-1, -1])
    assert result.agents["b"].multipliers == pytest.approx([0.5])


def test_a_keep_out_zone_gives_a_local_minimum():
    outside = {"kind": "expression", "g": ["1 - x[0]**2 - x[1]**2", "x[1] - 5"]}
    result = simulate(quadratic(np.eye(2), [-0.3, -0.4]), {"constraints": outside})
    assert result.status == "converged"
    assert result.x == pytest.approx([0.6, 0.8])
    assert "local minimum" in result.warnings[0]


def test_a_nonconvex_coupled_problem():
    # With economies of scale, the cheaper plant makes all that it can.
    plants = ({"cost": quadratic(-0.2, [price]), "constraints": box(0, 4), "uses": 1} for price in (3, 9))
    result = simulate(*plants, kind="coupled", coupling={"total": 5})
    assert result.status == "converged"
    assert [*result.x, *result.price] == pytest.approx([4, 1, 8.8])


@pytest.mark.parametrize("method", ["auto", "interior-point"])
@pytest.mark.parametrize(
    ("entry", "optimum"),
    [
        (formula("x[0] - log(x[0])"), 1),
        (formula("x[0] - 2 * log(x[0] - 7)"), 9),
        (formula("x[0] + 4 / x[0]", constraints=box(0, np.inf)), 2),
        (formula("x[0] * log(x[0])", constraints=box(0, 1)), np.exp(-1)),
        (formula("x[0] - sqrt(x[0])", constraints=box(0, np.inf)), 0.25),
        (formula("exp(x[0]) - 2 * x[0]", start=200), np.log(2)),
        (formula("exp(x[0]) - 2 * x[0]", start=-200), np.log(2)),
    ],
)
def test_starts_where_a_formula_has_no_value_or_no_useful_slope(entry, optimum, method):
    result = simulate(entry, entry, method={"name": method})
    assert result.status == "converged", result.message
    assert result.x == pytest.approx([optimum], rel=1e-7)


def test_twenty_thousand_sparse_variables_with_bounds():
    size, rng = 20_000, np.random.default_rng(0)
    chain = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    # The pull is made so that these are the optimum and the forces of the bounds.
    optimum = np.maximum(rng.normal(size=size), 0)
    pull = (optimum == 0) * rng.uniform(0.1, 1, size) - chain @ optimum
    result = simulate(quadratic(chain, pull), {"constraints": box(0, np.inf)})
    assert (result.status, result.method) == ("converged", "interior-point")
    assert np.abs(result.x - optimum).max() < 1e-7


@pytest.mark.parametrize("method", ["auto", "admm", "interior-point"])
@pytest.mark.parametrize(
    ("status", "first", "second"),
    [
        ("infeasible", equality([[1, 1]], [3]), box(0, 1)),
        ("infeasible", ball([3, 0], 2), ball([-1.16, 0], 2)),
        ("diverged", equality([[1, -1]], [1]), box(0, np.inf)),
    ],
)
def test_an_ending_with_no_answer_comes_with_a_ray(status, first, second, method):
    entries = ({"cost": [quadratic(q=[1, -2])], "constraints": [own]} for own in (first, second))
    tables = {"agents": named(*entries), "method": {"name": method}}
    result = peeropt.simulate(peeropt.Scenario(**tables))
    assert result.status == status
    assert not certificates.flaws(certificates.Stated(tables), result, certificates.Scales(), 1e-9)


@pytest.mark.parametrize("seed", cases(range(60), quick=range(6)))
def test_a_stationary_start_of_a_cost_that_curves_down_is_left_for_a_local_minimum(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 4
    Q = rng.standard_normal((size, size))
    Q = Q + Q.T - np.eye(size) * max(np.linalg.eigvalsh(Q + Q.T)[0] + 0.5, 0)
    unit = 10.0 ** rng.integers(-2, 3)
    lower, upper = -unit * rng.integers(1, 3, size), unit * rng.integers(1, 3, size)
    # A last variable with a far minimum must not hide the others' curvature.
    far = [0, 1e4 * unit][seed % 3 == 2]
    cost = quadratic(np.pad(Q, (0, 1)) + np.diag([0] * size + [1]), [0] * size + [-far])
    limits = box(np.append(lower, -np.inf), np.append(upper, np.inf))
    agents = [{"name": "a", "cost": cost, "constraints": limits}, {"name": "b"}]
    result = peeropt.simulate(peeropt.Scenario(agents=agents))
    assert result.status == "converged", result.message
    # The tolerance is relative to the whole of x.
    x, slack = result.x[:size], 1e-7 * max(unit, far)
    is_free = (lower + slack < x) & (x < upper - slack)
    assert np.clip(x - Q @ x, lower, upper) == pytest.approx(x, abs=10 * slack)
    assert np.linalg.eigvalsh(Q[is_free][:, is_free]).min(initial=0) >= 0
