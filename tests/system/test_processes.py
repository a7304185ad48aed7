"""Real processes over loopback sockets."""

import json
import os
import signal

import numpy as np
import psutil
import pytest
from support import (
    BAD_NETWORK,
    ENDLESS,
    EXPECTED,
    eventually,
    example,
    flags,
    free_port,
    is_alive,
    worst_error,
)

import peeropt

UNEQUAL_CLOCKS = {
    "breast-cancer": {"split.step_ms": [1, 3, 2]},
    "nonconvex-qp": {"agents.a.step_ms": 1, "agents.b.step_ms": 3, "agents.c.step_ms": 2},
}


def test_eight_processes_fit_the_classifier(commands):
    process = commands.start("run", example("breast-cancer"), "--json", "--out", "out")
    code, result, _ = commands.finish(process)
    assert (code, result["status"], result["method"], result["timing"]) == (0, "converged", "admm", "async")
    assert worst_error(result["agents"], EXPECTED["breast-cancer"]["x"]) < 1e-6
    assert result["objective"] == pytest.approx(EXPECTED["breast-cancer"]["objective"], rel=1e-9)
    pids = {agent["pid"] for agent in result["agents"].values()}
    assert len(pids - {process.pid}) == 8
    assert not any(map(psutil.pid_exists, pids))
    assert json.loads((commands.folder / "out" / "result.json").read_text()) == result


@pytest.mark.parametrize("name", UNEQUAL_CLOCKS)
def test_a_bad_network_gives_the_same_answer(name):
    result = peeropt.solve(peeropt.load(example(name), BAD_NETWORK | UNEQUAL_CLOCKS[name]))
    assert result.status == "converged"
    assert worst_error(result.agents, EXPECTED[name]["x"]) < 1e-6


@pytest.mark.parametrize("name", UNEQUAL_CLOCKS)
def test_lockstep_is_bit_identical_across_runs_runtimes_and_faults(name):
    def outcome(runtime, overrides):
        result = runtime(peeropt.load(example(name), {"run.timing": "lockstep"} | overrides))
        agents = [(agent.x.tobytes(), agent.steps) for agent in result.agents.values()]
        return result.status, result.x.tobytes(), result.objective, result.residual, agents

    reference = outcome(peeropt.simulate, {})
    assert reference[0] == "converged"
    assert outcome(peeropt.solve, {}) == reference
    assert outcome(peeropt.solve, {"faults.loss": 0.1, "faults.duplicate": 0.2}) == reference
    assert outcome(peeropt.simulate, BAD_NETWORK | UNEQUAL_CLOCKS[name] | {"faults.skip": 0.3}) == reference


def test_two_runs_at_once_keep_apart(commands):
    started = {
        name: commands.start("run", example(name), "--json", *flags(UNEQUAL_CLOCKS[name]))
        for name in UNEQUAL_CLOCKS
    }
    for name, process in started.items():
        code, result, _ = commands.finish(process)
        assert code == 0
        assert worst_error(result["agents"], EXPECTED[name]["x"]) < 1e-6


def start_endless(commands, overrides=None):
    process = commands.start(
        "run", example("nonconvex-qp"), "--json", "--out", "out", *flags(ENDLESS | (overrides or {}))
    )
    return process, commands.stepping(process, "out")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_in_order(commands, number):
    process, agents = start_endless(commands)
    os.killpg(process.pid, number)
    code, result, _ = commands.finish(process, 20)
    assert (code, result["status"]) == (130, "interrupted")
    assert all(len(agent["x"]) == 3 for agent in result["agents"].values())
    assert not any(psutil.pid_exists(agent["pid"]) for agent in agents.values())


@pytest.mark.parametrize("fork_server_too", [False, True])
def test_killing_the_launcher_leaves_nothing(commands, fork_server_too):
    process, agents = start_endless(commands)
    family = commands.descendants(process)
    assert len(family) == len(agents) + 1
    if fork_server_too:
        psutil.Process(agents["a"]["pid"]).parent().kill()
    else:
        os.kill(agents["a"]["pid"], signal.SIGSTOP)
    process.kill()
    assert eventually(lambda: not any(map(is_alive, family)), 10)


