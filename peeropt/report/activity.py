"""Figures with a row for each agent: where its time went, and what happened to it when."""

import numpy as np
from matplotlib.figure import Figure

from ..coordinator.network_record import NetworkRecord
from . import canvas

_COORDINATOR = "(coordinator)"
_FILLED = 0.7
"""The share of a row of the timeline that its lanes take."""
_COLOURS = {
    "link-outage": canvas.ORANGE,
    "silence": canvas.GREY,
    "restart": canvas.RED,
    "takeover": "#6a3d9a",
    "resume": canvas.BLUE,
}


def time_spent(figure: Figure, network: NetworkRecord) -> None:
    names, axes = list(network.agents), figure.subplots()
    figure.set_figheight(canvas.rows_height(len(names)))
    computing = np.array([totals.compute_seconds for totals in network.agents.values()])
    waiting = np.array([totals.wait_seconds for totals in network.agents.values()])
    if len(names) <= canvas.MOST_NAMED:
        axes.barh(range(len(names)), computing, color=canvas.BLUE, label="computing")
        axes.barh(range(len(names)), waiting, left=computing, color="#d5d9df", label="waiting")
    else:
        edges = np.arange(len(names) + 1) - 0.5
        for values, colour, title in (
            (computing + waiting, "#d5d9df", "waiting"),
            (computing, canvas.BLUE, "computing"),
        ):
            axes.stairs(values, edges, orientation="horizontal", fill=True, color=colour, label=title)
    canvas.name_rows(axes, names)
    axes.set(xlabel="seconds", xlim=(0, None))
    figure.legend(loc="outside right upper")


def timeline(figure: Figure, network: NetworkRecord) -> None:
    involved = {incident.agent for incident in network.incidents}
    rows = {
        name: row for row, name in enumerate(name for name in (None, *network.agents) if name in involved)
    }
    # An agent's restart, its silence and its links' outages come together, so each kind has a lane.
    present = {incident.kind for incident in network.incidents}
    kinds = [kind for kind in _COLOURS if kind in present]
    height = canvas.rows_height(max(len(rows), 3)) + 0.12 * (len(kinds) - 1) * min(len(rows), 8)
    figure.set_figheight(height)
    axes, lane = figure.subplots(), _FILLED / len(kinds)
    thickness = float(np.clip(60 * (height - 0.6) * lane / len(rows), 0.5, 9))
    for number, kind in enumerate(kinds):
        spans = [(rows[each.agent], each.start, each.end) for each in network.incidents if each.kind == kind]
        places, starts, ends = np.array(spans, float).T
        places += lane * (number - (len(kinds) - 1) / 2)
        axes.hlines(places, starts, ends, _COLOURS[kind], linewidth=thickness, label=kind.replace("-", " "))
        # An incident may be too short to have a width.
        axes.plot(ends, places, "|", color=_COLOURS[kind], markersize=thickness, markeredgewidth=2)
    canvas.name_rows(axes, [_COORDINATOR if name is None else name for name in rows])
    axes.set(xlabel="seconds", xlim=(0, 1.01 * network.seconds or None))
    figure.legend(loc="outside right upper")
