"""What `peeropt deploy` writes. No engine is needed: the containers' commands run as local processes."""

import contextlib
import html
import json
import os
import re
import stat
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import tomli_w
import yaml
from click.testing import CliRunner
from support import EXPECTED, box, example, flags, free_port, invoke, named, quadratic, worst_error

import peeropt
from peeropt.cli import main
from peeropt.deployment import entry


def deploy(*arguments):
    done = CliRunner().invoke(main, ["deploy", *map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def refusal(*arguments):
    done = CliRunner().invoke(main, ["deploy", *map(str, arguments)], catch_exceptions=False)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    return done.stderr


def write(path, **tables):
    path.parent.mkdir(exist_ok=True)
    path.write_text(tomli_w.dumps(tables))
    return path


def services(project):
    found = yaml.safe_load((project / "compose.yaml").read_text())["services"]
    return {name: service for name, service in found.items() if name != "setup"}


def files(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def run_locally(commands, project):
    """Run each service's command with its mounts as plain folders and its address on loopback."""
    listed = services(project)
    addresses = {name: f"127.0.0.1:{free_port()}" for name in listed}
    started = []
    for name, service in listed.items():
        mounts = {volume.split(":")[1]: project / volume.split(":")[0] for volume in service["volumes"]}
        local = {"--bind": addresses[name], "--advertise": addresses[name], "--wait": 60}
        local["--coordinator"] = addresses["coordinator"]
        arguments = []
        for argument in service["command"]:
            flag, equals, value = argument.partition("=") if argument[0] == "-" else ("", "", argument)
            assert "$" not in value.replace("$$", "")
            value = re.sub(r"^/(data|keys|state)", lambda found, to=mounts: str(to[found[0]]), value)
            arguments.append(f"{flag}{equals}{local.get(flag, value.replace('$$', '$'))}")
        started.append(commands.start(*arguments))
    for process in reversed(started):
        code, _, error = commands.finish(process)
        assert code == 0, error
    return json.loads((project / "results" / "result.json").read_text())


def assert_solves_alike(commands, scenario, project):
    """The project reaches the answer of the scenario, and does so without the scenario's folder."""
    expected = peeropt.simulate(peeropt.load(scenario))
    assert expected.status == "converged"
    scenario.parent.rename(scenario.parent.with_name("gone"))
    result = run_locally(commands, project)
    assert list(result["agents"]) == list(expected.agents)
    np.testing.assert_allclose(result["x"], expected.x, atol=1e-5)
    assert result["objective"] == pytest.approx(expected.objective, rel=1e-5, abs=1e-6)


def test_each_site_of_a_split_gets_only_its_rows_and_its_secret(commands, tmp_path):
    project = tmp_path / "project"
    deploy(example("breast-cancer"), "--out", project, *flags({"split.agents": 3}))

    assert files(project / "data" / "coordinator") == {"scenario.toml"}
    whole = np.loadtxt(example("breast-cancer").parent / "data/breast_cancer.csv", delimiter=",", skiprows=1)
    for number, rows in enumerate(np.array_split(whole, 3), 1):
        folder = project / "data" / f"site{number}"
        assert files(folder) == {"agent.toml", "data.csv"}
        np.testing.assert_array_equal(np.loadtxt(folder / "data.csv", delimiter=",", skiprows=1), rows)
    assert len({path.read_text() for path in project.rglob("secret.json")}) == 4
    for name, service in services(project).items():
        assert service["volumes"][:2] == [f"./data/{name}:/data:ro", f"./keys/{name}:/keys:ro"]
        assert "ports" not in service
    assert {stat.S_IMODE((project / private).stat().st_mode) for private in ("data", "keys")} == {0o700}

    assert worst_error(run_locally(commands, project)["agents"], EXPECTED["breast-cancer"]["x"]) < 1e-6


def test_a_split_by_column_keeps_odd_names_decimal_commas_and_classes(commands, tmp_path):
    scenario = write(
        tmp_path / "source" / "s.toml",
        split={
            "by": "site",
            "cost": {"kind": "logistic", "data": "t.csv", "target": "ill", "features": ["b;c", "a"]},
        },
        common={"cost": [{"kind": "l2"}]},
    )
    (scenario.parent / "t.csv").write_text(
        'patient;site;a;"b;c";ill\n'
        "p1;Zürich $HOME/..;1,234;2;0\np2;coordinator;0,5;1;yes\np3;-7;2,25;0;0\n"
        "p4;-7;1;3;yes\np5;Zürich $HOME/..;3,125;1;0\n",
        "cp1252",
    )
    written = deploy(scenario, "--out", tmp_path / "project")
    labels = written["projects"][0]["services"]
    assert labels == {
        "Zürich $HOME/..": "agent-zurich-home",
        "coordinator": "agent-coordinator",
        "-7": "agent-7",
    }
    assert not any("p1" in path.read_text() for path in (tmp_path / "project/data").rglob("*.csv"))
    assert_solves_alike(commands, scenario, tmp_path / "project")


def test_files_of_every_type_go_to_whoever_names_them(commands, tmp_path):
    source = tmp_path / "source"
    scenario = write(
        source / "s.toml",
        graph={"file": "links.txt"},
        split={
            "agents": 1,
            "cost": {"kind": "least-squares", "data": "rows.npz", "target": [1, 2], "intercept": False},
        },
        agents=named(
            {"cost": [quadratic("Q.mtx", "one/q.npy"), quadratic(q="two/q.npy")], "start": "start.csv"},
            {"cost": [quadratic(2, str(source / "two" / "q.npy"))]},
        ),
        common={"constraints": [box("../source/lower.csv", 9)]},
    )
    for folder, q in (("one", [1.0, -2.0]), ("two", [-4.0, 3.0])):
        (source / folder).mkdir()
        np.save(source / folder / "q.npy", q)
    np.savez(source / "rows.npz", [[1, 0], [1, 2]])
    (source / "Q.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 3\n2 2 1\n")
    (source / "links.txt").write_text("site1 a\na b\n")
    (source / "start.csv").write_text("1\n1\n")
    (source / "lower.csv").write_text("0\n0.25\n")
    deploy(scenario, "--out", tmp_path / "project")

    assert {folder.name: files(folder) for folder in (tmp_path / "project" / "data").iterdir()} == {
        "coordinator": {"scenario.toml", "links.txt", "lower.csv"},
        "site1": {"agent.toml", "data.npy"},
        "a": {"agent.toml", "Q.mtx", "q.npy", "q-2.npy", "start.csv"},
        "b": {"agent.toml", "q.npy"},
    }
    assert_solves_alike(commands, scenario, tmp_path / "project")


def test_python_terms_bring_their_modules_and_the_files_those_read(commands, tmp_path):
    def term(module):
        return {"kind": "python", "ref": f"{module}:cost", "size": 2}

    source = tmp_path / "source"
    scenario = write(
        source / "s.toml", agents=named(term("first"), term("second")), common={"cost": term("all")}
    )
    (source / "shapes").mkdir()
    (source / "shapes" / "__init__.py").write_text("from .bowls import bowl\n")
    (source / "shapes" / "bowls.py").write_text(
        "def bowl(c): return lambda x: ((x - c) @ (x - c), 2 * (x - c))\n"
    )
    (source / "all.py").write_text("from shapes import bowl\ncost = bowl(6.0)\n")
    (source / "first.py").write_text("import shapes\ncost = shapes.bowl(1.0)\n")
    (source / "second.py").write_text(
        "import pathlib, numpy, shapes\n"
        "cost = shapes.bowl(numpy.load(pathlib.Path(__file__).with_name('centre.npy')))\n"
        "def unused(): import pandas\n"
    )
    np.save(source / "centre.npy", [2.0, 5.0])
    moved, missing = deploy(scenario, "--out", tmp_path / "project")["warnings"]

    assert "[common]" in moved
    assert "imports pandas." in missing
    shared = {"agent.toml", "shapes/__init__.py", "shapes/bowls.py"}
    assert files(tmp_path / "project/data/a") == {"first.py", "all.py", *shared}
    assert files(tmp_path / "project/data/b") == {"second.py", "centre.npy", *shared}
    np.testing.assert_allclose(run_locally(commands, tmp_path / "project")["x"], [3, 4], atol=1e-5)


def test_data_that_a_shared_module_names_is_given_to_nobody(tmp_path):
    term = {"kind": "python", "ref": "costs:cost", "size": 1}
    scenario = write(tmp_path / "s.toml", agents=named(term, term))
    (tmp_path / "costs.py").write_text("OWN = {'a': 'a.csv'}\ndef cost(x): return x @ x, 2 * x\n")
    (tmp_path / "a.csv").write_text("1\n")
    (warning,) = deploy(scenario, "--out", tmp_path / "project")["warnings"]
    assert "costs.py names a.csv" in warning
    assert not list((tmp_path / "project").rglob("a.csv"))


def test_an_agent_with_only_a_name_may_bring_its_file_later(commands, tmp_path):
    scenario = write(tmp_path / "s.toml", agents=named(quadratic([[1]], [-1]), {}, {}))
    (warning,) = deploy(scenario, "--out", tmp_path / "project")["warnings"]
    assert "only a name for 'b', 'c'" in warning
    write(tmp_path / "project/data/b/agent.toml", cost=[quadratic([[1]], [-5])])
    assert run_locally(commands, tmp_path / "project")["x"] == pytest.approx([3], rel=1e-6)


def test_the_users_method_reaches_every_container(commands, tmp_path):
    scenario = write(
        tmp_path / "source" / "s.toml",
        method={"name": "mine:Descent"},
        agents=named(quadratic([[1]], [-2]), quadratic([[0.5]], [-1])),
    )
    (scenario.parent / "mine.py").write_text(
        "import peeropt\n"
        "class Descent(peeropt.Method):\n"
        "    name = 'descent'\n"
        "    def start(self): return self.agent.start\n"
        "    def message(self, state, to): return state\n"
        "    def step(self, state, heard):\n"
        "        return (state + sum(heard.values())) / 2 - self.agent.gradient(state) / 4\n"
    )
    deploy(scenario, "--out", tmp_path / "project")
    assert_solves_alike(commands, scenario, tmp_path / "project")


def test_a_coupled_scenario(commands, tmp_path):
    agents = named(*({"uses": [[1]], "cost": [quadratic([[k]], [1])]} for k in (1, 2, 4)))
    scenario = write(tmp_path / "source" / "s.toml", kind="coupled", coupling={"total": 7}, agents=agents)
    deploy(scenario, "--out", tmp_path / "project")
    held = tomllib.loads((tmp_path / "project/data/coordinator/scenario.toml").read_text())
    assert held["agents"] == [{"name": name} for name in "abc"]
    np.testing.assert_allclose(run_locally(commands, tmp_path / "project")["x"], [4, 2, 1], atol=1e-5)


def test_a_blocks_scenario_stays_with_the_coordinator(commands, tmp_path):
    project = tmp_path / "project"
    deploy(example("block-qp"), "--out", project, *flags({"blocks.agents": 3, "method.name": "auto"}))
    assert files(project / "data") == {
        f"coordinator/{name}" for name in ("scenario.toml", "block_Q.npy", "block_r.npy")
    }
    Q, r = (np.load(project / "data" / "coordinator" / f"block_{name}.npy") for name in "Qr")
    np.testing.assert_allclose(run_locally(commands, project)["x"], np.linalg.solve(Q, -r), atol=1e-6)


NORTH = {"name": "north", "address": "north.example", "coordinator": True, "agents": ["a", "b"]}
SOUTH = {"name": "south", "address": "192.0.2.7", "agents": ["c"], "port": 9000}


@pytest.fixture
def three(tmp_path):
    return write(tmp_path / "three.toml", agents=named(*(quadratic([[1]], [k]) for k in range(3))))


def test_each_machine_gets_only_its_own_services(three, tmp_path):
    out = tmp_path / "out"
    written = deploy(
        three, "--out", out, "--hosts", write(tmp_path / "h.toml", format=1, hosts=[NORTH, SOUTH])
    )
    assert [project["ports"] for project in written["projects"]] == [[7600, 7601, 7602], [9000]]
    assert written["result"] == str(out / "north" / "results" / "result.json")
    assert {path.name for path in out.iterdir()} == {"north", "south"}
    for machine, own in (("north", {"coordinator", "a", "b"}), ("south", {"c"})):
        assert set(services(out / machine)) == own
        assert {path.name for path in (out / machine / "data").iterdir()} == own
        assert {path.parent.name for path in (out / machine).rglob("secret.json")} == own
    c = services(out / "south")["c"]
    assert {"--coordinator=north.example:7600", "--advertise=192.0.2.7:9000"} < set(c["command"])
    assert c["ports"] == ["9000:9000"]


def test_an_outbound_only_host_publishes_no_port_and_needs_a_reachable_neighbour(three, tmp_path):
    hidden = {"name": "south", "agents": ["b", "c"], "outbound_only": True}
    hosts = ["--hosts", write(tmp_path / "h.toml", hosts=[NORTH | {"agents": ["a"]}, hidden])]
    assert "Put a reachable agent between them" in refusal(three, "--out", tmp_path / "out", *hosts)
    written = deploy(three, "--out", tmp_path / "out", *hosts, "--set", "graph.shape=star")
    assert [project["ports"] for project in written["projects"]] == [[7600, 7601], []]
    for service in services(tmp_path / "out" / "south").values():
        assert "ports" not in service
        assert "--outbound-only" in service["command"]
        assert not any(flag.startswith(("--bind", "--advertise")) for flag in service["command"])
    write(hosts[1], hosts=[NORTH | {"outbound_only": True}, SOUTH])
    assert "must accept connections" in refusal(three, "--out", tmp_path / "other", *hosts)


def test_names_are_plain_text_in_the_readme(tmp_path):
    name = "a|b <script>*c*</script> [d](e) `f` &amp;"
    deploy(
        write(tmp_path / "s.toml", agents=[{"name": name, "cost": quadratic([[1]])}]), "--out", tmp_path / "o"
    )
    (row,) = (line for line in (tmp_path / "o" / "README.md").read_text().splitlines() if "script" in line)
    _, _, cell, _, _ = row.split("|")
    assert not set(cell) & set("<>*[]`")
    assert html.unescape(cell) == f" agent {name} "


@pytest.mark.parametrize(
    ("status", "resumes"), [("agent-lost", True), ("interrupted", True), ("limit", False)]
)
def test_a_container_resumes_only_a_run_that_was_cut_short(tmp_path, monkeypatch, status, resumes):
    (tmp_path / "result.json").write_text(json.dumps({"status": status}))
    started = []
    monkeypatch.setattr(entry, "STATE", tmp_path)
    monkeypatch.setattr(entry, "main", lambda arguments, **_: started.append(arguments))
    for command in ("coordinator", "node"):
        with contextlib.nullcontext() if resumes else pytest.raises(SystemExit, match="1"):
            entry.start([command])
    assert started == [["coordinator", "--resume"], ["node"]] * resumes


def test_one_ipv6_machine_takes_all_containers_off_dockers_networks(three, tmp_path):
    hosts = write(tmp_path / "h.toml", hosts=[NORTH, SOUTH | {"address": "2001:db8::7"}])
    deploy(three, "--out", tmp_path / "out", "--hosts", hosts)
    listed = services(tmp_path / "out" / "north") | services(tmp_path / "out" / "south")
    assert all(service["network_mode"] == "host" and "ports" not in service for service in listed.values())
    assert {"--bind=[::]:9000", "--advertise=[2001:db8::7]:9000"} < set(listed["c"]["command"])


def test_the_health_check_fails_when_the_status_is_old(three, tmp_path):
    deploy(three, "--out", tmp_path / "out")
    *_, program = services(tmp_path / "out")["a"]["healthcheck"]["test"]
    status = tmp_path / "status.json"
    status.touch()
    check = [sys.executable, "-c", program.replace("/state", str(tmp_path))]
    assert subprocess.run(check).returncode == 0
    os.utime(status, (0, status.stat().st_mtime - 60))
    assert subprocess.run(check).returncode == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"agents": ["c", "a"]}, "'a' is listed twice"),
        ({"agents": ["C"]}, "did you mean 'c'"),
        ({"agents": []}, "runs nothing"),
        ({"coordinator": True}, "exactly one host"),
        ({"name": "../up"}, "names a folder"),
        ({"name": "North"}, "two hosts"),
        ({"address": "192.0.2.7:9000"}, "a port goes in `port`"),
        ({"address": "192.0.2.777"}, "not a host name"),
        ({"address": "127.0.0.1"}, "cannot reach"),
        ({"address": "north.example", "port": 7602}, "same ports"),
        ({"port": 65536}, "65535"),
        ({"adress": "x"}, "did you mean 'address'"),
    ],
)
def test_a_bad_host_is_refused_and_nothing_is_written(three, tmp_path, change, cause):
    hosts = write(tmp_path / "h.toml", hosts=[NORTH, SOUTH | change])
    assert cause in refusal(three, "--out", tmp_path / "out", "--hosts", hosts)
    assert not (tmp_path / "out").exists()


