"""A live network's series: time, steps and status of each sample, and the deadlines that were missed."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..coordinator.series import Line
from . import canvas

_COLOURS = {"converged": "#2e7d32", "limit": "#e08214", "partial": "#1f6fb2"}
_OTHER = "#c62828"
# More points than this go into the page as a bitmap.
_MOST_SHAPES = 2_000


def by_sample(lines: Sequence[Line]) -> list[Line]:
    """Where each node has its own line, a sample counts as the worst of them."""
    worst: dict[int, Line] = {}
    for line in lines:
        other = worst.get(line.sample, line)
        status = line.status if other.status == "converged" else other.status
        worst[line.sample] = Line._make([line.sample, "", status, *map(max, line[3:], other[3:])])
    return sorted(worst.values())


def facts(samples: Sequence[Line]) -> dict[str, str]:
    milliseconds, statuses = (
        [1e3 * line.seconds for line in samples],
        Counter(line.status for line in samples),
    )
    return {
        "samples": f"{len(samples):,}",
        **{status: f"{count:,}" for status, count in statuses.most_common()},
        "missed deadlines": f"{sum(line.missed_deadline for line in samples):,}",
        "median time": f"{np.median(milliseconds):,.1f} ms",
        "99th percentile": f"{np.quantile(milliseconds, 0.99):,.1f} ms",
        "median steps": f"{np.median([line.steps for line in samples]):g}",
    }


def draw(figure: Figure, samples: Sequence[Line]) -> None:
    has_churn = len({line.agents_present for line in samples}) > 1
    times, steps, *present = figure.subplots(2 + has_churn, sharex=True)
    style = {"s": 9, "linewidths": 0, "rasterized": len(samples) > _MOST_SHAPES}
    for status in dict.fromkeys(line.status for line in samples):
        own = [line for line in samples if line.status == status]
        numbers, colour = [line.sample for line in own], _COLOURS.get(status, _OTHER)
        times.scatter(
            numbers, [1e3 * line.seconds for line in own], color=colour, label=canvas.label(status), **style
        )
        steps.scatter(numbers, [line.steps for line in own], color=colour, **style)
    if missed := [(line.sample, 1e3 * line.seconds) for line in samples if line.missed_deadline]:
        marks = style | {"s": 40, "linewidths": 0.8, "facecolors": "none", "edgecolors": _OTHER}
        times.scatter(*np.transpose(missed), label="missed deadline", **marks)
    for axes in present:
        axes.step([line.sample for line in samples], [line.agents_present for line in samples], where="mid")
    for axes, label in zip((times, steps, *present), ("milliseconds", "steps", "agents"), strict=False):
        axes.set(ylabel=label, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=axes is not times))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="sample")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
