"""A live network in virtual time: each sample is right for its own data."""

import casadi
import numpy as np
import pandas as pd
import pytest
from support import live_schedules, masses
from support.batches import RIGHT
from support.marks import cases

import peeropt
from peeropt.report.page import write_report

SLOW = pytest.mark.slow


def network_of(**tables):
    return peeropt.Network(peeropt.Scenario(**tables), simulated=True)


def solved(network, changes=None, **options):
    result = network.solve(changes, **options)
    assert result.status == "converged", result.message
    return result


@pytest.mark.parametrize(
    ("samples", "shake", "tables"),
    [
        (25, 0.1, {}),
        (12, 0.1, {"faults": {"loss": 0.3, "delay_ms": [0, 2]}, "run": {"timing": "lockstep"}}),
        pytest.param(200, 0.1, {}, marks=SLOW),
        pytest.param(200, 0.1, {"faults": {"loss": 0.3}}, marks=pytest.mark.exhaustive),
        pytest.param(400, 0.0, {}, marks=pytest.mark.exhaustive, id="coming to rest"),
    ],
)
def test_every_input_of_a_control_loop_is_the_central_one(samples, shake, tables):
    rng, state, central, steps = np.random.default_rng(0), masses.first_state(6), masses.Central(6), []
    with network_of(**masses.tables(6), **tables) as network:
        for _ in range(samples):
            result = solved(network, masses.changes(*state))
            assert masses.forces(result) == pytest.approx(central.forces(*central.sides(*state)), abs=1e-6)
            steps.append(result.agents["m0"].steps)
            state = masses.moved(*state, masses.forces(result), rng, shake)
    assert result.sample == samples
    assert np.median(steps) <= 4


def pendulum(angles, rates, torques, left, right, start):
    """The cost and the equations of one of three pendulums that are joined by springs."""
    rows = [angles[0] - start[0], rates[0] - start[1]]
    for k in range(torques.numel()):
        pull = sum(0.5 * casadi.sin(other[k] - angles[k]) for other in (left, right) if other is not None)
        rows.append(rates[k + 1] - rates[k] - 0.2 * (torques[k] - casadi.sin(angles[k]) + pull))
        rows.append(angles[k + 1] - angles[k] - 0.2 * rates[k + 1])
    return casadi.sumsqr(angles) + 0.1 * casadi.sumsqr(rates) + 0.05 * casadi.sumsqr(torques), casadi.vertcat(
        *rows
    )


@pytest.mark.parametrize(
    ("samples", "loss"), [(6, 0), *(pytest.param(200, p, marks=pytest.mark.exhaustive) for p in (0, 0.3))]
)
def test_a_nonlinear_controller_matches_ipopt(samples, loss):
    angles, rates, torques = (
        [casadi.SX.sym(name, n) for _ in range(3)] for name, n in zip("art", (7, 7, 6), strict=True)
    )
    starts, agents, parts = [casadi.SX.sym("s", 2) for _ in range(3)], [], []
    for k in range(3):
        near = masses.neighbours(k, 3)
        left, right = (angles[j] if j in near else None for j in (k - 1, k + 1))
        f, g = pendulum(angles[k], rates[k], torques[k], left, right, starts[k])
        x = casadi.vertcat(torques[k], rates[k], *(angles[j] for j in (k, *near)))
        shared = {f"a{j}": 7 for j in (k, *near)}
        parts.append((f, g))
        agents.append(
            {
                "name": f"p{k}",
                "variables": {"torque": 6, "rate": 7} | shared,
                "shared": list(shared),
                "parameters": {"start": [0, 0]},
                "cost": {"kind": "casadi", "x": x, "f": f, "g": g, "p": starts[k], "lbg": 0, "ubg": 0},
                "constraints": {"kind": "box", "on": "torque", "lower": -0.6, "upper": 0.6},
            }
        )
    whole = {"x": casadi.vertcat(*torques, *rates, *angles), "p": casadi.vertcat(*starts)}
    whole |= {"f": sum(f for f, _ in parts), "g": casadi.vertcat(*(g for _, g in parts))}
    options = {"print_level": 0, "sb": "yes", "tol": 1e-13, "bound_relax_factor": 0}
    ipopt = casadi.nlpsol("central", "ipopt", whole, {"print_time": False, "ipopt": options})
    limits, rng = np.repeat([0.6, np.inf], [18, 42]), np.random.default_rng(1)
    state = np.array([[1.2, 0], [-0.8, 0.3], [0.4, 0]])
    with network_of(kind="partitioned", agents=agents, faults={"loss": loss}) as network:
        for _ in range(samples):
            result = solved(network, {f"agents.p{k}.parameters.start": state[k] for k in range(3)})
            expected = ipopt(p=state.ravel(), lbx=-limits, ubx=limits, lbg=0, ubg=0)["x"].full()[:18:6, 0]
            values = [agent["values"] for agent in result.agents.values()]
            assert [own["torque"][0] for own in values] == pytest.approx(expected, abs=1e-6)
            state = np.array([[own[f"a{k}"][1], own["rate"][1]] for k, own in enumerate(values)])
            state[:, 1] += 0.08 * rng.standard_normal(3)


