"""The `peeropt compare` command."""

from pathlib import Path
from typing import Any

import click

from ..comparison.entrants import list_entrants, parse_variation
from ..coordinator.result import dump
from ..protocols.errors import InputError
from ..scenario import Scenario, load
from .options import figures_option, path_option, say, scenario_options

# Slow methods would otherwise take minutes each.
_DEFAULT_STEPS = 2_000


@click.command()
@scenario_options
@click.option("--methods", required=True, metavar="A,B,C", help="The methods to compare.")
@click.option(
    "--vary", multiple=True, metavar="KEY=A,B,C", help="Race them at each of these settings. Repeatable."
)
@click.option(
    "--seeds", type=click.IntRange(1), default=3, show_default=True, metavar="N", help="Runs of each method."
)
@path_option("--out", "DIR", "Write the plot, and its curves as compare.csv, here.")
@figures_option("The plot's format.", default="png")
def compare(
    path: Path,
    changes: dict[str, Any],
    as_json: bool,
    methods: str,
    vary: tuple[str, ...],
    seeds: int,
    out: Path | None,
    figures: str,
) -> None:
    """Simulate several methods with the same seeds and faults.

    If the scenario sets no limit, each run stops after 2,000 steps.

    Example: peeropt compare fit.toml --methods admm,extra --vary step=0.01,0.1 --out race
    """
    names = list(dict.fromkeys(filter(None, map(str.strip, methods.split(",")))))
    if not names:
        raise InputError("--methods needs names, such as admm,extra. `peeropt methods` lists them.")
    entrants = list_entrants(names, dict(map(parse_variation, vary)), lambda own: load(path, changes | own))
    first = load(path, changes | next(iter(entrants.values())))
    run = first._briefs[0].run
    limit = {"run.max_steps": _DEFAULT_STEPS} if run.max_steps is None and run.max_seconds is None else {}

    def scenario(label: str, seed: int) -> Scenario:
        say(f"Simulating {label} with seed {seed}.")
        return load(path, changes | limit | entrants[label] | {"run.seed": seed})

    from ..comparison import output, trials

    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {out} as the output folder: {error.strerror}") from None
    comparison = trials.run_trials(first, seeds, list(entrants), scenario)
    click.echo(dump(output.document(comparison)) if as_json else output.table(comparison) + "\n", nl=False)
    if out is None:
        say("For the plot, add --out DIR.")
        return
    for write, target in (
        (output.write_curves, out / "compare.csv"),
        (output.write_figure, out / f"compare.{figures}"),
    ):
        try:
            write(comparison, target)
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}") from None
        say(f"Wrote {target}")
