"""What the summary, the report's figures and `compare` show."""

import dataclasses
import json
import re

import numpy as np
import pytest
from support import ROOT, example, invoke, named, quadratic

import peeropt
from peeropt.cli.summary import summarize
from peeropt.coordinator.network_record import AgentTotals, Incident, LinkTotals, NetworkRecord
from peeropt.report import activity, canvas, graph


def test_the_summary_and_the_report_name_the_leader_the_faults_the_folder_and_all_of_x(tmp_path):
    agents = named(*(quadratic(1, list(k * np.arange(50) / 7)) for k in range(3)))
    scenario = peeropt.Scenario(
        agents=agents, graph={"shape": "line"}, faults={"loss": 0.25, "delay_ms": [0, 2]}
    )
    result = peeropt.simulate(scenario, out=tmp_path / "my run")
    restarted = result.agents | {"c": type(result.agents["c"])(result.agents["c"] | {"restarts": 2})}
    text = summarize(dataclasses.replace(result, agents=restarted))
    assert (
        "\nleader     b\ninjected   25% of messages lost, delays of up to 2 ms\nrestarts   2 (c 2 times)\n"
        in text
    )
    assert "--json has all 50" in text
    assert text.endswith(f"peeropt report '{tmp_path / 'my run'}'")

    assert invoke("report", tmp_path / "my run").exit_code == 0
    page = (tmp_path / "my run" / "report.html").read_text()
    assert "run folder: my run" in page
    assert "<dt>leader</dt><dd>b</dd>" in page
    assert list(map(float, re.search('"listing">(.*?)<', page)[1].split(", "))) == result.x.tolist()


def test_growth_shows_in_whichever_coordinate_it_lies(tmp_path):
    stiff = quadratic(np.diag([1, 1, 1, 1000]).tolist(), [1] * 4)
    scenario = peeropt.Scenario(agents=named(stiff, stiff), method={"name": "extra", "step": 0.1})
    result = peeropt.simulate(scenario)
    assert result.status == "diverged"
    axes = result.plot(tmp_path / "figure.png").axes[0]
    assert "growth" in axes.get_title("left")
    assert axes.get_ylim()[1] > 1e15


def network(pairs, **more):
    links = [
        LinkTotals(*arc, sent=40, bytes_sent=1, received=20) for a, b in pairs for arc in ((a, b), (b, a))
    ]
    return NetworkRecord(
        agents={link.sender: AgentTotals() for link in links}, links=links, seconds=9, **more
    )


@pytest.mark.parametrize(
    "pairs",
    [
        [(f"hospital {k}", f"hospital {(k + 1) % 12}") for k in range(12)],
        [("hub", f"hospital {k}") for k in range(3)],
        [(f"n{a}", f"n{b}") for a in range(6) for b in range(a)],
    ],
    ids=["ring", "star", "complete"],
)
def test_no_name_lies_on_a_link(pairs):
    with canvas.style():
        graph.links(figure := canvas.new_figure(3.6), network(pairs), has_ended=True)
        figure.draw_without_rendering()
    axes, _colour_bar = figure.axes
    marks = np.vstack([np.linspace(*half, 50) for half in axes.collections[1].get_segments()])
    assert len(axes.texts) == len({name for pair in pairs for name in pair})
    for text in axes.texts:
        assert not text.get_window_extent().count_contains(axes.transData.transform(marks)), text


def test_messages_that_never_arrived_are_loss_only_in_a_run_with_an_incident():
    assert graph.losses(network(["ab"]), has_ended=True) == [0, 0]
    assert all(graph.losses(network(["ab"], incidents=[Incident("restart", 1, 2, "a")]), has_ended=True))


def test_a_restart_hides_no_outage():
    incidents = [Incident("link-outage", 2, 4, "a", "b"), Incident("restart", 1, 5, "a")]
    with canvas.style():
        activity.timeline(figure := canvas.new_figure(), network(["ab"], incidents=incidents))
        figure.draw_without_rendering()
    (axes,) = figure.axes
    first, second = (axes.transData.transform(bar.get_segments()[0])[0, 1] for bar in axes.collections)
    assert abs(first - second) >= axes.collections[0].get_linewidth()[0] * figure.dpi / 72


def test_compare_races_a_method_at_several_settings(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(canvas, "save", lambda figure, _: figures.append(figure))
    flags = [
        "--vary",
        "step=0.001,0.05",
        "--seeds",
        1,
        "--set",
        "run.max_steps=60",
        "--out",
        tmp_path,
        "--json",
    ]
    outcome = invoke("compare", example("one-way-ring"), "--methods", "relay-admm,push-pull", *flags)
    errors = {label: run["error"] for label, (run,) in json.loads(outcome.stdout)["methods"].items()}
    assert sorted(errors, key=errors.get) == ["relay-admm", "push-pull step=0.05", "push-pull step=0.001"]
    assert [axes.get_xscale() for axes in figures[0].axes] == ["linear", "log", "log"]
    assert [text.get_text() for text in figures[0].legends[0].texts] == list(errors)


@pytest.mark.parametrize(
    ("variation", "complaint"),
    [
        ("step", "expected KEY=A,B,C"),
        ("penalty=1,2", "none of these methods reads it"),
        ("step=0.1,-1", "must be above 0"),
        ("run.timing=async,soon", "unknown value 'soon'"),
        ("run.seed=1,2", "use --seeds"),
        ("agents.a.start=1,2", "within one problem"),
    ],
)
def test_compare_checks_every_setting_before_it_runs_any(variation, complaint):
    outcome = invoke("compare", example("one-way-ring"), "--methods", "push-pull", "--vary", variation)
    assert outcome.exit_code == 2
    assert complaint in outcome.stderr
    assert "Simulating" not in outcome.stderr


def test_methods_are_described_without_equation_numbers():
    assert not re.search(r"\(A?\d+\)", invoke("methods").stdout)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("draw", "page"), [("nonconvex_qp", "projected-flow"), ("block_qp", "block-gradient")]
)
def test_the_papers_pages_quote_the_figures_that_depend_on_the_schedule(monkeypatch, capsys, draw, page):
    monkeypatch.syspath_prepend(ROOT / "examples" / "papers")
    getattr(pytest.importorskip("figures"), draw)()
    printed = re.findall(r"(?:default steps|shrinks by) ([\d.e-]+)", capsys.readouterr().out)
    text = (ROOT / "docs" / "papers" / f"{page}.md").read_text()
    assert [figure in text for figure in printed] == [True, True], printed


def test_a_penalized_fit_has_its_ratios_beside_its_coefficients():
    result = peeropt.simulate(peeropt.load(example("breast-cancer")))
    assert result.status == "converged"
    rows = [line.split() for line in result.summary().splitlines()]
    assert ["coefficient", "odds", "ratio"] in rows
    assert [row for row in rows if row[:1] == ["mean_radius"]] == [
        ["mean_radius", f"{result.x[0]:.5g}", f"{np.exp(result.x[0]):.4g}"]
    ]
    assert ["intercept", f"{result.x[-1]:.5g}", "-"] in rows
