"""How a regression with a categorical column grows with its rows."""

import json
import os
import statistics
import subprocess
import sys

import numpy as np
import tomli_w

LEVELS = 50
SIZES = (100_000, 1_000_000)
OUTCOMES = {"logistic": {"target": "ill"}, "cox": {"target": "days", "event": "ill"}}


def write_table(path, count):
    generator = np.random.default_rng(0)
    numbers, wards = generator.normal(size=(count, 3)).round(4), generator.integers(LEVELS, size=count)
    risks = numbers @ [0.5, -0.3, 0.1] + np.linspace(-1, 1, LEVELS)[wards]
    ill, days = (
        risks + generator.logistic(size=count) > 0,
        np.ceil(365 * generator.exponential(np.exp(-risks))),
    )
    with path.open("w") as file:
        file.write("a,b,c,ward,ill,days\n")
        for row, ward, event, day in zip(
            numbers.tolist(), wards.tolist(), ill.tolist(), days.tolist(), strict=True
        ):
            file.write(f"{row[0]},{row[1]},{row[2]},ward {ward},{event},{day:.0f}\n")


# A process's peak counts that of its parent at the time of the fork, so a small one stands between.
_WATCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss, file=sys.stderr)"
)


def cost_of(scenario):
    """CPU seconds and peak megabytes of the whole command. One process holds all the agents."""
    command = [
        sys.executable,
        "-c",
        _WATCHER,
        sys.executable,
        "-m",
        "peeropt",
        "simulate",
        scenario,
        "--json",
    ]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=one_thread)
    result = json.loads(done.stdout)
    assert (result["status"], sum(name.startswith("ward=") for name in result["names"])) == (
        "converged",
        LEVELS - 1,
    )
    seconds, peak = map(float, done.stderr.split()[-2:])
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def levels(folder, repeats):
    """CPU seconds and peak MB of a fit with a column of 50 levels over 4 sites, as the rows grow tenfold."""
    for count in SIZES:
        write_table(folder / f"{count}.csv", count)
    figures = {}
    for kind, outcome in OUTCOMES.items():
        costs = []
        for count in SIZES:
            term = {
                "kind": kind,
                "data": f"{count}.csv",
                "features": [*"abc", "ward"],
                "categorical": ["ward"],
            }
            (folder / "fit.toml").write_text(tomli_w.dumps({"split": {"agents": 4, "cost": term | outcome}}))
            runs = [cost_of(folder / "fit.toml") for _ in range(repeats)]
            costs.append([statistics.median(column) for column in zip(*runs, strict=True)])
        for unit, small, large in zip(("seconds", "MB"), *costs, strict=True):
            figures |= {
                f"{kind}, {count:,} rows: {unit}": value
                for count, value in zip(SIZES, (small, large), strict=True)
            }
            figures[f"{kind}: ratio of the {unit}"] = large / small
    return figures
