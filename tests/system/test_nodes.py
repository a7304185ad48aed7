"""`Node`s under a coordinator. Each wants x near a target of its own, and all x add up to 6."""

import contextlib
import csv
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import masses
from support.live_nodes import PATIENCE, coordinator, result_of, together

import peeropt


def scenario(*absent, **run):
    agents = [{"name": name, "present": name not in absent} for name in "abc"]
    return {
        "kind": "coupled",
        "agents": agents,
        "coupling": {"total": [6]},
        "graph": {"shape": "line"},
        "run": run,
    }


def entry(target):
    cost, box = {"kind": "quadratic", "Q": 1, "q": [-target]}, {"kind": "box", "lower": 0.5, "upper": 10}
    return {"uses": [1], "cost": [cost], "constraints": [box]}


def target(value):
    return {"cost.0.q": [-value]}


def xs(results):
    assert [result.status for result in results] == ["converged"] * len(results), results
    return pytest.approx([result.x[0] for result in results])


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:
        yield lambda address, name, value, **options: stack.enter_context(
            peeropt.Node(coordinator=address, name=name, agent=entry(value), **options)
        )


def test_each_call_belongs_to_one_sample_whenever_it_comes(tmp_path, start):
    with coordinator(tmp_path, scenario(lost_after=1), "--out", "run") as (address, process):
        a, b, c = (start(address, name, value) for name, value in zip("abc", (1, 2, 3), strict=True))
        assert xs(together((a, None), (b, None), (c, None))) == [1, 2, 3]
        with pytest.raises(peeropt.InputError, match="wrong shape"):
            a.solve({"cost.0.q": [1, 2]})
        with ThreadPoolExecutor(1) as pool:
            early = pool.submit(together, (a, target(4)), (b, None))
            # Longer than `lost_after`.
            time.sleep(2.5)
            assert xs([c.solve(max_seconds=PATIENCE), *early.result()]) == [2, 3, 1]
        # Two samples go by without c, whose calls for them come too late.
        for node in (a, b, a, b):
            result = node.solve({"constraints.0.lower": 1.5}, max_seconds=0.05)
            assert (result.status, result.x[0] >= 1.5) == ("limit", True)
        assert [c.solve(target(value), max_seconds=PATIENCE).status for value in (7, 8)] == ["limit"] * 2
        results = together((a, target(2)), (b, None), (c, target(5)))
        assert (xs(results), results[2].sample, results[2].price) == ([1.5, 1.5, 3], 5, pytest.approx([-2]))
        for node in (a, b, c):
            node.close()
        last = result_of(process)
    assert (last["status"], last["sample"], last["x"]) == ("converged", 5, pytest.approx([1.5, 1.5, 3]))
    with (tmp_path / "run" / "samples.csv").open() as file:
        lines = [line for line in csv.DictReader(file) if line["agent"] == "a"]
    assert [line["missed_deadline"] for line in lines] == list("00110")


def test_nodes_come_and_go_and_need_no_coordinator_for_a_sample(tmp_path, start):
    with coordinator(tmp_path, scenario("c")) as (address, process):
        a, b = start(address, "a", 1), start(address, "b", 3)
        assert xs(together((a, None), (b, None))) == [2, 4]
        c = start(address, "c", 5)
        results = together((a, target(2)), (b, None), (c, target(4)))
        assert (xs(results), results[0].present) == ([1, 2, 3], ["a", "b", "c"])
        process.kill()
        assert xs(together((a, None), (b, None), (c, target(1)))) == [2, 3, 1]
        results = together((a, None), (b, {"present": False}), (c, None))
        assert [result.status for result in results] == ["disconnected", "absent", "disconnected"]
        a.close()
        assert b.solve().status == "absent"
        assert xs([c.solve(max_seconds=PATIENCE)]) == [6]


RESTARTED = """
import sys, peeropt
node = peeropt.Node(coordinator=sys.argv[1], name="c", agent=%r, state="state")
print("ready", flush=True)
for line in sys.stdin:
    print(node.solve({"cost.0.q": [-float(line)]} if line.strip() else None, max_seconds=60).x[0], flush=True)
"""


