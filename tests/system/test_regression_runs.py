"""Regressions by real processes: private agent files, restarts, the report, and a stored run."""

import json
import os
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
import tomli_w
from support import ROOT, invoke
from support.cluster import Cluster
from support.regressions import LONG, STUDIES, Study, assert_same_fit, patients, patients_term, pooled

import peeropt

WRITERS = {
    "east": ("rows.csv", lambda rows, path: rows.to_csv(path, index=False)),
    "north": ("rows.parquet", lambda rows, path: rows.iloc[:, ::-1].to_parquet(path)),
    "south": ("rows.csv.gz", lambda rows, path: rows.to_csv(path, index=False, sep=";", decimal=",")),
}


def write_sites(folder, study, **entry):
    """Each site's table in a format of its own, with its agent file, and a scenario of bare names."""
    for name, rows in study.sites().items():
        (folder / name).mkdir()
        file, write = WRITERS[name]
        write(rows, folder / name / file)
        (folder / name / "agent.toml").write_text(
            tomli_w.dumps({"cost": study.term | {"data": file}} | entry)
        )
    (folder / "fit.toml").write_text(tomli_w.dumps({"agents": [{"name": name} for name in WRITERS]}))


def start(cluster, name):
    return cluster.node(name, "--agent", f"{name}/agent.toml")


@pytest.mark.parametrize(
    "name",
    [
        "anes96",
        *(pytest.param(name, marks=LONG) for name in ("grunfeld", "cancer", "heart")),
    ],
)
def test_private_files_give_statsmodels_figures(commands, name):
    write_sites(commands.folder, study := STUDIES[name](), guard={"min_rows": 10})
    cluster = Cluster(commands, "fit.toml", keys=False)
    nodes = [start(cluster, site) for site in WRITERS]
    code, result, _ = commands.finish(cluster.coordinator())
    assert [code, *(commands.finish(node)[0] for node in nodes)] == [0] * 4
    assert_same_fit(result | {"standard_errors": np.array(result["standard_errors"])}, *study)
    assert result["regression"]["rows"]["east"] == {"used": len(study.table) // 6, "dropped": 0}


@pytest.mark.slow
def test_a_site_is_killed_and_restarted_and_its_warning_is_heard(commands):
    table = patients().assign(id=range(240))[["site", "id", "ward", "days", "died"]]
    study = Study(table[(table.site != "north") | (table.ward != "cardiac")], patients_term("cox"))
    del study.term["features"]
    write_sites(commands.folder, study, step_ms=400)
    cluster = Cluster(commands, "fit.toml", keys=False)
    nodes, coordinator = {site: start(cluster, site) for site in WRITERS}, cluster.coordinator()
    os.kill(commands.stepping(coordinator, "out", steps=1)["north"]["pid"], signal.SIGKILL)
    commands.finish(nodes["north"])
    nodes["north"] = start(cluster, "north")
    _, result, _ = commands.finish(coordinator)
    assert_same_fit(result | {"standard_errors": np.array(result["standard_errors"])}, *study)
    assert result["agents"]["north"]["restarts"] == 1
    assert "agent 'north': cost.data: column 'id' seems only to number" in " ".join(result["warnings"])
    assert all("column 'id'" in commands.finish(node)[2] for node in nodes.values())


def test_a_guarded_site_refuses_without_a_coordinator(commands):
    write_sites(commands.folder, STUDIES["heart"](), guard={"min_rows": 20})
    code, _, error = commands.finish(start(Cluster(commands, "fit.toml", keys=False), "east"))
    assert code == 2
    assert "has 11 usable rows and needs 20" in " ".join(error.split())


def test_names_stay_text_in_the_terminal_and_the_report(tmp_path):
    odd = {"cardiac": "0", "general": "<script>$a$", "surgical": "[bold]\x9b2J"}
    table = patients().assign(ward=lambda rows: rows.ward.map(odd))
    table.to_csv(tmp_path / "t.csv", index=False)
    term = patients_term("logistic", data="t.csv")
    (tmp_path / "fit.toml").write_text(tomli_w.dumps({"split": {"by": "site", "cost": term}}))
    printed = invoke("simulate", tmp_path / "fit.toml", "--out", tmp_path / "run").output
    ratio = f"{np.exp(pooled(table, term).params.smoker):.4g}"
    assert all(
        part in printed for part in ("ward=<script>$a$", r"ward=[bold]\x9b2J", "odds ratio", ratio, "AIC")
    )
    assert json.loads((tmp_path / "run" / "result.json").read_text())["names"][2] == "ward=[bold]\x9b2J"

    assert invoke("report", tmp_path / "run").exit_code == 0
    page = (tmp_path / "run" / "report.html").read_text()
    assert "<script" not in page
    assert all(
        part in page for part in ("odds ratio, with its 95% interval", f"<td>{ratio}</td>", "rows used")
    )
    # In the plot, and in the tables of coefficients and of ratios.
    assert page.count("ward=&lt;script&gt;$a$") == 3


@pytest.mark.slow
def test_a_fit_that_was_stored_in_format_2_is_reported_and_resumed(tmp_path):
    for name in ("tables", "a0033dc-fit"):
        shutil.copytree(ROOT / "tests" / "stored" / name, tmp_path / name)
    folder = tmp_path / "a0033dc-fit"
    assert invoke("report", folder / "run").exit_code == 0
    result = peeropt.solve(peeropt.load(folder / "fit.toml"), out=folder / "run", resume=True)
    table = pd.read_csv(tmp_path / "tables" / "data.csv").assign(
        outcome=lambda rows: rows.outcome != "healthy"
    )
    assert_same_fit(vars(result), table, {"kind": "logistic", "target": "outcome"})
    assert result.warnings == []
