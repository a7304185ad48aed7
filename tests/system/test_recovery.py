"""Real processes that are killed, frozen, interrupted and started again."""

import json
import os
import signal
import socket
import time

import numpy as np
import psutil
import pytest
from scipy import sparse
from support import ENDLESS, EXPECTED, eventually, example, flags, named, quadratic, worst_error
from support.cluster import Cluster

import peeropt
from peeropt.node.store import Checkpoint, read_sealed

# Slow enough that there is a middle of the run to act in.
FIT, FIT_PACE = example("breast-cancer"), {"split.step_ms": 40}
QP, QP_PACE = example("nonconvex-qp"), {f"agents.{name}.step_ms": 8 for name in "abc"}


def start_fit(commands, overrides=None):
    process = commands.start("run", FIT, "--json", "--out", "out", *flags(FIT_PACE | (overrides or {})))
    return process, commands.stepping(process, "out", 10)


def assert_right(outcome, name):
    code, result, _ = outcome
    assert (code, result["status"]) == (0, "converged"), result["message"]
    assert worst_error(result["agents"], EXPECTED[name]["x"]) < 1e-6
    return result


@pytest.mark.parametrize("timing", ["async", "lockstep"])
def test_two_killed_agents_restart_and_rejoin(commands, timing):
    process, agents = start_fit(commands, {"run.timing": timing})
    for name in ("site4", "site5"):
        os.kill(agents[name]["pid"], signal.SIGKILL)
    result = assert_right(commands.finish(process), "breast-cancer")
    assert [agent["restarts"] for agent in result["agents"].values()] == [0, 0, 0, 1, 1, 0, 0, 0]
    assert result["agents"]["site4"]["pid"] != agents["site4"]["pid"]


def test_an_agent_frozen_for_ten_seconds_is_waited_for(commands):
    process, agents = start_fit(commands)
    os.kill(agents["site2"]["pid"], signal.SIGSTOP)
    time.sleep(10)
    os.kill(agents["site2"]["pid"], signal.SIGCONT)
    assert assert_right(commands.finish(process), "breast-cancer")["agents"]["site2"]["restarts"] == 0


def test_an_interrupted_run_resumes_and_nothing_is_lost(commands):
    process, _ = start_fit(commands)
    process.send_signal(signal.SIGINT)
    code, first, _ = commands.finish(process)
    assert code == 130

    def resume(*extra):
        return commands.run("run", FIT, "--json", "--out", "out", "--resume", *extra)

    code, _, error = resume("--set", "common.cost.0.weight=2")
    assert code == 2
    assert "another problem" in error
    checkpoint = commands.folder / "out" / "state" / "site3" / "checkpoint.bin"
    sound = checkpoint.read_bytes()
    checkpoint.write_bytes(sound[:-9])
    code, _, error = resume()
    assert (code, checkpoint.read_bytes()) == (2, sound[:-9])
    assert "site3/checkpoint.bin is damaged" in error

    checkpoint.write_bytes(sound)
    most = max(agent["steps"] for agent in first["agents"].values())
    _, second, _ = resume("--set", f"run.max_steps={most + 1}")
    assert all(second["agents"][name]["steps"] >= agent["steps"] for name, agent in first["agents"].items())
    assert_right(resume(), "breast-cancer")
    assert json.loads((commands.folder / "out" / "result.1.json").read_text()) == first


def test_changed_code_is_a_changed_problem(tmp_path):
    (tmp_path / "mine.toml").write_text(
        '[[agents]]\nname = "a"\nstart = [1]\ncost = { kind = "python", ref = "mine:cost" }'
    )
    (tmp_path / "mine.py").write_text("def cost(x):\n    return x @ x, 2 * x\n")
    peeropt.simulate(peeropt.load(tmp_path / "mine.toml"), out=tmp_path / "out")
    (tmp_path / "mine.py").write_text("def cost(x):\n    return x @ x + x[0], 2 * x + 1\n")
    with pytest.raises(peeropt.InputError, match="another problem"):
        peeropt.solve(peeropt.load(tmp_path / "mine.toml"), out=tmp_path / "out", resume=True)