def sharers(targets, **tables):
    """min Σ ½(xᵢ − targetᵢ)², with Σ xᵢ = 6 and each in [0, 10]."""
    box = {"kind": "box", "lower": 0, "upper": 10}
    agents = [
        {
            "name": name,
            "uses": [1],
            "cost": [{"kind": "quadratic", "Q": 1, "q": [-target]}],
            "constraints": [box],
        }
        for name, target in zip("abcd", targets, strict=False)
    ]
    return {
        "kind": "coupled",
        "agents": agents,
        "coupling": {"total": [6]},
        "graph": {"shape": "line"},
    } | tables


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_costs_totals_and_bounds_change_and_stay_changed(method):
    with network_of(**sharers([1, 2, 3], method={"name": method})) as network:
        assert solved(network).x == pytest.approx([1, 2, 3])
        assert solved(network, {"agents.a.cost.0.q": [-4]}).x == pytest.approx([3, 1, 2])
        result = solved(network, {"coupling.total": [12]})
        assert [*result.x, *result.price, result.objective] == pytest.approx([5, 3, 4, 1, -13])
        assert solved(network, {"agents.0.constraints.0.upper": 3}).x == pytest.approx([3, 4, 5])
        assert solved(network, {"agents.b.cost.0.Q": 2.0, "agents.c.start": [9]}).x == pytest.approx(
            [3, 8 / 3, 19 / 3]
        )
        assert solved(network, {"agents.a.constraints.0.upper": np.inf}).x == pytest.approx([5.6, 1.8, 4.6])


def test_parameters_of_formulas_change():
    left = {"name": "left", "variables": {"a": 1}, "shared": ["a"], "parameters": {"gap": 2.0}}
    left["cost"] = {"kind": "expression", "f": "exp(a) - gap * a"}
    right = {
        "name": "right",
        "variables": {"a": 1, "b": 1},
        "shared": ["a"],
        "cost": {"kind": "expression", "f": "(a - b)**2"},
    }
    with network_of(kind="partitioned", agents=[left, right]) as network:
        for gap in (2.0, 2.5, 0.01, 400.0):
            assert solved(network, {"agents.left.parameters.gap": gap}).x == pytest.approx([np.log(gap)] * 3)


def test_new_rows_of_data_give_the_pooled_fit():
    rng = np.random.default_rng(2)
    frames = [pd.DataFrame(rng.standard_normal((n, 3)), columns=["u", "v", "y"]) for n in (20, 30, 45)]
    agents = [
        {"name": f"s{k}", "cost": {"kind": "least-squares", "data": frames[k], "target": "y"}} for k in (0, 1)
    ]
    with network_of(agents=agents) as network:
        for changes, parts in ((None, frames[:2]), ({"agents.s1.cost.0.data": frames[2]}, frames[::2])):
            pooled = pd.concat(parts).assign(one=1.0)
            expected = np.linalg.lstsq(pooled[["u", "v", "one"]], pooled["y"])[0]
            assert solved(network, changes).x == pytest.approx(expected)
        with pytest.raises(peeropt.InputError, match="v"):
            network.solve({"agents.s1.cost.0.data": frames[2][["u", "y"]]})
        with pytest.raises(peeropt.InputError, match="must stay u, v, intercept"):
            network.solve({"agents.s0.cost.0.data": frames[2][["v", "u", "y"]]})


