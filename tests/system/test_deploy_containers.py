"""Compose projects on real Docker engines, each in a network namespace of its own."""

import contextlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tomli_w
from support import EXPECTED, ROOT, base_image, engine, eventually, example, flags, worst_error
from support.grids import PGLIB, VALLEYS, grid, pglib, solve_centrally
from support.namespaces import call, require, two_machines

# Whichever test comes first also waits for the engines and for the image, minutes on a busy machine.
pytestmark = [pytest.mark.root, pytest.mark.timeout(600)]

ORDINARY_USER = 4321


@pytest.fixture(scope="module")
def supplies(tmp_path_factory):
    """The folder with the base image and the wheels, and the settings to import that image with."""
    require("dockerd", "docker", "docker-compose", "iptables", "ip", "nsenter", "unshare", "setpriv")
    folder = tmp_path_factory.mktemp("supplies")
    base_image.download_wheels(folder / "wheels")
    yield folder, base_image.write_root_file_system(folder / "base.tar")
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def running_engines(supplies):
    folder, settings = supplies
    with two_machines() as machines, contextlib.ExitStack() as stack:
        started = [stack.enter_context(engine.running(machine)) for machine in machines]
        for each in started:
            each.docker("import", "--change", settings, folder / "base.tar", engine.BASE)
        yield started


@pytest.fixture
def engines(running_engines):
    yield running_engines
    for each in running_engines:
        each.clear()


@pytest.fixture
def bring_up(supplies, tmp_path):
    def bring_up(on, folder, context="image", project="."):
        """Copy a folder as to another user's machine, and start the project in it."""
        copy = tmp_path / f"copy-of-{folder.name}"
        call("cp", "-r", folder, copy, umask=0o022)
        call("cp", "-r", supplies[0] / "wheels", copy / context)
        call("chown", "-R", f"{ORDINARY_USER}:{ORDINARY_USER}", copy)
        on.compose(copy / project, "up", "--detach")
        return copy / project

    return bring_up


def deploy(commands, overrides, *options, name="breast-cancer"):
    code, _, error = commands.run("deploy", example(name), *flags(overrides), *options)
    assert code == 0, error


def wait_for_steps(project, steps):
    def have_stepped():
        path = project / "results" / "status.json"
        agents = json.loads(path.read_text() or "{}").get("agents") if path.exists() else None
        return agents and all(agent["steps"] >= steps for agent in agents.values())

    eventually(have_stepped, 60)


def ending(project, *engines, seconds=90):
    """The result, and the containers once all have stopped for good."""
    path = project / "results" / "result.json"
    eventually(path.exists, seconds)
    eventually(lambda: not any(each.docker("ps", "--quiet") for each in engines), 60)
    assert path.parent.stat().st_uid == ORDINARY_USER
    assert path.stat().st_mode & 0o004, "the project's owner cannot read the result"
    containers = {name: found for each in engines for name, found in each.containers().items()}
    return json.loads(path.read_text()), containers


def assert_central_answer(result, containers):
    assert result["status"] == "converged"
    assert worst_error(result["agents"], EXPECTED["breast-cancer"]["x"]) < 1e-6
    assert {container["State"]["ExitCode"] for container in containers.values()} == {0}


def test_a_project_reaches_the_answer_though_a_container_is_killed(commands, engines, bring_up, tmp_path):
    here = engines[0]
    deploy(commands, {"split.agents": 3, "split.step_ms": 100}, "--out", "fit")
    project = bring_up(here, tmp_path / "fit")
    wait_for_steps(project, 10)
    victim = here.process("site2")
    assert victim.uids().effective != 0
    # This keeps the run from ending while the health checks are tried.
    victim.suspend()
    for name, container in here.containers().items():
        if name != "setup":
            here.docker("exec", container["Id"], *container["Config"]["Healthcheck"]["Test"][1:])
    victim.kill()

    result, containers = ending(project, here)
    assert_central_answer(result, containers)
    assert {name: found["RestartCount"] for name, found in containers.items() if found["RestartCount"]} == {
        "site2": 1
    }
    here.docker("cp", f"{containers['site2']['Id']}:/state/result.json", tmp_path / "own.json")
    assert json.loads((tmp_path / "own.json").read_text())["x"] == result["agents"]["site2"]["x"]


