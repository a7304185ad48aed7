"""A comparison as a table, a JSON document, a CSV file and a figure."""

import math
import statistics
import textwrap
from pathlib import Path
from typing import Any

from ..cli.summary import wrap
from ..coordinator.history import to_csv
from ..files.writing import write_whole
from .trials import Comparison

FORMAT = 1
_LEGEND_WIDTH = 32
_AXES = {"steps": "steps", "bytes_sent": "bytes sent", "seconds": "virtual seconds"}


def document(comparison: Comparison) -> dict[str, Any]:
    methods = {}
    for method, trials in comparison.trials.items():
        methods[method] = [
            {"seed": trial.seed, "status": trial.result.status, "timing": trial.result.timing}
            | {key: getattr(trial.points[-1], key) for key in _AXES}
            | {"error": error if math.isfinite(error := comparison.error(trial.points[-1])) else None}
            for trial in trials
        ]
    return {"format": FORMAT, "measure": comparison.measure, "methods": methods}


def table(comparison: Comparison) -> str:
    width = max(6, *map(len, comparison.trials))
    lines = [
        f"{'method':<{width}} timing   converged {'steps':>7} {'kB sent':>9} {'seconds':>8} {'error':>8}"
    ]
    remarks = []
    for method, trials in comparison.trials.items():
        converged = f"{sum(trial.result.status == 'converged' for trial in trials)} of {len(trials)}"
        ends = [trial.points[-1] for trial in trials]
        steps, sent, seconds = (statistics.median(getattr(end, key) for end in ends) for key in _AXES)
        error = statistics.median(map(comparison.error, ends))
        lines.append(
            f"{method:<{width}} {trials[0].result.timing:<8} {converged:>9} "
            f"{steps:>7.0f} {sent / 1e3:>9.0f} {seconds:>8.3f} {error:>8.1e}"
        )
        failures = {trial.result.status: trial.result.message for trial in trials}
        failures.pop("converged", None)
        remarks += [f"{method}, {status}: {message}" for status, message in failures.items()]
        remarks += [f"warning: {warning}" for warning in trials[0].result.warnings]
    note = wrap(f"Medians over the seeds, in virtual time. {comparison.note}", 0)
    return "\n".join([*lines, "", note, *map(wrap, dict.fromkeys(remarks))])


def write_curves(comparison: Comparison, path: Path) -> None:
    rows = (
        (method, trial.seed, point.steps, point.bytes_sent, point.seconds, comparison.error(point))
        for method, trials in comparison.trials.items()
        for trial in trials
        for point in trial.points
    )
    write_whole(path, to_csv(rows, ("format", "method", "seed", *_AXES, "error"), FORMAT).encode())


def write_figure(comparison: Comparison, path: Path) -> None:
    from matplotlib.lines import Line2D

    from ..report import canvas

    with canvas.style():
        figure, colours = canvas.new_figure(), canvas.colours(len(comparison.trials))
        panels = figure.subplots(1, len(_AXES), sharey=True)
        for axes, (key, title) in zip(panels, _AXES.items(), strict=True):
            axes.set_xlabel(title)
            # On a linear axis of steps, a method's rate is the slope of its line.
            if key != "steps":
                canvas.logarithmic(axes, "x")
            canvas.logarithmic(axes)
            for colour, trials in zip(colours, comparison.trials.values(), strict=True):
                for trial in trials:
                    points = [point for point in trial.points if point.steps and getattr(point, key)]
                    # One method's blow-up must not flatten the others' curves.
                    errors = [min(max(comparison.error(point), 1e-17), 1e4) for point in points]
                    axes.plot(
                        [getattr(point, key) for point in points],
                        errors,
                        color=colour,
                        linewidth=1,
                        alpha=0.8,
                    )
        panels[0].set_xlim(left=0)
        panels[0].set_ylabel("relative distance" if comparison.measure == "distance" else "residual")
        handles = [Line2D([], [], color=colour) for colour in colours]
        figure.legend(
            handles,
            [textwrap.fill(name, _LEGEND_WIDTH) for name in comparison.trials],
            loc="outside right upper",
        )
        canvas.save(figure, path)