def test_other_bad_input_is_refused(three, tmp_path):
    out, hosts = ["--out", tmp_path / "out"], tmp_path / "h.toml"
    assert "h.toml" in refusal(three, *out, "--hosts", hosts)
    assert "no host runs 'c'" in refusal(three, *out, "--hosts", write(hosts, hosts=[NORTH]))
    assert "upgrade peeropt" in refusal(three, *out, "--hosts", write(hosts, format=4))
    assert "run.timing" in refusal(three, *out, "--set", "run.timing=soon")
    assert "already exists" in refusal(three, "--out", three)
    assert "cannot write" in refusal(three, "--out", three / "below")
    assert not (tmp_path / "out").exists()


def test_a_project_is_never_overwritten(three, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    deploy(three, "--out", out)
    before = {name: (out / name).read_bytes() for name in files(out)}
    assert "already exists" in refusal(three, "--out", out)
    assert {name: (out / name).read_bytes() for name in files(out)} == before


def test_a_failure_halfway_leaves_no_secret_behind(three, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("peeropt.deployment.project.write_build_context", full_disk)
    assert "No space left" in refusal(three, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_grid_is_cut_once_and_no_area_gets_the_case(commands, tmp_path):
    invoke("init", "grid", "--out", tmp_path / "mine")
    scenario, project = tmp_path / "mine" / "grid.toml", tmp_path / "project"
    scenario.write_text(scenario.read_text().replace('areas = "case"', "areas = 2"))
    deploy(scenario, "--out", project)
    assert files(project / "data") == {
        f"coordinator/{name}" for name in ("scenario.toml", "three_valleys.m", "areas.csv")
    }
    assert_solves_alike(commands, scenario, project)


def test_named_variables_models_and_their_numbers_go_to_their_agents(commands, tmp_path):
    model = {"kind": "casadi", "ref": "disc:model", "on": "v"}
    first = {"variables": {"u": 1, "v": 2}, "shared": ["v"], "parameters": {"target": "target.npy"}}
    first["cost"] = [model, quadratic(1, -7) | {"on": "u"}]
    second = {"variables": {"v": 2}, "shared": ["v"], "cost": {"kind": "l2"}}
    scenario = write(tmp_path / "mine" / "s.toml", kind="partitioned", agents=named(first, second))
    np.save(scenario.parent / "target.npy", [3, 4])
    (scenario.parent / "disc.py").write_text(
        "from casadi import SX, sumsqr\nx, p = SX.sym('x', 2), SX.sym('p', 2)\n"
        "model = {'x': x, 'p': p, 'f': sumsqr(x - p), 'g': sumsqr(x), 'ubg': 1}\n"
    )
    project = tmp_path / "project"
    assert deploy(scenario, "--out", project)["warnings"] == []
    assert files(project / "data" / "a") == {"agent.toml", "disc.py", "target.npy"}
    assert "variables" not in (project / "data" / "coordinator" / "scenario.toml").read_text()
    assert (
        "casadi"
        in tomllib.loads((project / "image" / "pyproject.toml").read_text())["project"]["dependencies"]
    )
    assert_solves_alike(commands, scenario, project)


def test_common_terms_on_private_variables_are_refused(tmp_path):
    overrides = flags({"common.cost.kind": "l2"})
    assert "move these terms" in refusal(example("masses"), "--out", tmp_path / "project", *overrides)
