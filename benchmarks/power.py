"""Partitioned problems: PGLib's optimal power flows beside central IPOPT, and a growing chain of masses."""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import click
import contestants as run
import numpy as np
import tomli_w
from chain import MASSES, METHODS, chain
from shared_data import data_set
from threadpoolctl import threadpool_limits

import peeropt
from peeropt.local.simulator import Simulation

FOLDER, OPTIMA, ABSENT = data_set("pglib")
PREFIX = "pglib_opf_"
NAMES = [stem.removeprefix(PREFIX) for stem in OPTIMA]
MODELS = ("ac", "dc")
# The other cases get the default, one area per 100 buses.
AREAS = {"case39_epri": 3, "case300_ieee": 4, "case588_sdet": 8, "case1354_pegase": 16, "case10000_goc": 64}
RACED = "case1354_pegase"
# Of the objective, relative to the optimal cost.
TOLERANCE = 1e-6
# Of this cost, only the five digits that PGLib publishes are known.
ROUNDED = {("case1888_rte", "ac"): 4e-5}
COLUMNS = {
    "case": "",
    "model": "",
    "areas": "",
    "status": "",
    "error": ".0e",
    "steps": "",
    "passes": ",",
    "MB sent": ",.2f",
    "widest border": "",
    "solve s": ".2f",
    "whole s": ".1f",
}
IPOPT_COLUMNS = {"IPOPT error": ".0e", "IPOPT steps": "", "IPOPT s": ".2f"}


def case_path(name):
    return FOLDER / f"{PREFIX}{name}.m"


def grid_scenario(folder, name, model):
    power = {"case": str(case_path(name)), "model": model} | ({"areas": AREAS[name]} if name in AREAS else {})
    path = folder / f"{name}-{model}.toml"
    path.write_text(tomli_w.dumps({"kind": "partitioned", "power": power}))
    return path


def error(result, name, model):
    cost = result["objective"]
    return None if cost is None else abs(cost / OPTIMA[PREFIX + name][model] - 1)


def is_solved(result, name, model):
    return result["status"] == "converged" and error(result, name, model) <= ROUNDED.get(
        (name, model), TOLERANCE
    )


def central(name, model):
    spec = json.dumps({"case": str(case_path(name)), "model": model})
    return run.timed([sys.executable, run.HERE / "central_ipopt.py", spec])