def test_a_stopped_project_goes_on_and_a_finished_one_stays_finished(commands, engines, bring_up, tmp_path):
    here = engines[0]
    deploy(commands, {"split.agents": 2, "split.step_ms": 200}, "--out", "paused")
    project = bring_up(here, tmp_path / "paused")
    result = project / "results" / "result.json"
    wait_for_steps(project, 3)
    here.compose(project, "stop")
    assert json.loads(result.read_text())["status"] == "interrupted"

    here.compose(project, "up", "--detach")
    finished = ending(project, here)
    assert_central_answer(*finished)

    here.compose(project, "up", "--detach")
    again = ending(project, here)
    assert_central_answer(*again)
    assert again[0] == finished[0]


def test_a_run_that_does_not_converge_comes_to_rest(commands, engines, bring_up, tmp_path):
    deploy(commands, {"split.agents": 2, "run.max_steps": 3}, "--out", "short")
    result, containers = ending(bring_up(engines[0], tmp_path / "short"), engines[0])
    assert result["status"] == "limit"
    assert {containers[name]["State"]["ExitCode"] for name in ("coordinator", "site1", "site2")} == {1}


def test_a_hosts_project_reaches_the_answer_across_two_engines(commands, engines, bring_up, tmp_path):
    north, south = engines
    hosts = [
        {
            "name": "north",
            "address": north.machine.address,
            "agents": ["site1", "site2"],
            "coordinator": True,
        },
        {"name": "south", "address": south.machine.address, "agents": ["site3", "site4"]},
    ]
    (tmp_path / "hosts.toml").write_text(tomli_w.dumps({"hosts": hosts}))
    deploy(commands, {"split.agents": 4, "split.step_ms": 100}, "--out", "fit", "--hosts", "hosts.toml")
    bring_up(south, tmp_path / "fit" / "south")
    project = bring_up(north, tmp_path / "fit" / "north")
    wait_for_steps(project, 10)
    south.process("site3").kill()

    result, containers = ending(project, north, south)
    assert_central_answer(result, containers)
    assert set(south.containers()) == {"site3", "site4"}
    assert containers["site3"]["RestartCount"] == 1


def test_a_grid_reaches_its_cost_despite_loss_and_a_killed_area(commands, engines, bring_up, tmp_path):
    """The image has no partitioner, so this also shows that the areas arrive already cut."""
    overrides = {"faults.loss": 0.3, "power.step_ms": 200}
    if PGLIB.is_dir():
        case, costs = pglib("case300_ieee")
        overrides, cost = overrides | {"power.case": str(case), "power.areas": 4}, costs["ac"]
    else:
        cost = solve_centrally(grid(VALLEYS))[0]
    deploy(commands, overrides, "--out", "grid", name="grid")
    project = bring_up(engines[0], tmp_path / "grid")
    wait_for_steps(project, 5)
    engines[0].process("area2").kill()

    result, containers = ending(project, engines[0], seconds=240)
    assert result["status"] == "converged", result["message"]
    assert result["objective"] == pytest.approx(cost, rel=1e-6)
    assert result["agents"]["area2"]["restarts"] == containers["area2"]["RestartCount"] == 1
    assert {container["State"]["ExitCode"] for container in containers.values()} == {0}


def test_the_checked_in_example_comes_up(engines, bring_up, tmp_path):
    leftovers = shutil.ignore_patterns(".venv", ".git", "*_cache", "*.egg-info", "build", "results", "wheels")
    shutil.copytree(ROOT, tmp_path / "clone", symlinks=True, ignore=leftovers)
    project = bring_up(engines[0], tmp_path / "clone", context=".", project="deploy")

    result, containers = ending(project, engines[0])
    assert {container["State"]["ExitCode"] for container in containers.values()} == {0}
    # Hydro is at its limit of 150, and the others share 350 at one marginal cost: 20 + 0.04 x = 22 + 0.08 y.
    np.testing.assert_allclose(result["x"], [250, 100, 150], rtol=1e-5)


def test_the_control_loop_runs_as_separate_programs(commands, engines, bring_up, tmp_path):
    here = engines[0]
    assert commands.run("init", "control-loop", "--out", "loop")[0] == 0
    alone = subprocess.run(
        [sys.executable, "main.py"], cwd=tmp_path / "loop", capture_output=True, text=True, check=True
    )
    bring_up(here, tmp_path / "loop")
    eventually(lambda: not here.docker("ps", "--quiet"), 180)
    containers = here.containers()
    assert {container["State"]["ExitCode"] for container in containers.values()} == {0}
    assert [
        here.docker("logs", containers[f"m{k}"]["Id"]).strip() for k in range(6)
    ] == alone.stdout.splitlines()
