"""The figure of a power grid: its areas, its prices and its congested branches."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from . import canvas
from .run import Power

_PIVOTS, _SWEEPS = 80, 60
_MOST_NUMBERED = 40
_NAME_SHARE = 0.06
"""Half the width of a short name, as a share of the picture."""
_MOST_VECTOR_BUSES = 1_000
# No reds, which are for congestion.
_AREA_COLOURS = ("#1f6fb2", "#e0a030", "#2e9e6b", "#8e6bbf", "#22b5c4", "#8c6d4f", "#9db832", "#56607a")


def draw(figure: Figure, power: Power) -> None:
    buses, branches = power.buses, power.branches
    live = [row for row, area in enumerate(buses.area) if area is not None]
    index = {buses.bus[row]: position for position, row in enumerate(live)}
    lines = np.flatnonzero(branches.in_service)
    ends = np.array([[index[branches.from_bus[k]], index[branches.to_bus[k]]] for k in lines], int).reshape(
        -1, 2
    )
    places, is_congested = _layout(len(live), ends), np.array(branches.congested, bool)[lines]
    names, areas = np.unique([buses.area[row] for row in live], return_inverse=True)
    style = {"s": np.clip(9000 / len(live), 2.5, 60), "linewidths": 0, "zorder": 2}
    style["rasterized"] = len(live) > _MOST_VECTOR_BUSES

    left, right = figure.subplots(1, 2)
    for axes, title in ((left, "areas, and congested branches in red"), (right, "price per MWh")):
        _draw_branches(axes, places[ends], is_congested, areas[ends[:, 0]] != areas[ends[:, 1]])
        axes.set_title(title)
    left.scatter(*places.T, c=_colours(len(names), areas[ends])[areas], **style)
    for area, name in enumerate(names if len(names) <= canvas.MOST_NAMED else ()):
        centre = _clear_spot(places[areas == area], places[ends])
        left.text(
            *centre, canvas.label(name), ha="center", va="center", weight="bold", bbox=canvas.PLATE, size=8
        )
    prices = np.array([buses.price[row] for row in live], float)
    if np.isfinite(prices).any():
        # A few buses behind a full line would otherwise take the whole scale.
        low, high = np.nanpercentile(prices, [1, 99], method="nearest")
        margin = 0.005 * max(abs(low), abs(high), 1e-3)
        dots = right.scatter(
            *places.T, c=prices, cmap="viridis", vmin=low - margin, vmax=high + margin, **style
        )
        figure.colorbar(dots, ax=right, shrink=0.7)
    for number, position in index.items() if len(live) <= _MOST_NUMBERED else ():
        canvas.name_point(right, str(number), places[position], places[ends[:, ::-1][ends == position]], 7)


def _clear_spot(buses: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Near the middle of these buses, and as far from the branches as a name needs."""
    middle = np.median(buses, axis=0)
    if not len(segments):
        return np.asarray(middle)
    room = _NAME_SHARE * np.ptp(segments.reshape(-1, 2), axis=0).max()
    moves = np.array([0, *(reach * np.exp(0.25j * np.pi * turn) for reach in (1, 2) for turn in range(8))])
    spots = middle + room * np.column_stack([moves.real, moves.imag])
    marks = np.linspace(segments[:, 0], segments[:, 1], 9).reshape(-1, 2)
    gaps = np.linalg.norm(spots[:, None] - marks, axis=2).min(axis=1)
    return np.asarray(spots[np.minimum(gaps, 0.9 * room).argmax()])


def _draw_branches(axes: Axes, segments: Any, is_congested: np.ndarray, is_tie: np.ndarray) -> None:
    width, is_large = (
        float(np.clip(12 / (1 + len(segments)) ** 0.5, 0.3, 1.2)),
        len(segments) > _MOST_VECTOR_BUSES,
    )
    for chosen, dashes in ((~is_tie, "-"), (is_tie, ":")):
        plain = LineCollection(segments[chosen & ~is_congested], colors=canvas.GREY, linestyles=dashes)
        plain.set(linewidth=width, zorder=1, rasterized=is_large)
        axes.add_collection(plain)
    full = LineCollection(segments[is_congested], colors=canvas.RED, linewidths=3, capstyle="round")
    full.set_zorder(1.5 if len(segments) <= 2 * _MOST_NUMBERED else 2.5)
    axes.add_collection(full)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06)
    axes.set_axis_off()


def _colours(count: int, pairs: np.ndarray) -> np.ndarray:
    """Areas that touch differ, as far as the colours last."""
    touching: list[set[int]] = [set() for _ in range(count)]
    for a, b in pairs.tolist():
        touching[max(a, b)].add(min(a, b))
    chosen: list[str] = []
    for area, earlier in enumerate(touching):
        taken, turn = {chosen[other] for other in earlier - {area}}, np.roll(_AREA_COLOURS, -area).tolist()
        chosen.append(next((colour for colour in turn if colour not in taken), turn[0]))
    return np.array(chosen)


def _layout(count: int, ends: np.ndarray) -> np.ndarray:
    """A case has no coordinates, so distances on the page are made to follow the number of hops.

    Only the hops to neighbours and to a few spread-out pivots count, which keeps the time linear.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), (count, count)).tocsr()
    pivots, rows, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, _PIVOTS)):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, directed=False, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2

    # Classical scaling gives a start, and stress majorization then spreads what it has left on one spot.
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    z = (vectors[:, :2] * np.sqrt(sizes[:2])) @ np.array([1, 1j])[: len(pivots)]
    z = z * hops.max() / 2 / max(np.abs(z).max(), 1e-9) + 0.1 * np.exp(2.4j * np.arange(count))
    weights = np.where(hops > 0, count / len(pivots) / np.maximum(hops, 1) ** 2, 0.0)
    near, far = ends.ravel(), ends[:, ::-1].ravel()
    total = weights.sum(axis=1) + np.bincount(near, minlength=count)
    for _ in range(_SWEEPS if count > 1 else 0):
        pull = (weights * (z[pivots] + hops * _direction(z[:, None] - z[pivots]))).sum(axis=1)
        np.add.at(pull, near, z[far] + _direction(z[near] - z[far]))
        z += 0.8 * (pull / total - z)
    return np.column_stack([z.real, z.imag])


def _direction(z: Any) -> Any:
    return z / np.maximum(np.abs(z), 1e-9)