def count_passes(scenario):
    """Waves up and down the tree, from the set-up to the verdict. Only the agents know their number."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        simulation = Simulation(scenario._briefs, scenario._library.objects)
        while simulation.running:
            simulation.next_event()
    return max(agent._epoch.waves.number for agent in simulation.agents.values())


def measure_case(folder, name, model, with_passes, with_ipopt):
    path = grid_scenario(folder, name, model)
    result, scenario = run.peeropt(path), peeropt.load(path)
    found = {
        "case": name,
        "model": model.upper(),
        "areas": len(result["agents"]),
        "status": result["status"],
        "is solved": is_solved(result, name, model),
        "error": error(result, name, model),
        "steps": max(run.steps(result)),
        "passes": count_passes(scenario) if with_passes and result["status"] == "converged" else None,
        "MB sent": sum(agent["bytes_sent"] for agent in result["agents"].values()) / 1e6,
        "widest border": max(brief.place.border for brief in scenario._briefs),
        "solve s": result["solve_seconds"],
        "whole s": result["whole"],
    }
    if with_ipopt:
        peer = central(name, model)
        steps = peer["steps"] if peer["status"] == "converged" else f"{peer['steps']}, {peer['status']}"
        found |= {
            "IPOPT error": error(peer, name, model),
            "IPOPT steps": steps,
            "IPOPT s": peer["solve_seconds"],
        }
    return found


def cases(folder, repeats, names=NAMES, models=MODELS, with_passes=True, with_ipopt=True):
    """Each PGLib case, AC and DC, once, with a process for each area."""
    if not OPTIMA:
        click.echo(f"  Left out: it {ABSENT}.")
        return {}
    columns, solved = COLUMNS | (IPOPT_COLUMNS if with_ipopt else {}), []
    click.echo(run.heading(columns))
    for name in names:
        for model in models:
            found = measure_case(folder, name, model, with_passes, with_ipopt)
            solved.append(found["is solved"])
            click.echo(run.row("" if found[k] is None else format(found[k], columns[k]) for k in columns))
    return {"problems": len(solved), "solved": sum(solved)}


def ipopt(folder, repeats, name=RACED):
    """Seconds for an AC power flow as processes, and their ratio to central IPOPT's (target: 2)."""
    if not OPTIMA:
        click.echo(f"  Left out: it {ABSENT}.")
        return {}
    path, figures = grid_scenario(folder, name, "ac"), {}
    turns = [{"peeropt": run.peeropt(path), "IPOPT": central(name, "ac")} for _ in range(repeats)]
    for contestant in turns[0]:
        results = [turn[contestant] for turn in turns]
        if missed := [result for result in results if not is_solved(result, name, "ac")]:
            status, cost = missed[0]["status"], missed[0]["objective"]
            raise RuntimeError(f"{contestant} missed the optimum of {name}: {status}, at a cost of {cost}")
        for label, key in (("solving", "solve_seconds"), ("whole command", "whole")):
            figures[f"{contestant}, {label}"] = statistics.median(result[key] for result in results)
    for label in ("solving", "whole command"):
        figures[f"ratio, {label}"] = figures[f"peeropt, {label}"] / figures[f"IPOPT, {label}"]
    steps = run.steps(turns[0]["peeropt"])
    return figures | {
        "areas": len(steps),
        "peeropt, steps": max(steps),
        "IPOPT, steps": turns[0]["IPOPT"]["steps"],
    }


def measured(part, repeats, *arguments):
    if part is not chain and not OPTIMA:
        raise click.ClickException(f"This {ABSENT}.")
    with tempfile.TemporaryDirectory() as folder:
        return part(Path(folder), repeats, *arguments)


repeats_option = click.option(
    "--repeats",
    type=click.IntRange(1),
    default=3,
    show_default=True,
    help="Times are medians of so many runs.",
)


@click.group(help=__doc__)
def main():
    pass


@main.command("ipopt", help=ipopt.__doc__)
@click.argument("name", default=RACED, type=click.Choice(NAMES) if NAMES else str)
@repeats_option
def ipopt_command(name, repeats):
    for label, value in measured(ipopt, repeats, name).items():
        click.echo(f"{label:<25} {value:.3g}")


@main.command("cases")
@click.argument("names", nargs=-1, type=click.Choice(NAMES) if NAMES else str)
@click.option("--model", "models", multiple=True, default=MODELS, type=click.Choice(MODELS))
@click.option(
    "--passes/--no-passes", default=True, help="Count the passes, which takes a simulation as well."
)
@click.option("--ipopt/--no-ipopt", "with_ipopt", default=True, help="Solve each case centrally too.")
def cases_command(names, models, passes, with_ipopt):
    """A table of the named PGLib cases, or of all. Fails unless each reaches its optimal cost."""
    figures = measured(cases, 1, names or NAMES, models, passes, with_ipopt)
    click.echo(f"\nSolved {figures['solved']} of {figures['problems']}.")
    sys.exit(figures["solved"] < figures["problems"])


@main.command("chain", help=chain.__doc__)
@click.option(
    "--masses", type=click.IntRange(2), default=MASSES, show_default=True, help="In the short chain."
)
@click.option("--method", "methods", multiple=True, default=METHODS, type=click.Choice(METHODS))
@repeats_option
def chain_command(masses, methods, repeats):
    measured(chain, repeats, masses, methods)


if __name__ == "__main__":
    main()
