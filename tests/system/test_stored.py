"""What release e09d4ed wrote must open in every later release. Never write `stored/` again."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from support import EXPECTED, STORED, eventually, invoke
from support.cluster import Cluster

import peeropt
from peeropt.node.store import Checkpoint, read_sealed
from peeropt.protocols.wire import codec

# By hand, from the optimality conditions.
OPTIMA = {"consensus": [1, 0.5], "coupled": [3, 2, 1], "blocks": [1, 2, 3, 4]}
OPTIMA["projected-flow"] = EXPECTED["nonconvex-qp"]["x"]
FAMILIES = ("consensus", "coupled", "blocks")


@pytest.fixture
def stored(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.mark.parametrize(
    ("folder", "status"), [("finished-run", "converged"), *((f"{f}-run", "interrupted") for f in FAMILIES)]
)
def test_a_stored_run_is_reported(stored, folder, status):
    assert invoke("report", stored / folder).exit_code == 0
    page = (stored / folder / "report.html").read_text()
    assert status in page
    assert "<svg" in page


@pytest.mark.parametrize("name", OPTIMA)
def test_a_stored_run_resumes_from_its_checkpoints(stored, name):
    folder = stored / f"{name}-run"
    before = (folder / "result.json").read_text()
    result = peeropt.solve(peeropt.load(stored / f"{name}.toml"), out=folder, resume=True)
    assert result.status == "converged"
    assert not any("damaged" in warning for warning in result.warnings)
    assert result.x == pytest.approx(OPTIMA[name], abs=1e-7)
    for agent, earlier in json.loads(before)["agents"].items():
        assert 0 < result.agents[agent].steps - earlier["steps"] < 200
    assert (folder / "result.1.json").read_text() == before


@pytest.mark.parametrize("family", FAMILIES)
def test_stored_nodes_go_on_with_their_keys_and_a_new_coordinator_collects_them(commands, stored, family):
    (stored / f"{family}-nodes").rename(stored / "state")
    (stored / "state" / "coordinator").rename(stored / "out")
    cluster = Cluster(commands, f"{family}.toml", keys=False)
    cluster.has_keys = True
    nodes, coordinator = [cluster.node(name) for name in "abc"], cluster.coordinator()
    code, result, _ = commands.finish(coordinator)
    assert (code, result["status"]) == (0, "converged")
    assert result["x"] == pytest.approx(OPTIMA[family], abs=1e-7)
    assert [agent["restarts"] for agent in result["agents"].values()] == [1, 1, 1]
    assert [commands.finish(node)[0] for node in nodes] == [0, 0, 0]


@pytest.mark.parametrize("family", ["consensus", "coupled"])
def test_stored_nodes_finish_from_their_assignments_alone(commands, stored, family):
    (stored / f"{family}-nodes").rename(stored / "state")
    cluster = Cluster(commands, f"{family}.toml", keys=False)
    cluster.has_keys = True
    for name in "abc":
        cluster.node(name)
    eventually(lambda: all(map(cluster.own_result, "abc")), 90)
    results = [cluster.own_result(name) for name in "abc"]
    assert [result["status"] for result in results] == ["converged"] * 3
    x = results[0]["x"] if family == "consensus" else [value for result in results for value in result["x"]]
    assert x == pytest.approx(OPTIMA[family], abs=1e-7)


def test_state_files_of_format_2_open_whole_and_their_nodes_finish_alone(commands, stored):
    shutil.copytree(STORED.with_name("a0033dc-nodes"), stored / "state")
    for name in "abc":
        path = stored / "state" / name / "checkpoint.bin"
        assert path.read_bytes()[7] == 2
        assert codec.decode(read_sealed(path, Checkpoint).memory.state, list)
    cluster = Cluster(commands, "consensus.toml", keys=False)
    for name in "abc":
        cluster.node(name)
    eventually(lambda: all(map(cluster.own_result, "abc")), 90)
    for result in map(cluster.own_result, "abc"):
        assert (result["status"], result["x"]) == ("converged", pytest.approx(OPTIMA["consensus"], abs=1e-7))


def test_the_python_examples_of_that_release_still_run(stored):
    script = "".join(re.findall(r"```python\n(.*?)```", (stored / "python.md").read_text(), re.DOTALL))
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == re.findall(r"print\(.*  # (.*)", script)
