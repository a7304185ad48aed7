"""`Network` with real processes."""

import csv
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from support import eventually, is_alive, masses

import peeropt
from peeropt.report.page import write_report

CENTRAL = masses.Central(6)


def require_right(network, state, **options):
    result = network.solve(masses.changes(*state), **options)
    assert result.status == "converged", result.message
    assert masses.forces(result) == pytest.approx(CENTRAL.forces(*CENTRAL.sides(*state)), abs=1e-6)
    return result


@pytest.mark.parametrize(
    ("samples", "loss"), [(10, 0.3), *(pytest.param(200, p, marks=pytest.mark.exhaustive) for p in (0, 0.3))]
)
def test_a_control_loop_runs_on_the_same_processes_and_is_recorded(samples, loss, tmp_path):
    rng, state, pids = np.random.default_rng(0), masses.first_state(6), set()
    with peeropt.Network(
        peeropt.Scenario(**masses.tables(6), faults={"loss": loss}), out=tmp_path
    ) as network:
        for _ in range(samples):
            result = require_right(network, state)
            pids |= {agent.pid for agent in result.agents.values()}
            state = masses.moved(*state, masses.forces(result), rng)
        assert network.solve(max_seconds=1e-4).status == "limit"
    assert len(pids) == 6
    assert not any(map(psutil.pid_exists, pids))
    with pytest.raises(peeropt.InputError, match="closed"):
        network.solve()
    with (tmp_path / "samples.csv").open() as file:
        lines = [(line["status"], line["missed_deadline"]) for line in csv.DictReader(file)]
    assert lines == [("converged", "0")] * samples + [("limit", "1")]
    page = write_report(tmp_path, None)[0].read_text()
    assert f"<dt>samples</dt><dd>{samples + 1}</dd>" in page
    assert "<dt>missed deadlines</dt><dd>1</dd>" in page


def test_a_frozen_agent_misses_a_deadline_and_a_killed_one_comes_back_with_its_changes():
    position, speed = masses.first_state(6)
    with peeropt.Network(peeropt.Scenario(**masses.tables(6))) as network:
        pid = require_right(network, (position, speed)).agents["m2"].pid
        os.kill(pid, signal.SIGSTOP)
        late = network.solve(
            {"agents.m2.constraints.1.upper": 0.1, "agents.m2.constraints.1.lower": 0}, max_seconds=0.2
        )
        assert late.status == "limit"
        assert late.agents["m2"]["values"]["force"] == pytest.approx(0.05, abs=0.05)
        os.kill(pid, signal.SIGCONT)
        network.solve({"agents.m2.constraints.1.upper": 1, "agents.m2.constraints.1.lower": -1})
        expected = require_right(network, (-position, speed + 0.3)).x
        os.kill(pid, signal.SIGKILL)
        result = network.solve()
        assert (result.status, result.agents["m2"].restarts) == ("converged", 1)
        assert result.x == pytest.approx(expected, abs=1e-7)


def test_an_agent_that_stays_frozen_is_lost_and_not_waited_for():
    with peeropt.Network(peeropt.Scenario(**masses.tables(2), run={"lost_after": 1})) as network:
        pid = network.solve().agents["m1"].pid
        os.kill(pid, signal.SIGSTOP)
        result = network.solve()
        assert (result.status, "'m1'" in result.message) == ("agent-lost", True)
        os.kill(pid, signal.SIGCONT)
        time.sleep(0.5)
        assert network.solve().status == "converged"


def test_a_crash_of_the_users_program_leaves_no_process():
    program = """
import time, peeropt
agents = [{"name": name, "cost": {"kind": "quadratic", "Q": 1, "q": [1]}} for name in "ab"]
network = peeropt.Network(peeropt.Scenario(agents=agents))
print(*(agent.pid for agent in network.solve().agents.values()), flush=True)
time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) as process:
        agents = [psutil.Process(int(pid)) for pid in process.stdout.readline().split()]
        process.kill()
    assert len(agents) == 2
    eventually(lambda: not any(map(is_alive, agents)))


def test_a_cvxpy_parameter_that_the_processes_cannot_see_is_refused():
    import cvxpy as cp

    x, wish = cp.Variable(1), cp.Parameter(value=2.0)
    model = {"kind": "cvxpy", "problem": cp.Problem(cp.Minimize(cp.sum_squares(x - wish))), "variable": x}
    with peeropt.Network(peeropt.Scenario(agents=[{"name": "a", "cost": model}])) as network:
        wish.value = 3.0
        with pytest.raises(peeropt.InputError, match=r"cvxpy\.Parameter has changed"):
            network.solve()
