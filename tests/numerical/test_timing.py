"""Clocks, limits and faults, in virtual time."""

import numpy as np
import pytest
from support import BAD_NETWORK, EXPECTED, example, named, quadratic, worst_error
from support.marks import cases

import peeropt
from peeropt.protocols.agent.epoch import Epoch


def simulate(name, overrides):
    return peeropt.simulate(peeropt.load(example(name), overrides))


def steps(result):
    return [agent.steps for agent in result.agents.values()]


def test_the_same_seed_gives_the_same_result():
    first, again, other = (simulate("breast-cancer", BAD_NETWORK | {"run.seed": seed}) for seed in (1, 1, 2))
    assert first.status == other.status == "converged"
    assert first.to_json() == again.to_json() != other.to_json()


def test_only_lockstep_waits_for_a_slow_agent():
    slow = {"split.step_ms": [20] + [0] * 7}
    free, locked = (
        simulate("breast-cancer", slow | {"run.timing": timing}) for timing in ("async", "lockstep")
    )
    assert free.status == locked.status == "converged"
    assert min(steps(free)[1:]) > 3 * steps(free)[0]
    assert max(steps(locked)) - min(steps(locked)) <= 4
    for result in (free, locked):
        assert result.solve_seconds >= 0.02 * (steps(result)[0] - 1)


def test_max_staleness_holds_the_quick_agents_back():
    result = simulate("breast-cancer", {"split.step_ms": [20, 0], "run.max_staleness": 1})
    assert result.status == "converged"
    assert max(steps(result)) <= 2 * min(steps(result)) + 4


@pytest.mark.parametrize("timing", ["async", "lockstep"])
def test_max_steps_is_kept(timing):
    result = simulate("breast-cancer", BAD_NETWORK | {"run.timing": timing, "run.max_steps": 7})
    assert (result.status, max(steps(result))) == ("limit", 7)
    assert timing == "async" or min(steps(result)) == 7
    assert result.objective > EXPECTED["breast-cancer"]["objective"]


def test_tolerance_zero_runs_to_the_limit():
    result = simulate("nonconvex-qp", {"run.tolerance": 0, "run.max_seconds": 0.5})
    assert result.status == "limit"
    assert result.seconds == pytest.approx(0.5, abs=0.01)
    assert result.residual < 1e-10


def test_nine_messages_in_ten_may_be_lost():
    result = simulate("nonconvex-qp", {"faults.loss": 0.9, "faults.skip": 0.5, "faults.delay_ms": [0, 20]})
    assert result.status == "converged"
    assert worst_error(result.agents, EXPECTED["nonconvex-qp"]["x"]) < 1e-7


@pytest.mark.parametrize(("agents", "rounds"), cases([(8, 200), (32, 800)], quick=[(8, 200)]))
def test_the_penalty_sets_itself_well(agents, rounds):
    result = simulate("breast-cancer", {"run.timing": "lockstep", "split.agents": agents})
    assert result.status == "converged"
    assert max(steps(result)) <= rounds


def test_lockstep_flow_is_eulers_method_on_the_papers_equations():
    Q = np.array(
        [
            [[2, 0.5, 0], [0.5, 0.5, 0], [0, 0, -0.5]],
            [[1, 0, 0], [0, 2, 0.5], [0, 0.5, -0.5]],
            [[1.5, 0, 0], [0, 1, 0.5], [0, 0.5, -0.5]],
        ]
    )
    q, C, d = (
        np.array([[1, 1, 1], [1, -1, 1], [1, 1, 0]]),
        np.array([[1, -1, 1], [1, 1, 1]]),
        np.array([1, -1]),
    )
    L, h = 3 * np.eye(3) - 1, 0.05
    y, v, z = np.zeros((3, 3)), np.zeros((3, 2)), np.zeros((3, 3))
    for _ in range(40):
        misfit = y @ C.T - d
        inner = y - np.einsum("ijk,ik->ij", Q, y) - q - (v + misfit) @ C - z - L @ y
        y, v, z = y + 2 * h * (np.clip(inner, -1, 1) - y), v + h * misfit, z + h * L @ y
    result = simulate(
        "nonconvex-qp", {"run.timing": "lockstep", "run.max_steps": 40, "method.step": h} | BAD_NETWORK
    )
    assert result.status == "limit"
    assert np.abs([agent.x for agent in result.agents.values()] - y).max() < 1e-12


def test_admm_saves_the_steps_that_it_would_take_while_its_last_point_is_examined(monkeypatch):
    pausing = simulate("dispatch", {"run.timing": "lockstep"})
    monkeypatch.setattr(Epoch, "pause", lambda *_: None)
    stepping = simulate("dispatch", {"run.timing": "lockstep"})
    assert pausing.status == stepping.status == "converged"
    assert pausing.x == pytest.approx(stepping.x, rel=2e-8)
    assert all(agent.steps < stepping.agents[name].steps - 10 for name, agent in pausing.agents.items())


def test_waves_are_rare_far_from_the_tolerance_but_a_run_still_ends_promptly(monkeypatch):
    counts, note = [], Epoch.note

    def counted(epoch, *figures):
        counts.extend([epoch.solver.steps] * epoch.waves.is_leader)
        note(epoch, *figures)

    monkeypatch.setattr(Epoch, "note", counted)
    agents, method = (
        named(*(quadratic(1, [k]) for k in range(4))),
        {"name": "gradient-tracking", "step": 0.01},
    )
    result = peeropt.simulate(peeropt.Scenario(agents=agents, method=method, run={"timing": "lockstep"}))
    assert result.status == "converged"
    assert result.x == pytest.approx([-1.5], rel=1e-8)
    # The mean's error shrinks by the step in each round.
    needed = np.log(1e-8) / np.log(1 - 0.01)
    assert needed <= counts[-1] <= 1.15 * needed
    assert sum(needed / 20 < count < needed / 2 for count in counts) <= np.log(10) / np.log(1.25) + 1


def test_a_pause_leaves_the_examined_point_as_it_is(monkeypatch):
    """At this tolerance the first examination passes, so both runs end at the very same point."""
    settings = {"run.timing": "lockstep", "run.tolerance": 1e-7}
    pausing = simulate("dispatch", settings)
    monkeypatch.setattr(Epoch, "pause", lambda *_: None)
    assert (pausing.status, pausing.x.tolist()) == ("converged", simulate("dispatch", settings).x.tolist())
