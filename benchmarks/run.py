"""Measure peeropt beside its peers, on an otherwise idle machine. `make bench` runs everything."""

import json
import os
import platform
import tempfile
from pathlib import Path

import click
from contestants import has_peers
from measures import ALL

NAMES = {measure.__name__: measure for measure in ALL}
LABELS = {"mpi": "mpi4py", "disropt": "DISROPT as documented", "disropt-by-hand": "DISROPT, gradient by hand"}
PANELS = {"rounds": "rounds per second, 30 variables", "timings": "seconds to solve"}


def draw(figures, path):
    from matplotlib.figure import Figure

    shown = [name for name in PANELS if name in figures]
    if not shown:
        return
    figure = Figure(figsize=(5.5 * len(shown), 2.8), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        labels = [LABELS.get(key, key) for key in figures[name]]
        colours = ["tab:blue" if label.startswith(("peeropt", "async")) else "silver" for label in labels]
        axes.bar_label(
            axes.barh(labels, figures[name].values(), color=colours),
            fmt="%.3g" if name == "timings" else "%.0f",
            padding=2,
        )
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set_xlabel(PANELS[name])
    figure.savefig(path, dpi=90)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(NAMES)))
@click.option("--repeats", default=3, show_default=True, help="Each time is the median of this many runs.")
@click.option("--out", type=click.Path(path_type=Path), default="build/benchmarks", show_default=True)
def main(names, repeats, out):
    """Take the named measurements, or all of them."""
    click.echo(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    if not has_peers():
        click.echo("DISROPT and mpi4py are left out: they need Open MPI, and peeropt's `peers` extra.")
    out.mkdir(parents=True, exist_ok=True)
    figures = {}
    for name in names or NAMES:
        click.echo(f"\n{name}: {NAMES[name].__doc__}")
        with tempfile.TemporaryDirectory() as folder:
            figures[name] = NAMES[name](Path(folder), repeats)
        for label, value in figures[name].items():
            click.echo(f"  {LABELS.get(label, label):<50} {'none' if value is None else f'{value:.4g}'}")
        (out / "figures.json").write_text(json.dumps(figures, indent=1))
    draw(figures, out / "performance.png")


if __name__ == "__main__":
    main()
