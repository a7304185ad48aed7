"""Nodes that listen nowhere, on loopback and behind real firewalls."""

import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import tomli_w
from support import ENDLESS, EXPECTED, eventually, example, invoke, named, quadratic, worst_error
from support.cluster import Cluster
from support.marks import SLOW
from support.namespaces import hub_and_sites, require

SITES = ("north", "east", "south")
STAR = {"agents": [{"name": name} for name in ("hub", *SITES)], "graph": {"shape": "star"}}
OUTBOUND = "--outbound-only"


def write_fit(folder, step_ms):
    """Each site's rows and agent file, and the scenario. Gives the fit to the pooled rows."""
    generator, tables = np.random.default_rng(0), []
    for shift, name in enumerate(SITES):
        rows = generator.normal(shift, [1, 10], (30, 2))
        tables.append(np.c_[rows, rows @ [2, -0.5] + 7 + generator.normal(size=30)])
        np.savetxt(folder / f"{name}.csv", tables[-1], delimiter=",", header="u,v,y", comments="")
        cost = {"kind": "least-squares", "data": f"{name}.csv", "target": "y"}
        (folder / f"{name}.toml").write_text(tomli_w.dumps({"cost": cost, "step_ms": step_ms}))
    (folder / "fit.toml").write_text(tomli_w.dumps(STAR))
    pooled = np.vstack(tables)
    return np.linalg.lstsq(np.c_[pooled[:, :2], np.ones(len(pooled))], pooled[:, 2], rcond=None)[0]


def listening(process):
    return [
        each for each in psutil.Process(process.pid).net_connections() if each.status == psutil.CONN_LISTEN
    ]


@pytest.mark.root
def test_three_sites_behind_firewalls_fit_through_one_agent_though_one_is_killed(commands, tmp_path):
    require("ip", "nft", "nsenter", "unshare")
    pooled, program = write_fit(tmp_path, step_ms=150), commands.program
    assert commands.run("keys", "fit.toml", "--out", "keys")[0] == 0
    with hub_and_sites(3) as (hub, *machines):
        address, homes = f"{hub.address}:7600", dict(zip(SITES, machines, strict=True)) | {"hub": hub}
        for machine in machines:
            machine.refuse_incoming()
        # With no firewall the connection would be refused at once.
        dial = f"import socket; socket.create_connection(('{machines[0].address}', 7601), 0.5)"
        tried = subprocess.run([*hub.enter, sys.executable, "-c", dial], capture_output=True, timeout=60)
        assert b"timed out" in tried.stderr

        def start(machine, party, *arguments):
            commands.program = [*machine.enter, *program]
            return commands.start(*arguments, "--keys", f"keys/{party}", "--wait", 60)

        def node(name):
            own = (
                ["--bind", f"{hub.address}:7601"] if name == "hub" else [OUTBOUND, "--agent", f"{name}.toml"]
            )
            return start(
                homes[name], name, "node", "--coordinator", address, "--name", name, "--state", name, *own
            )

        coordinator = start(
            hub, "coordinator", "coordinator", "fit.toml", "--bind", address, "--out", "run", "--json"
        )
        nodes = {name: node(name) for name in homes}
        commands.stepping(coordinator, "run", steps=2)
        nodes["east"].kill()
        nodes["east"].wait()
        nodes["east"] = node("east")
        code, result, error = commands.finish(coordinator)
        assert (code, result["status"]) == (0, "converged"), error
        assert [commands.finish(each)[0] for each in nodes.values()] == [0] * 4
    assert worst_error(result["agents"], pooled) < 1e-6
    assert [agent["restarts"] for agent in result["agents"].values()] == [0, 0, 1, 0]


@pytest.mark.parametrize(("timing", "keys"), [("async", True), pytest.param("lockstep", False, marks=SLOW)])
def test_sites_listen_nowhere_and_find_their_hub_again_at_another_address(commands, timing, keys):
    pooled = write_fit(commands.folder, step_ms=100)
    cluster = Cluster(commands, "fit.toml", {"run.timing": timing, "faults.loss": 0.1}, keys)
    coordinator, hub = cluster.coordinator(), cluster.node("hub")
    sites = [cluster.node(name, OUTBOUND, "--agent", f"{name}.toml") for name in SITES]
    commands.stepping(coordinator, "out", steps=2)
    assert [len(listening(node)) for node in (hub, *sites)] == [1, 0, 0, 0]
    hub.kill()
    hub.wait()
    cluster.node("hub", "--bind", "127.0.0.2")
    code, result, _ = commands.finish(coordinator)
    assert (code, result["status"], result["agents"]["hub"]["restarts"]) == (0, "converged", 1)
    assert worst_error(result["agents"], pooled) < 1e-6


@SLOW
def test_one_way_links_and_messages_far_longer_than_a_subscription(commands):
    agents = named(*(quadratic(1, [-k] * 600) for k in (1.0, 2.0, 6.0)))
    scenario = {
        "agents": agents,
        "graph": {"shape": "ring", "directed": True},
        "method": {"name": "push-pull"},
    }
    (commands.folder / "ring.toml").write_text(tomli_w.dumps(scenario))
    cluster = Cluster(commands, "ring.toml")
    for name in "abc":
        cluster.node(name, *[OUTBOUND] * (name == "b"))
    code, result, _ = commands.finish(cluster.coordinator())
    assert (code, result["status"]) == (0, "converged")
    assert result["x"] == pytest.approx([3] * 600)


def test_two_such_neighbours_are_refused_with_the_remedy(commands):
    cluster = Cluster(commands, example("nonconvex-qp"), keys=False)
    nodes = [cluster.node(name, *[OUTBOUND] * (name != "a")) for name in "abc"]
    for process in (cluster.coordinator(), *nodes):
        code, _, error = commands.finish(process)
        assert code == 2
        assert "'b' and 'c' are neighbours" in error
        assert "Put a reachable agent between them" in error


@SLOW
def test_a_node_may_come_back_outbound_only_unless_a_neighbour_is(commands):
    pace = {f"agents.{name}.step_ms": 20 for name in "abc"}
    cluster = Cluster(commands, example("nonconvex-qp"), pace | ENDLESS, keys=False)
    coordinator, nodes = cluster.coordinator(), {name: cluster.node(name) for name in "abc"}
    commands.stepping(coordinator, "out")
    nodes["b"].kill()
    nodes["b"].wait()
    cluster.node("b", OUTBOUND)
    eventually(lambda: commands.stepping(coordinator, "out")["b"]["restarts"])
    eventually(lambda: commands.stepping(coordinator, "out")["b"]["residual"] < 1e-7, 90)
    nodes["c"].kill()
    nodes["c"].wait()
    code, _, error = commands.run("node", "--coordinator", cluster.address, "--name", "c", OUTBOUND)
    assert code == 2
    assert "both are outbound-only" in error
    coordinator.send_signal(signal.SIGINT)
    result = commands.finish(coordinator)[1]
    assert result["status"] == "interrupted"
    assert result["agents"]["b"]["x"] == pytest.approx(EXPECTED["nonconvex-qp"]["x"], abs=1e-5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["127.0.0.1:1", "--bind", "127.0.0.1"], "leave out --bind"),
        (["127.0.0.1:1", "--advertise", "127.0.0.1"], "leave out --advertise"),
        # A label this long could never be looked up.
        (["x" * 70 + ":1"], "--insecure"),
    ],
)
def test_flags_that_do_not_suit_it(flags, cause):
    outcome = invoke("node", "--name", "a", OUTBOUND, "--wait", 1, "--coordinator", *flags)
    assert outcome.exit_code == 2
    assert cause in outcome.stderr
