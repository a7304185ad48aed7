"""`report.html`: one page with no script, which loads nothing else."""

import itertools
from importlib.resources import files
from pathlib import Path

import jinja2
import msgspec
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from ..coordinator.mishaps import describe_faults, describe_restarts
from ..files.writing import write_whole
from ..protocols.errors import InputError
from ..regression import tables
from . import activity, canvas, curves, forest, graph, grid, samples
from .run import Run, read_run

_MOST_VALUES = 12
_MOST_LISTED = 100_000
"""Of a vector in full. More would add megabytes to the page."""
_MOST_LINKS = 5
_MOST_INCIDENTS = 50
_ADVICE = {
    "limit": "If the residual is still falling, raise the limit. If it has "
    "levelled off, the compare command shows whether another method does better.",
    "diverged": "The check command says which of the method's conditions fail. With no [method] table, "
    "peeropt chooses the method and its settings itself.",
    "infeasible": "Look for constraints of different agents that contradict each other, or for a coupling "
    "total that the agents cannot reach.",
    "agent-lost": "The timeline shows who fell silent first. Mend the cause and continue with --resume, or "
    'set run.on_loss = "continue" to go on without lost agents.',
    "partial": "The answer leaves out the lost agents' costs and constraints. Run again with all of them "
    "to solve the whole problem.",
    "interrupted": "A run of real processes can be continued with --resume.",
}


def write_report(folder: Path, figure_format: str | None) -> list[Path]:
    """Returns the files that it wrote."""
    run = read_run(folder)
    written = [folder / "report.html"]
    with canvas.style():
        figures = _figures(run)
        page = _page(run, figures)
        try:
            write_whole(written[0], page.encode(errors="replace"))
            for name, figure in figures.items() if figure_format else ():
                written.append(folder / "figures" / f"{name}.{figure_format}")
                written[-1].parent.mkdir(exist_ok=True)
                canvas.save(figure, written[-1])
        except OSError as error:
            raise InputError(f"cannot write {written[-1]}: {error.strerror}") from None
    return written


def _figures(run: Run) -> dict[str, Figure]:
    history, network, figures = run.history, run.network, dict[str, Figure]()

    def add(name: str, height: float = 2.9) -> Figure:
        return figures.setdefault(name, canvas.new_figure(height))

    if run.samples:
        samples.draw(add("samples", 3.8), run.samples)
    if run.outcome.power is not None:
        grid.draw(add("grid", 4.2), run.outcome.power)
    if (fit := msgspec.to_builtins(run.outcome.regression)) and forest.shown_rows(fit):
        forest.draw(add("forest", forest.height(fit)), fit)
    if len(history["seconds"]):
        curves.convergence(
            add("convergence"),
            history,
            run.outcome.status,
            tolerance=network.tolerance,
            leader=network.leader,
        )
    if curves.has_trajectories(history):
        curves.trajectories(add("trajectories"), history)
    if network.links and not run.samples:
        graph.links(add("links", 3.6), network, run.has_ended)
    if any(totals.compute_seconds for totals in network.agents.values()):
        activity.time_spent(add("time"), network)
    if network.incidents:
        activity.timeline(add("timeline"), network)
    return figures


def _page(run: Run, figures: dict[str, Figure]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    losses = zip(graph.losses(run.network, run.has_ended), run.network.links, strict=True)
    lossy = sorted((pair for pair in losses if pair[0] > 0), key=lambda pair: -pair[0])
    fit = msgspec.to_builtins(run.outcome.regression)
    return environment.from_string((files(__package__) / "page.html").read_text("utf-8")).render(
        run=run,
        advice=_ADVICE.get(run.outcome.status),
        facts=_facts(run),
        series=run.samples and samples.facts(run.samples),
        figures={name: Markup(canvas.inline(figure)) for name, figure in figures.items()},
        shows_growth=curves.shows_growth(run.history, run.outcome.status),
        listings=_listings(run),
        lossy=lossy[:_MOST_LINKS],
        congested=_congested(run),
        fit_facts=fit and tables.facts(fit),
        fit_tables=fit and tables.tables(fit),
        incidents=run.network.incidents[:_MOST_INCIDENTS],
    )


def _congested(run: Run) -> list[tuple[int, int, float | None, float | None]]:
    """The two buses, the flow and the rating, with the largest flows first."""
    if run.outcome.power is None:
        return []
    lines = run.outcome.power.branches
    rows = zip(lines.from_bus, lines.to_bus, lines.p_from, lines.rating, strict=True)
    return sorted(itertools.compress(rows, lines.congested), key=lambda row: -abs(row[2] or 0))


def _facts(run: Run) -> dict[str, str]:
    outcome, network = run.outcome, run.network
    steps = [totals.steps for totals in network.agents.values()] or [0]
    rated = run.history["residual"][np.isfinite(run.history["residual"])]
    residual = rated[-1] if outcome.residual is None and len(rated) else outcome.residual
    seconds = network.seconds or outcome.solve_seconds
    facts = {
        "method": ", ".join(
            filter(None, (outcome.method or network.method, outcome.timing or network.timing))
        ),
        "agents": str(len(network.agents) or ""),
        "leader": network.leader if len(network.agents) > 1 else "",
        "injected faults": describe_faults(network.faults),
        "restarts": describe_restarts({name: totals.restarts for name, totals in network.agents.items()}),
        "steps": f"{min(steps):,}" + (f" to {max(steps):,}" if max(steps) > min(steps) else ""),
        "virtual time" if network.is_simulated else "time": f"{seconds:,.2f} s" if seconds else "",
        "residual": "" if residual is None else f"{residual:.1e}",
        "objective": "" if outcome.objective is None else f"{outcome.objective:.10g}",
        "x": "" if outcome.power or outcome.regression else _vector(outcome.x),
        "price": _vector(outcome.price or []),
    }
    return {name: text for name, text in facts.items() if text}


def _listings(run: Run) -> dict[str, str]:
    """In full and to the last digit, each vector that the page's head cuts short or leaves out."""
    vectors = {"x": run.outcome.x, "price": run.outcome.price or []}
    return {
        f"All {len(values):,} entries of {name}": _vector(values, _MOST_LISTED, "")
        + " in result.json" * (len(values) > _MOST_LISTED)
        for name, values in vectors.items()
        if len(values) > _MOST_VALUES
    }


def _vector(values: list[float | None], most: int = _MOST_VALUES, digits: str = ".6g") -> str:
    shown = ", ".join("unknown" if value is None else format(value, digits) for value in values[:most])
    return shown + (f", and {len(values) - most:,} more" if len(values) > most else "")
