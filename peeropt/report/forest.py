"""The forest plot of a regression: each coefficient, or its ratio, with its 95% interval."""

import numpy as np
from matplotlib.figure import Figure

from ..regression.tables import Regression, printable
from . import canvas

MOST_ROWS = 100
# Beyond this many powers of e, a ratio has no place on an axis.
_FARTHEST = 100.0
# An axis that spans less has no power of ten but 1 on it.
_NARROW = 100.0


def shown_rows(regression: Regression) -> list[int]:
    """The intercept would dwarf the rest, and a coefficient that the data leaves open has no place."""
    table, left_out = regression["coefficients"], {*regression["collinear"], *regression["separating"]}
    names = table["name"][: len(table["name"]) - regression["intercept"]]
    is_ratio, estimates = regression["ratio"] is not None, np.array(table["estimate"], float)
    is_placed = np.abs(estimates) < (_FARTHEST if is_ratio else np.inf)
    return [row for row, name in enumerate(names) if is_placed[row] and name not in left_out][:MOST_ROWS]


def height(regression: Regression) -> float:
    return 1.0 + 0.24 * len(shown_rows(regression))


def draw(figure: Figure, regression: Regression) -> None:
    table, rows, ratio = regression["coefficients"], shown_rows(regression), regression["ratio"]
    points = np.array([table[key] for key in ("estimate", "lower", "upper")], float)[:, rows]
    estimates, lower, upper = points if ratio is None else np.exp(np.clip(points, -_FARTHEST, _FARTHEST))
    axes, places = figure.subplots(), np.arange(len(rows))
    axes.axvline(0.0 if ratio is None else 1.0, color=canvas.GREY, linewidth=0.8)
    axes.hlines(places, lower, upper, color=canvas.BLUE, linewidth=1.6)
    axes.plot(estimates, places, "s", color=canvas.BLUE, markersize=5)
    if ratio is not None:
        canvas.logarithmic(axes, "x")
        left, right = axes.get_xlim()
        if right / left < _NARROW:
            axes.xaxis.set_minor_formatter("{x:g}")
            axes.xaxis.minor.locator.set_params(subs=(2, 3, 5))  # type: ignore[union-attr,call-arg]
    axes.set_yticks(places, [canvas.label(printable(table["name"][row])) for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xlabel((ratio or "coefficient") + ", with its 95% interval" * bool(np.isfinite(lower).any()))