def test_a_killed_node_comes_back_with_its_latest_changes(tmp_path, start):
    with coordinator(tmp_path, scenario()) as (address, _):
        a, b = start(address, "a", 1), start(address, "b", 2)
        command = [sys.executable, "-c", RESTARTED % entry(3), address]
        for line in ("4.5\n", "\n"):
            with subprocess.Popen(command, cwd=tmp_path, stdin=-1, stdout=-1, text=True, bufsize=1) as c:
                try:
                    assert c.stdout.readline() == "ready\n"
                    c.stdin.write(line)
                    assert xs(together((a, None), (b, None))) == [0.5, 1.5]
                    assert float(c.stdout.readline()) == pytest.approx(4)
                finally:
                    c.kill()


def test_masses_with_keys_and_loss_get_their_values_by_name(tmp_path):
    tables = {"kind": "partitioned", "agents": [{"name": f"m{k}"} for k in range(3)], "faults": {"loss": 0.3}}
    (position, speed), central = masses.first_state(3), masses.Central(3)
    (tmp_path / "keyed.toml").write_text(
        'kind = "partitioned"\nagents = [{name = "m0"}, {name = "m1"}, {name = "m2"}]'
    )
    subprocess.run(
        [sys.executable, "-m", "peeropt", "keys", "keyed.toml", "--out", "keys"], cwd=tmp_path, check=True
    )
    with (
        coordinator(tmp_path, tables, "--keys", "keys/coordinator") as (address, _),
        contextlib.ExitStack() as stack,
    ):
        nodes = [
            peeropt.Node(
                coordinator=address,
                name=f"m{k}",
                agent=masses.entry(k, position, speed),
                keys=tmp_path / f"keys/m{k}",
            )
            for k in range(3)
        ]
        for node in nodes:
            stack.enter_context(node)
        for state in ((position, speed), (position / 9, speed - 0.1)):
            results = together(
                *((node, {"constraints.0.b": masses.right_side(k, *state)}) for k, node in enumerate(nodes))
            )
            assert [result.status for result in results] == ["converged"] * 3
            forces = [result.values["force"][0] for result in results]
            assert forces == pytest.approx(central.forces(*central.sides(*state)), abs=1e-6)
        with pytest.raises(peeropt.InputError, match="key"):
            peeropt.Node(coordinator=address, name="m0", keys=tmp_path / "keys/m1")


def test_a_node_that_starts_after_the_others_began_calling_catches_up(tmp_path, start):
    with coordinator(tmp_path, scenario()) as (address, _):
        a, b = start(address, "a", 1), start(address, "b", 2)
        assert [node.solve(max_seconds=0.01).status for node in (a, b)] == ["limit"] * 2
        c = start(address, "c", 3)
        assert "Too late" in c.solve(max_seconds=PATIENCE).message
        # All now call at the same pace, so by its count alone c would stay one behind.
        assert [node.solve(max_seconds=0.01).status for node in (a, b, a, b)] == ["limit"] * 4
        for _ in range(2):
            time.sleep(0.3)
            assert [node.solve(max_seconds=0.05).status for node in (c, a, b)] == ["limit"] * 3
        assert xs(together((a, None), (b, None), (c, target(6)))) == [0.5, 0.75, 4.75]


def test_a_node_that_returns_under_a_new_coordinator_rejoins_the_others_afresh(tmp_path, start):
    with coordinator(tmp_path, scenario()) as (address, _):
        a, b = start(address, "a", 1, state=tmp_path / "a"), start(address, "b", 2)
        c = start(address, "c", 3)
        assert xs(together((a, target(4)), (b, None), (c, None))) == [3, 1, 2]
        a.close()
    with coordinator(tmp_path, scenario(), port=int(address.rpartition(":")[2])):
        a = start(address, "a", 1, state=tmp_path / "a")
        assert xs(together((a, None), (b, None), (c, None))) == [1, 2, 3]