@pytest.mark.parametrize("owner", ["agents.a", "split"])
def test_a_file_is_read_again_only_when_it_is_passed(owner, tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("u,y\n1,2\n2,4\n3,6\n")
    term = {"kind": "least-squares", "data": str(path), "target": "y", "features": ["u"], "intercept": False}
    tables = (
        {"split": {"agents": 2, "cost": term}}
        if owner == "split"
        else {"agents": [{"name": "a", "cost": term}]}
    )
    with network_of(**tables) as network:
        path.write_text("u,y\n1,3\n2,6\n")
        assert solved(network, {"run.max_steps": 999}).x == pytest.approx([2])
        assert solved(network, {f"{owner}.cost.data": str(path)}).x == pytest.approx([3])


def test_the_report_shows_a_series_that_ends_with_an_absent_agent(tmp_path):
    with peeropt.Network(peeropt.Scenario(**sharers([1, 2, 3])), simulated=True, out=tmp_path) as network:
        solved(network)
        solved(network, {"agents.c.present": False})
    assert "<dt>converged</dt><dd>2</dd>" in write_report(tmp_path, None)[0].read_text()


def test_blocks_take_a_new_right_hand_side():
    Q, r = 3 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1), np.arange(6.0)
    with network_of(kind="blocks", blocks={"Q": Q, "r": r, "agents": 3}) as network:
        for side in (r, r[::-1]):
            assert solved(network, {"blocks.r": side}).x == pytest.approx(-np.linalg.solve(Q, side))
        with pytest.raises(peeropt.InputError, match="no meaning without"):
            network.solve({"agents.block1.present": False})


def test_a_change_to_the_users_array_alone_changes_nothing():
    q = np.array([-4.0])
    with network_of(**sharers([1, 2, 3])) as network:
        solved(network, {"agents.a.cost.0.q": q})
        q[0] = 100
        assert solved(network, {"agents.a.constraints.0.lower": -1}).x == pytest.approx([3, 1, 2])


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("agents.z.cost.0.q", [1], "no entry 'z'"),
        ("agents.b.cost.3.q", [1], "no entry '3'"),
        ("agents.b.costs.0.q", [1], "did you mean 'cost'"),
        ("agents.b.cost.0.b", [1], "unknown key"),
        ("agents.b.cost.0.kind", "l1", "only numbers"),
        ("agents.b.parameters.gap", 1, "no 'parameters'"),
        ("agents.b.cost.0.q", [1, 2], "wrong shape"),
        ("agents.b.uses", [[1], [2]], "wrong shape"),
        ("agents.b.cost.0.q", [np.nan], "finite"),
        ("agents.b.cost.0.q", None, "None"),
        ("agents.b.cost.0.q", ["one"], "expected numbers"),
        ("agents.b.constraints.0.lower", 11, "empty"),
        ("agents.b.present", "no", "true or false"),
        ("agents.b.upper", 0.5, "unknown key"),
        ("agents.b.run.tolerance", 0.5, "run: unknown key"),
        ("agents.b.cost.0.q", np.ma.masked_all(1), "masked"),
        ("agents.b", 1, "must end at a key"),
        ("coupling.total", [1, 2], "wrong shape"),
        ("graph.shape", "ring", "only numbers"),
        (7, 1, "a path is text"),
    ],
)
def test_a_bad_change_leaves_the_network_as_it_was(path, value, cause):
    with network_of(**sharers([1, 2, 3])) as network:
        with pytest.raises(peeropt.InputError, match=cause):
            network.solve({"agents.a.cost.0.q": [-4], "agents.c.present": False, path: value})
        result = solved(network)
        assert (result.sample, result.x) == (1, pytest.approx([1, 2, 3]))


def test_the_sample_after_an_infeasible_one_is_right():
    with network_of(**sharers([1, 2, 3])) as network:
        solved(network)
        result = network.solve({"coupling.total": [31]})
        assert (result.status, result.ray["kind"]) == ("infeasible", "infeasible")
        assert solved(network, {"coupling.total": [9]}).x == pytest.approx([2, 3, 4])