def test_the_survivors_finish_without_a_dead_agent(commands):
    (commands.folder / "four.toml").write_text(
        "".join(
            f'[[agents]]\nname = "n{k}"\nstep_ms = 100\ncost = {{ kind = "quadratic", Q = 1, q = [{-k}] }}\n'
            for k in range(4)
        )
        + '[common]\ncost = { kind = "l2", weight = 2 }\n[run]\non_loss = "continue"\nmax_restarts = 0\n'
    )
    process = commands.start("run", "four.toml", "--json", "--out", "out")
    os.kill(commands.stepping(process, "out", 1)["n1"]["pid"], signal.SIGKILL)
    code, result, _ = commands.finish(process, 25)
    assert (code, result["status"], result["agents"]["n1"]["x"]) == (1, "partial", None)
    assert "'n1'" in result["message"]
    assert result["x"] == pytest.approx([(0 + 2 + 3) / (3 + 2)])


def test_an_agent_that_always_crashes_is_restarted_only_so_often():
    doomed = {"cost": {"kind": "python", "ref": lambda x: os._exit(9)}}
    result = peeropt.solve(peeropt.Scenario(agents=named(quadratic(1, [1]), doomed), run={"max_restarts": 2}))
    assert result.status == "agent-lost"
    assert "'b' failed: its process exited with code 9, after 2 restarts" in result.message


def test_a_slow_step_is_not_a_death():
    calls = []

    def slow(x):
        calls.append(x)
        time.sleep(5 if len(calls) == 20 else 0)
        return 0.5 * x @ x, x

    agents = named(quadratic(1, [2]), {"cost": {"kind": "python", "ref": slow}})
    result = peeropt.solve(peeropt.Scenario(agents=agents, run={"lost_after": 2}))
    assert result.status == "converged"
    assert result.agents["b"].compute_seconds > 4


def test_a_step_that_never_returns_does_not_hang_the_run():
    stuck = {"cost": {"kind": "python", "ref": lambda x: time.sleep(1000)}}
    assert (
        peeropt.solve(peeropt.Scenario(agents=named(quadratic(1, [2]), stuck), run={"max_seconds": 1})).status
        == "limit"
    )


def test_a_disk_that_refuses_writes_costs_only_the_checkpoints(commands):
    process, _ = start_fit(commands)
    state = commands.folder / "out" / "state" / "site1"
    eventually((state / "checkpoint.bin").exists)

    def fill():
        try:
            return (state / ".checkpoint.bin.part").symlink_to("/dev/full") or True
        except FileExistsError:
            return False

    eventually(fill)
    result = assert_right(commands.finish(process), "breast-cancer")
    assert any("checkpoint.bin: No space left on device" in warning for warning in result["warnings"])
    assert read_sealed(state / "checkpoint.bin", Checkpoint).memory.x.shape == (31,)


def test_the_run_ends_without_the_coordinator_and_a_new_one_collects_it(commands):
    cluster = Cluster(commands, QP, QP_PACE)
    nodes, first = [cluster.node(name) for name in "abc"], cluster.coordinator()
    commands.stepping(first, "out")
    first.kill()
    eventually(lambda: all(map(cluster.own_result, "abc")), 90)
    for name in "abc":
        assert cluster.own_result(name)["status"] == "converged"
        assert cluster.own_result(name)["x"] == pytest.approx(EXPECTED["nonconvex-qp"]["x"], abs=1e-7)
    assert_right(commands.finish(cluster.coordinator()), "nonconvex-qp")
    assert [commands.finish(node)[0] for node in nodes] == [0, 0, 0]


