"""Optimal power flow from the file to the tables, against published costs, IPOPT and the circuit laws."""

import json

import numpy as np
import pandas
import pytest
from support.grids import VALLEYS, case_file, grid, needs_pglib, pglib, solve_centrally

import peeropt

SLOW = {"case179_goc": 2, "case300_ieee": 4, "case588_sdet": 8, "case1354_pegase": 16}
LARGE = {"case1888_rte": 19, "case2869_pegase": 29, "case10000_goc": 64}


@needs_pglib
@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize(
    ("name", "areas"),
    [
        ("case14_ieee", 3),
        ("case24_ieee_rts", "case"),
        ("case39_epri", 3),
        *(pytest.param(*pair, marks=pytest.mark.slow) for pair in SLOW.items()),
        *(pytest.param(*pair, marks=pytest.mark.exhaustive) for pair in LARGE.items()),
    ],
)
def test_pglib_costs(name, areas, model):
    case, costs = pglib(name)
    result = peeropt.simulate(grid(case, model, areas))
    assert result.status == "converged"
    # Of this one cost, only the five digits that PGLib publishes are known.
    assert result.objective == pytest.approx(
        costs[model], rel=4e-5 if (name, model) == ("case1888_rte", "ac") else 1e-6
    )
    assert max(agent.steps for agent in result.agents.values()) <= 60


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_tables_balance_and_have_the_central_prices(model):
    result = peeropt.simulate(grid(VALLEYS, model))
    assert result.status == "converged"
    buses, generators, branches = map(pandas.DataFrame, json.loads(result.to_json())["power"].values())
    buses = buses.set_index("bus")
    leaving = [branches.groupby(f"{end}_bus")[f"p_{end}"].sum() for end in ("from", "to")]
    served = (
        pandas.concat([generators.groupby("bus").p.sum(), -leaving[0], -leaving[1]]).groupby(level=0).sum()
    )
    loads = [0, 20, 35, 25, 60, 40, 110, 45, 30, 15, 85 + buses.voltage[33] ** 2, 20]
    assert served.to_numpy() == pytest.approx(loads, abs=1e-4)
    assert generators.cost.sum() == pytest.approx(result.objective)
    assert branches[branches.congested][["from_bus", "to_bus"]].to_numpy().tolist() == [[13, 21]]

    whole = grid(VALLEYS, model, 1)
    cost, parts, _ = solve_centrally(whole)
    first = len(whole._briefs[0].problem.region.row_lower) if model == "ac" else 0
    assert result.objective == pytest.approx(cost, rel=1e-6)
    assert buses.price.to_numpy() == pytest.approx(parts["area1"][1][first:][:12] / 100, rel=1e-4)


@pytest.mark.parametrize("areas", [1, 2, 5])
@pytest.mark.parametrize("model", ["ac", "dc"])
def test_islands_with_lossless_lines(model, areas, tmp_path):
    case = case_file(
        tmp_path,
        bus=[(5, 3, 0), (7, 1, 100), (3, 4, 0), (8, 2, 0), (9, 1, 30), (11, 2, 5)],
        gen=[(5, 1, 60), (7, 1, 300), (8, 1, 300), (11, 1, 9)],
        branch=[(5, 7, 0.1, 0, 1), (7, 5, 0.2, 0, 1), (8, 9, 0.1, 0, 1)],
        gencost=[(2, 2, 10, 7), (2, 3, 0.1, 20, 0), (1, 3, 0, 0, 20, 100, 90, 660), (2, 2, 1, 0)],
    )
    result = peeropt.simulate(grid(case, model, areas))
    assert result.status == "converged"
    assert result.objective == pytest.approx(607 + 960 + 180 + 5)
    assert result.power["buses"]["price"] == pytest.approx([28, 28, np.nan, 8, 8, 1], nan_ok=True, rel=1e-5)


def test_load_that_the_lines_cannot_carry_is_infeasible(tmp_path):
    case = case_file(tmp_path, [(1, 3, 0), (2, 1, 100)], [(1, 1, 300)], [(1, 2, 0.1, 40, 1)], [(2, 2, 10, 0)])
    assert peeropt.simulate(grid(case, "dc", 2)).status == "infeasible"


def test_the_start_drives_no_current_through_a_phase_shifter_or_a_tap(tmp_path):
    case = case_file(tmp_path, [(1, 3, 0), (2, 1, 50)], [(1, 1, 300)], [(1, 2, 1e-5, 80, 1)], [(2, 2, 10, 0)])
    case.write_text(case.read_text().replace("80 0 0 0 0 1", "80 0 0 1.05 10 1"))
    angle, voltage = grid(case, "ac", 1)._briefs[0].problem.start[:4].reshape(2, 2)
    assert (np.degrees(angle), voltage[0] / voltage[1]) == (
        pytest.approx([0, -10]),
        pytest.approx(1.05, abs=1e-5),
    )
    result = peeropt.simulate(grid(case, "ac", 2))
    assert (result.status, result.objective) == ("converged", pytest.approx(500))


def test_an_unfinished_run_still_has_tables():
    result = peeropt.simulate(grid(VALLEYS, run={"max_steps": 2}))
    assert result.status == "limit"
    assert len(json.loads(result.to_json())["power"]["buses"]["price"]) == 12