def test_a_deadline_gives_a_point_within_the_bounds_and_the_next_solve_is_right():
    state, central = masses.first_state(6), masses.Central(6)
    with network_of(**masses.tables(6)) as network:
        residuals = []
        for seconds in (1e-4, 0.004, 0.03, 0.05):
            result = network.solve(max_seconds=seconds)
            assert result.status == "limit"
            assert result.seconds == pytest.approx(seconds, abs=3e-4)
            assert max(abs(agent["values"]["force"]).max() for agent in result.agents.values()) <= 1
            residuals.append(result.residual)
        assert residuals[-1] < residuals[0] == 1
        assert masses.forces(solved(network)) == pytest.approx(
            central.forces(*central.sides(*state)), abs=1e-6
        )


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_agents_come_and_go(method):
    tables = sharers([1, 2, 3, 4], method={"name": method})
    tables["agents"][3]["present"] = False
    assert peeropt.simulate(peeropt.Scenario(**tables)).x == pytest.approx([1, 2, 3])
    with network_of(**tables) as network:
        result = solved(network)
        assert (result.present, result.agents["d"].x) == (["a", "b", "c"], None)
        assert result.x == pytest.approx([1, 2, 3, np.nan], nan_ok=True)
        result = solved(network, {"agents.d.present": True, "agents.a.present": False})
        assert result.x == pytest.approx([np.nan, 1, 2, 3], nan_ok=True)
        result = network.solve({"agents.c.present": False})
        assert result.status == "disconnected"
        assert "not connected: no path of links joins 'b' and 'd'" in result.message
        assert solved(network, {"agents.d.present": False}).x[1] == pytest.approx(6)
        assert network.solve({"agents.b.present": False}).status == "disconnected"


def test_a_single_run_refuses_agents_that_are_not_connected():
    tables = sharers([1, 2, 3])
    tables["agents"][1]["present"] = False
    with pytest.raises(peeropt.InputError, match="not connected"):
        peeropt.simulate(peeropt.Scenario(**tables))


@pytest.mark.parametrize("kind", ["consensus", "partitioned"])
def test_the_common_cost_counts_once_whoever_is_present(kind):
    named = {"variables": {"x": 1}, "shared": ["x"]} if kind == "partitioned" else {}
    agents = [{"name": f"n{k}", "cost": {"kind": "quadratic", "Q": 1, "q": [-k]}} | named for k in (1, 2, 6)]
    with network_of(kind=kind, agents=agents, common={"cost": {"kind": "l2", "weight": 3}}) as network:
        assert solved(network).x[0] == pytest.approx(9 / 6)
        assert solved(network, {"agents.n6.present": False}).x[0] == pytest.approx(3 / 5)


@pytest.mark.parametrize("first", cases([*range(0, 40, 4), 97], quick=[0]))
def test_no_verdict_is_for_stale_data(first):
    outcomes = {seed: live_schedules.Trial(seed).run() for seed in range(first, first + 4)}
    assert {seed: outcome for seed, outcome in outcomes.items() if outcome.grade != RIGHT} == {}


def test_a_new_start_outlasts_a_sample_that_is_not_solved():
    well = {"kind": "expression", "f": "(x[0]**2 - 1)**2"}
    agents = [{"name": name, "cost": [well], "start": [0.9]} for name in "abc"]
    with network_of(agents=agents, graph={"edges": [["a", "b"], ["b", "c"]]}) as network:
        assert solved(network).x == pytest.approx([1])
        starts = {f"agents.{name}.start": [-0.9] for name in "abc"}
        assert network.solve(starts | {"agents.b.present": False}).status == "disconnected"
        assert solved(network, {"agents.b.present": True}).x == pytest.approx([-1])


def test_changes_may_take_away_curvature_and_convexity():
    """Minimizing ½cx² − 3x on [0, 2] is a linear program at c = 0."""
    agents = [{"name": name, "cost": [{"kind": "quadratic", "Q": [[1.0]], "q": [-1]}]} for name in "abc"]
    rows = {"kind": "inequality", "A": [[1], [-1]], "b": [2, 0]}
    with network_of(agents=agents, common={"constraints": [rows]}) as network:
        for curvature, x in [(1, 1), (0, 2), (4, 0.25), (0, 2), (-1, 2), (2, 0.5)]:
            result = solved(network, {f"agents.{name}.cost.0.Q": [[curvature]] for name in "abc"})
            assert result.x == pytest.approx([x], rel=1e-7)
