"""What a run records, and that the record stays small."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from support import ENDLESS, EXPECTED, eventually, example, flags, named, quadratic
from support.cluster import Cluster

import peeropt
from peeropt.coordinator.history import MOST_ROWS, History, Row, from_csv, to_csv
from peeropt.local.simulator import Simulation

QP = example("nonconvex-qp")


def table_of(folder):
    return pd.read_csv(folder / "telemetry.csv")


def network_of(folder):
    return json.loads((folder / "network.json").read_text())


def test_a_short_real_run_has_a_curve_for_every_agent(tmp_path):
    result = peeropt.solve(peeropt.load(example("breast-cancer")), out=tmp_path)
    table = table_of(tmp_path)
    assert set(table["format"]) == {3}
    assert set(table["agent"]) == set(result.agents)
    assert len(table) == len(pd.DataFrame(result.history))
    for _, rows in table.groupby("agent"):
        assert len(rows) >= 5
        assert rows["seconds"].is_monotonic_increasing
        assert list(rows["residual"].iloc[[0, -1]]) == pytest.approx([1, result.residual], rel=1e-9, abs=0)
        assert list(rows.iloc[-1][["x0", "x1", "x2"]]) == pytest.approx(
            EXPECTED["breast-cancer"]["x"][:3], abs=1e-4
        )


def test_a_simulation_repeats_its_record_and_counts_every_message(tmp_path):
    scenario = peeropt.load(example("dispatch"), {"faults.loss": 0.3})
    result, _ = (peeropt.simulate(scenario, out=tmp_path / name) for name in "ab")
    for name in ("telemetry.csv", "network.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    links = pd.DataFrame(network_of(tmp_path / "a")["links"])
    for name, own in links.groupby("sender"):
        agent = result.agents[name]
        assert (own["sent"].sum(), own["bytes_sent"].sum()) == (agent.messages_sent, agent.bytes_sent)
    assert links["dropped"].sum() / links["sent"].sum() == pytest.approx(0.3, abs=0.04)
    assert (links["sent"] - links["dropped"] - links["received"]).between(0, 3).all()


@pytest.mark.parametrize("timing", ["async", "lockstep"])
def test_under_loss_only_a_slow_agent_is_waited_for(timing):
    def awaited(slow_ms):
        changes = {"faults.loss": 0.4, "run.timing": timing, "agents.a.step_ms": slow_ms, "run.tolerance": 0}
        simulation, names = Simulation(peeropt.load(QP, changes)._briefs, {}), set()
        for event in range(6_000):
            with np.errstate(all="ignore"):
                simulation.next_event()
            for agent in simulation.agents.values() if event % 10 == 0 else ():
                names.update(agent.trace(simulation.now).waiting_for)
        return names

    assert awaited(0) == set()
    assert "a" in awaited(400)


def test_a_dead_network_is_an_outage_of_every_link(tmp_path):
    peeropt.simulate(peeropt.load(QP, {"faults.loss": 1.0, "run.lost_after": 5}), out=tmp_path)
    outages = [each for each in network_of(tmp_path)["incidents"] if each["kind"] == "link-outage"]
    assert len({(each["agent"], each["listener"]) for each in outages}) == len(outages) == 6
    assert all(each["start"] < 0.5 and each["end"] > 4.5 for each in outages)


@pytest.mark.parametrize("agents", [1, 256])
def test_the_history_is_bounded_and_still_covers_the_whole_run(agents):
    history, moments = History(agents), 100_000 // agents
    for moment in range(moments):
        for agent in range(agents):
            history.add(Row(float(moment), str(agent), moment, 1.0, 0.0, 0))
            assert len(history.rows) <= min(MOST_ROWS, 1000 * agents)
    kept = np.array([row.seconds for row in history.rows if row.agent == "0"])
    assert (kept[0], kept[-1]) == (0, moments - 1)
    assert np.diff(kept).max() < moments / 10
    assert (kept < moments / 50).sum() >= 5


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", " =a", "'a", 'a,"b"', "北"])
def test_no_name_becomes_a_formula_and_each_comes_back(name):
    text = to_csv([Row(0.0, name, 0, math.nan, 0.0, 0, -1.0)], ("format", *Row._fields))
    assert text.splitlines()[1].removeprefix("3,0.0,").lstrip('" ')[0] not in "=+-@"
    (row,) = from_csv((text + "3,0.5,half a li").encode())
    assert (row.agent, row.x0) == (name, -1)


def test_a_resumed_run_continues_the_record_unless_it_is_damaged(tmp_path):
    def run(steps, resume=True):
        scenario = peeropt.load(QP, {"run.max_steps": steps, "run.tolerance": 0})
        return peeropt.solve(scenario, out=tmp_path, resume=resume)

    run(40, resume=False)
    first = table_of(tmp_path)
    run(100)
    both = table_of(tmp_path)
    pd.testing.assert_frame_equal(both[: len(first)], first)
    assert both["seconds"][len(first) :].min() >= first["seconds"].max()
    assert both["steps"].max() == 100
    assert "resume" in [each["kind"] for each in network_of(tmp_path)["incidents"]]

    (tmp_path / "telemetry.csv").write_text("rubbish\n")
    assert any("telemetry.csv is damaged" in warning for warning in run(120).warnings)
    assert (tmp_path / "telemetry.1.csv").read_text() == "rubbish\n"
    assert table_of(tmp_path)["steps"].max() == 120


def test_a_new_coordinator_continues_the_record_and_sees_no_private_iterate(commands, tmp_path):
    cost = 'cost = { kind = "quadratic", Q = [[1]], q = [-3] }\nstep_ms = 10\n'
    (tmp_path / "s.toml").write_text(f'[[agents]]\nname = "open"\n{cost}[[agents]]\nname = "private"\n')
    (tmp_path / "own.toml").write_text(cost)
    cluster, out = Cluster(commands, "s.toml", ENDLESS, keys=False), tmp_path / "out"
    first, nodes = (
        cluster.coordinator(),
        [cluster.node("open"), cluster.node("private", "--agent", "own.toml")],
    )
    commands.stepping(first, "out", 60)
    first.kill()
    first.wait()
    before, second = from_csv((out / "telemetry.csv").read_bytes()), cluster.coordinator()
    eventually(lambda: "takeover" in [each["kind"] for each in network_of(out)["incidents"]], 60)
    eventually(lambda: len(from_csv((out / "telemetry.csv").read_bytes())) > len(before) + 8, 60)
    second.terminate()
    assert commands.finish(second)[0] == 130
    for node in nodes:
        node.terminate()
    table = table_of(out)
    assert before
    assert list(table["steps"][: len(before)]) == [row.steps for row in before]
    for column in ("x0", "size"):
        assert table.groupby("agent")[column].count().astype(bool).to_dict() == {
            "open": True,
            "private": False,
        }


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_a_result_plots_itself_without_a_folder(tmp_path, suffix, mark):
    result = peeropt.simulate(peeropt.Scenario(agents=named(quadratic([[1]], [1]), quadratic([[2]], [5]))))
    figure = result.plot(tmp_path / f"figure.{suffix}")
    assert mark in (tmp_path / f"figure.{suffix}").read_bytes()[:400]
    assert figure.axes[0].lines[0].get_ydata()[-1] == max(result.residual, 1e-17)
    with pytest.raises(peeropt.InputError, match=r"\.png, \.svg or \.pdf"):
        result.plot(tmp_path / "figure.doc")
    assert "history" not in result.to_json()


def test_a_run_imports_no_library_for_drawing(commands):
    commands.program[1:1] = ["-X", "importtime"]
    code, _, error = commands.run("run", QP, "--out", "out", *flags({"run.max_steps": 5}))
    imported = {line.split("|")[-1].strip() for line in error.splitlines()}
    assert code == 1
    assert "zmq" in imported
    assert not imported & {"matplotlib", "rich", "pandas", "jinja2", "networkx", "scipy.optimize"}
