"""What all figures share: their look, and the ways to save them."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..files.writing import write_whole
from ..protocols.errors import InputError

_FORMATS = ("png", "svg", "pdf")
_WIDTH = 9.0
BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e08214", "#c62828", "#8a8f98"
MOST_NAMED = 32
"""Beyond this many agents, their names no longer fit."""
_LONGEST_LABEL = 24
_ASLANT = 0.3
"""A direction with less of an axis than this counts as square to it."""
PLATE = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.8}
_STYLE: Any = {
    # A name with two dollar signs is a name, not a formula. So tick labels are plain text too.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "peeropt",
    "svg.image_inline": True,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        # A browser has fonts for the scripts that Matplotlib's own lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(height: float = 3.2, in_pyplot: bool = False) -> Figure:
    if not in_pyplot:
        return Figure(figsize=(_WIDTH, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(_WIDTH, height), layout="constrained")


def label(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"


def colours(count: int) -> list[Any]:
    if count <= 10:
        return [matplotlib.colormaps["tab10"](index) for index in range(count)]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.95, count)))


def logarithmic(axes: Axes, axis: str = "y") -> None:
    axes.set(**{f"{axis}scale": "log"})
    ticks = axes.yaxis if axis == "y" else axes.xaxis
    ticks.set_major_formatter("{x:g}")
    ticks.set_minor_formatter("")
    ticks.grid(alpha=0.25)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """One row each from the top down, with as many names as fit."""
    rows = range(0, len(names), -(-len(names) // _named_rows(len(names))))
    axes.set_yticks(rows, [label(names[row]) for row in rows])
    axes.set_ylim(len(names) - 0.4, -0.6)


def name_point(axes: Axes, name: str, place: np.ndarray, linked: Iterable[np.ndarray], size: float) -> None:
    """The name goes in the widest gap between the lines that lead from `place` to the `linked` points."""
    angles = np.sort([np.arctan2(*(other - place)[::-1]) for other in linked] or [-np.pi / 2])
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    # Of equal gaps, as along a line, the upper one.
    middle = max(
        zip(gaps.round(2), angles + gaps / 2, strict=True), key=lambda gap: (gap[0], np.sin(gap[1]))
    )[1]
    across, up = np.cos(middle), np.sin(middle)
    axes.annotate(
        label(name),
        (place[0], place[1]),
        (6 * across, 6 * up),
        textcoords="offset points",
        ha="left" if across > _ASLANT else "right" if across < -_ASLANT else "center",
        va="bottom" if up > _ASLANT else "top" if up < -_ASLANT else "center",
        size=size,
        bbox=PLATE,
    )


def rows_height(count: int) -> float:
    return 1.0 + 0.19 * _named_rows(count)


def _named_rows(count: int) -> int:
    return count if count <= MOST_NAMED else MOST_NAMED // 2


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    if (suffix := Path(path).suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"{os.fspath(path)}: a figure's name must end in .png, .svg or .pdf")
    figure.savefig(drawing := io.BytesIO(), format=suffix, dpi=200)
    write_whole(Path(path), drawing.getvalue())


def inline(figure: Figure) -> str:
    """An `<svg>` element. Matplotlib escapes the text in it."""
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = text.getvalue()
    return drawing[drawing.index("<svg") :]