def test_a_node_rejoins_at_a_new_address_with_a_damaged_checkpoint(commands):
    cluster = Cluster(commands, QP, QP_PACE, host="localhost")
    coordinator, nodes = cluster.coordinator(), {name: cluster.node(name) for name in "abc"}
    commands.stepping(coordinator, "out")
    nodes["b"].kill()
    nodes["b"].wait()
    (commands.folder / "state" / "b" / "checkpoint.bin").write_text("rubbish")
    again = cluster.node("b", "--bind", "127.0.0.2")
    result = assert_right(commands.finish(coordinator), "nonconvex-qp")
    assert (result["agents"]["b"]["restarts"], result["agents"]["b"]["pid"]) == (1, again.pid)
    assert any("checkpoint.bin is damaged" in warning for warning in result["warnings"])
    assert (commands.folder / "state" / "b" / "checkpoint.1.bin").read_text() == "rubbish"


def test_a_node_rejoins_while_the_coordinator_is_away(commands):
    cluster = Cluster(commands, QP, QP_PACE, keys=False)
    coordinator, nodes = cluster.coordinator(), {name: cluster.node(name) for name in "abc"}
    commands.stepping(coordinator, "out")
    coordinator.kill()
    nodes["a"].terminate()
    assert commands.finish(nodes["a"])[0] == 130
    cluster.node("a")
    eventually(lambda: all(map(cluster.own_result, "abc")), 90)
    assert (
        assert_right(commands.finish(cluster.coordinator()), "nonconvex-qp")["agents"]["a"]["restarts"] == 1
    )


def test_a_run_that_lost_an_agent_resumes_as_compose_resumes_it(commands):
    cluster = Cluster(commands, QP, QP_PACE | {"run.lost_after": 3}, keys=False)
    coordinator, nodes = cluster.coordinator(), {name: cluster.node(name) for name in "abc"}
    commands.stepping(coordinator, "out")
    nodes["b"].kill()
    lost = commands.finish(coordinator)[1]
    assert lost["status"] == "agent-lost"
    for node in nodes.values():
        commands.finish(node)
    coordinator = cluster.coordinator("--resume")
    for name in "bac":
        cluster.node(name)
    result = assert_right(commands.finish(coordinator), "nonconvex-qp")
    assert result["agents"]["a"]["steps"] > lost["agents"]["a"]["steps"]


def test_a_second_node_of_one_name_is_refused(commands):
    cluster = Cluster(commands, QP, QP_PACE | ENDLESS, keys=False)
    coordinator = cluster.coordinator()
    for name in "abc":
        cluster.node(name)
    commands.stepping(coordinator, "out")
    code, _, error = commands.run("node", "--coordinator", cluster.address, "--name", "a")
    assert code == 2
    assert "already joined" in error
    assert "another node is using" in commands.finish(cluster.node("a"))[2]


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            return probe.bind(("::1", 0)) is None
    except OSError:
        return False


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_ipv6(commands):
    cluster = Cluster(commands, QP, host="[::1]")
    for name in "abc":
        cluster.node(name)
    assert_right(commands.finish(cluster.coordinator()), "nonconvex-qp")


def test_memory_stays_flat_while_a_subscriber_is_stalled(commands):
    # Each message is about 50 kB, and with no limit on staleness the sender never stops producing them.
    size = 20_000
    sparse.save_npz(commands.folder / "Q.npz", sparse.kron([[2, 0.5], [0.5, 2]], sparse.eye(size), "csr"))
    (commands.folder / "wide.toml").write_text('kind = "blocks"\n[blocks]\nQ = "Q.npz"\nr = 1\nagents = 3\n')
    settings = ENDLESS | {"run.max_staleness": 1e9, "run.lost_after": 100}
    process = commands.start("run", "wide.toml", "--out", "out", *flags(settings))
    agents = commands.stepping(process, "out", 50)
    os.kill(agents["block1"]["pid"], signal.SIGSTOP)
    sender, memory = psutil.Process(agents["block3"]["pid"]), []
    for more in (600, 1500):

        def steps():
            return json.loads((commands.folder / "out" / "status.json").read_text())["agents"]["block3"][
                "steps"
            ]

        goal = steps() + more
        eventually(lambda goal=goal: steps() > goal, 100)
        memory.append(sender.memory_info().rss)
    assert np.diff(memory)[0] < 0.1 * 1500 * 8 * size / 3