def test_a_killed_agent_is_named(commands):
    process, agents = start_endless(commands, {"run.max_restarts": 0})
    os.kill(agents["b"]["pid"], signal.SIGKILL)
    code, result, _ = commands.finish(process, 20)
    assert (code, result["status"]) == (1, "agent-lost")
    assert "'b'" in result["message"]
    assert "SIGKILL" in result["message"]


def test_a_frozen_agent_is_named(commands):
    process, agents = start_endless(commands, {"run.lost_after": 2})
    os.kill(agents["c"]["pid"], signal.SIGSTOP)
    code, result, _ = commands.finish(process, 30)
    assert (code, result["status"]) == (1, "agent-lost")
    assert result["message"].startswith("Agent 'c' is lost")


def test_a_dead_network_still_ends_at_the_time_limit():
    result = peeropt.solve(peeropt.load(example("nonconvex-qp"), {"faults.loss": 1, "run.max_seconds": 0.5}))
    assert result.status == "limit"
    assert "max_seconds" in result.message


def test_an_agent_that_overflows_is_named():
    agents = [
        {"name": "fine", "cost": {"kind": "l2"}},
        {"name": "vast", "cost": {"kind": "quadratic", "Q": [[1e300]]}},
    ]
    result = peeropt.solve(peeropt.Scenario(agents=agents))
    assert result.status == "diverged"
    assert "'vast'" in result.message


def test_separate_programs_start_in_any_order(commands):
    address = f"127.0.0.1:{free_port()}"
    nodes = [commands.start("node", "--coordinator", address, "--name", name) for name in "ab"]
    coordinator = commands.start(
        "coordinator", example("nonconvex-qp"), "--bind", f"tcp://{address}", "--json"
    )
    code, _, error = commands.run("node", "--coordinator", address, "--name", "z")
    assert code == 2
    assert "no such agent" in error
    nodes.append(commands.start("node", "--coordinator", address, "--name", "c"))
    code, result, _ = commands.finish(coordinator)
    assert code == 0
    assert np.allclose(result["x"], EXPECTED["nonconvex-qp"]["x"], atol=1e-7)
    assert [agent["pid"] for agent in result["agents"].values()] == [node.pid for node in nodes]
    assert [commands.finish(node)[0] for node in nodes] == [0, 0, 0]


def test_nobody_waits_for_ever(commands):
    lonely = commands.start("node", "--coordinator", f"127.0.0.1:{free_port()}", "--name", "a", "--wait", 1)
    code, result, _ = commands.run(
        "coordinator", example("nonconvex-qp"), "--bind", "127.0.0.1:0", "--wait", 1, "--json"
    )
    assert (code, result["status"]) == (1, "agent-lost")
    assert "a, b, c" in result["message"]
    code, text, _ = commands.finish(lonely)
    assert code == 1
    assert "waiting for the coordinator" in text


@pytest.mark.slow
def test_a_crowd_leaves_the_coordinator_its_share_of_the_processor(tmp_path):
    def gradient(x):
        (tmp_path / str(os.nice(0))).touch()
        return x - 1

    cost = {"kind": "python", "size": 1, "value": lambda x: (x[0] - 1) ** 2 / 2, "gradient": gradient}
    agents, before = [{"name": "a", "cost": cost}, *({"name": f"b{k}"} for k in range(39))], os.nice(0)
    result = peeropt.solve(peeropt.Scenario(agents=agents, graph={"shape": "star"}))
    assert result.status == "converged"
    assert result.x == pytest.approx([1])
    # 40 processes at four fifths of a share each weigh as 32.
    assert (tmp_path / str(min(before + 1, 19))).exists()
    assert os.nice(0) == before
