"""Figures of a run's history."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..coordinator.history import Columns, spread
from . import canvas

_COORDINATES = ("x0", "x1", "x2")
_MOST_POINTS = 8_000
_MOST_IN_LEGEND = 12
_SMALLEST = 1e-17
_BLOW_UP = 1e6
"""Beyond this much growth, a linear axis shows a flat line with one spike."""


def convergence(
    figure: Figure, history: Columns, status: str, title: str = "", tolerance: float = 0.0, leader: str = ""
) -> None:
    agents, has_grown = _by_agent(history), shows_growth(history, status)
    has_disagreement = bool((history["disagreement"] > 0).any())
    panels = figure.subplots(1, 1 + has_disagreement, squeeze=False)[0]
    if has_grown:
        canvas.logarithmic(panels[0])
        _draw(panels[0], _lines(history | {"size": _sizes(history)}, "size", agents, _SMALLEST))
        panels[0].set(title="growth: the largest entry of each agent's x", xlabel="seconds")
    else:
        _residual(panels[0], _lines(history, "residual", agents, _SMALLEST), tolerance)
    if has_disagreement:
        lines = _lines(history, "disagreement", agents, _SMALLEST)
        canvas.logarithmic(panels[1])
        _draw(panels[1], lines)
        named = f", {canvas.label(leader)}" if leader else ""
        panels[1].set(title=f"each agent's disagreement with the leader{named}", xlabel="seconds")
    if has_disagreement or has_grown:
        _legend(figure, list(agents))
    if title:
        figure.suptitle(title)


def shows_growth(history: Columns, status: str) -> bool:
    """The residual of a run that blows up is relative to x, and capped, so it shows nothing."""
    sizes, rated = _sizes(history), history["residual"][np.isfinite(history["residual"])]
    if not len(sizes := sizes[sizes > 0]):
        return False
    is_stuck = status != "converged" and rated[-1:].sum() >= 1
    return status == "diverged" or bool(is_stuck and sizes.max() > _BLOW_UP * max(sizes[0], 1.0))


def _sizes(history: Columns) -> np.ndarray:
    """Older folders have only the first coordinates."""
    return np.asarray(np.fmax.reduce([np.abs(history[column]) for column in ("size", *_COORDINATES)]))


def _residual(axes: Axes, lines: list[np.ndarray], tolerance: float) -> None:
    # All agents hear the same residuals, so the one that has heard most stands for them.
    fullest = max(lines, key=lambda line: (len(line), line[-1:, 0].sum()), default=np.zeros((0, 2)))
    axes.plot(*fullest.T, color=canvas.BLUE, marker="o", markersize=2.5)
    axes.set(title="residual", xlabel="seconds")
    if tolerance > 0:
        line = axes.axhline(tolerance, color=canvas.GREY, linestyle="--", linewidth=1)
        axes.legend([line], ["tolerance"], loc="best")
    if not (tolerance > 0 or len(fullest)):
        axes.set_ylim(1e-8, 1)
    canvas.logarithmic(axes)


def has_trajectories(history: Columns) -> bool:
    return bool(np.isfinite(history["x0"]).any() and history["steps"].any())


def trajectories(figure: Figure, history: Columns) -> None:
    agents = _by_agent(history)
    shown = [column for column in _COORDINATES if np.isfinite(history[column]).any()]
    for axes, column in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        sizes = np.abs(history[column][np.isfinite(history[column])])
        if sizes.max() > _BLOW_UP * max(sizes.min(), 1.0):
            axes.set_yscale("symlog", linthresh=1.0, linscale=np.log10(sizes.max()) / 6)
            axes.yaxis.get_major_locator().set_params(numticks=7)
            axes.yaxis.set_major_formatter("{x:g}")
        _draw(axes, _lines(history, column, agents))
        axes.set(title=f"x[{column[1:]}]", xlabel="seconds")
    _legend(figure, list(agents))


def _by_agent(history: Columns) -> dict[str, list[int]]:
    """Each agent's rows, in an order of names in which site2 comes before site10."""
    agents: dict[str, list[int]] = {}
    for index, name in enumerate(history["agent"].tolist()):
        agents.setdefault(name, []).append(index)
    return {name: agents[name] for name in sorted(agents, key=lambda name: (len(name), name))}


def _lines(
    history: Columns, column: str, agents: dict[str, list[int]], floor: float | None = None
) -> list[np.ndarray]:
    """With a `floor`, for a logarithmic axis."""
    lines = []
    for rows in agents.values():
        points = np.column_stack([history["seconds"][rows], history[column][rows]])
        points = points[np.abs(points[:, 1]) < 1e150]
        if floor is not None and column != "residual":
            # The leader's disagreement is exactly 0, as a start often is.
            points = points[points[:, 1] > 0]
        if floor is not None:
            points[:, 1] = np.maximum(points[:, 1], floor)
        lines.append(points[spread(points[:, 0], max(_MOST_POINTS // len(agents), 4))])
    return lines


def _draw(axes: Axes, lines: list[np.ndarray]) -> None:
    is_crowded = len(lines) > canvas.MOST_NAMED
    colours = canvas.colours(len(lines))
    axes.add_collection(
        LineCollection(lines, colors=colours, linewidths=0.5 if is_crowded else 1.1, alpha=0.85),
        autolim=False,
    )
    axes.update_datalim(np.vstack(lines))
    axes.autoscale_view()


def _legend(figure: Figure, names: list[str]) -> None:
    colours = canvas.colours(len(names))
    shown = np.unique(np.linspace(0, len(names) - 1, _MOST_IN_LEGEND).round().astype(int))
    figure.legend(
        [Line2D([], [], color=colours[index]) for index in shown],
        # Matplotlib drops a label that begins with an underscore.
        [" " + canvas.label(names[index]) for index in shown],
        loc="outside right upper",
        title=None if len(shown) == len(names) else f"{len(shown)} of {len(names)}",
        handlelength=1.2,
    )
