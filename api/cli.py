"""The `peeropt` command."""

import json
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import click

from . import interrupts
from .catalogue import methods
from .check.command import check
from .comparison.command import compare
from .coordinator.result import Result, document, dump
from .deployment.command import deploy
from .keys import COORDINATOR, FORMAT, folder_name, write_keys
from .launcher import launch
from .live import Display
from .nodes import Nodes
from .options import figures_option, network_options, path_option, say, scenario_options
from .programs import Network, coordinate, take_part
from .protocols.errors import InputError
from .protocols.report import Report
from .scenario import Scenario, load
from .scenario.draft import Draft
from .simulator import run_simulation
from .starter import init
from .summary import summarize, vector, wrap

_EXIT_CODES = {"converged": 0, "interrupted": 130}
_BAD_INPUT = 2

_out = path_option("--out", "DIR", "Keep the status, the telemetry and the result here.")
_resume = click.option("--resume", is_flag=True, help="Continue the run in --out from its checkpoints.")
_quiet = click.option("--quiet", is_flag=True, help="Show no progress.")
_verify = click.option("--verify", is_flag=True, help="Solve centrally too, and print the distance.")


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            say(f"error: {error}")
            sys.exit(_BAD_INPUT)
        except KeyboardInterrupt:
            say("interrupted")
            sys.exit(_EXIT_CODES["interrupted"])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="peeropt")
def main() -> None:
    """Solve one optimization problem across agents that talk only to their neighbours.

    Exit codes: 0 converged, 1 ended in another status, 2 bad input, 130 interrupted.
    """


for _command in (check, compare, deploy, init, methods):
    main.add_command(_command)


def _conclude(
    solve: Callable[[Callable[[], bool], Display], Result],
    as_json: bool,
    quiet: bool = True,
    verified: Scenario | None = None,
) -> NoReturn:
    with interrupts.catching(*interrupts.ALL) as interrupted:
        with Display(quiet) as display:
            result = solve(interrupted, display)
        if not as_json:
            click.echo(summarize(result))
        elif result.status != "converged":
            display.say(f"{result.status}: {result.message}")
    printed = document(result)
    try:
        if verified is not None and not interrupted():
            from .central.verification import verify

            verification = verify(verified, result)
            printed["verification"] = verification._asdict()
            click.echo("\n" + wrap(f"verify     {verification.message}", 11), err=as_json)
    finally:
        # Ctrl-C during the central solve must not cost the run's result.
        if as_json:
            click.echo(dump(printed), nl=False)
    sys.exit(_EXIT_CODES.get(result.status, 1))


@main.command()
@scenario_options
@_out
@_resume
@_quiet
@_verify
def run(
    path: Path,
    changes: dict[str, Any],
    as_json: bool,
    out: Path | None,
    resume: bool,
    quiet: bool,
    verify: bool,
) -> NoReturn:
    """Solve with one process per agent on this machine.

    Example: peeropt run fit.toml --set faults.loss=0.3 --out runs/lossy
    """
    with Nodes(fork=threading.active_count() == 1) as nodes:
        scenario = load(path, changes)
        _conclude(
            lambda stop, display: launch(scenario, out, stop, resume, nodes, display.show),
            as_json,
            quiet,
            scenario if verify else None,
        )


@main.command()
@scenario_options
@_out
@_verify
def simulate(path: Path, changes: dict[str, Any], as_json: bool, out: Path | None, verify: bool) -> NoReturn:
    """Solve in one process, in virtual time, repeatably.

    Example: peeropt simulate fit.toml --set run.seed=7 --json
    """
    scenario = load(path, changes)
    _conclude(
        lambda stop, _: run_simulation(scenario, out, stop), as_json, verified=scenario if verify else None
    )


@main.command()
@scenario_options
@click.option("--bind", required=True, metavar="HOST:PORT", help="Where to listen.")
@_out
@_resume
@_quiet
@network_options
def coordinator(
    path: Path,
    changes: dict[str, Any],
    as_json: bool,
    out: Path | None,
    resume: bool,
    quiet: bool,
    **network: Any,
) -> NoReturn:
    """Introduce separately started nodes, and collect the result.

    Example: peeropt coordinator fit.toml --bind 0.0.0.0:5555 --keys keys/coordinator
    """
    draft = Draft(path, changes)
    _conclude(
        lambda stop, display: coordinate(
            draft, Network(**network, interrupted=stop, say=display.say), out, resume, display.show
        ),
        as_json,
        quiet,
    )


@main.command()
@click.option("--coordinator", required=True, metavar="HOST:PORT", help="Where the coordinator listens.")
@click.option("--name", required=True, help="This agent's name in the scenario.")
@path_option("--agent", "FILE", "This agent's own cost and constraints, which stay on this machine.")
@path_option("--state", "DIR", "Keep the checkpoint and this agent's result here.")
@click.option(
    "--bind", metavar="HOST[:PORT]", help="Where to listen for neighbours.  [default: any free port]"
)
@click.option("--advertise", metavar="HOST[:PORT]", help="Where neighbours find this node, if not at --bind.")
@network_options
def node(
    coordinator: str, name: str, agent: Path | None, state: Path | None, advertise: str | None, **network: Any
) -> NoReturn:
    """Run one agent.

    Example: peeropt node --coordinator hub:5555 --name north --agent north.toml --keys keys
    """
    with interrupts.catching(*interrupts.ALL) as interrupted:
        outcome = take_part(
            name, coordinator, Network(**network, interrupted=interrupted, say=say), advertise, agent, state
        )
    verdict = outcome.verdict if isinstance(outcome, Report) else outcome
    click.echo(f"{verdict.status}: {verdict.message}")
    if isinstance(outcome, Report):
        click.echo("x = " + vector(outcome.x, prefix="x = "))
    sys.exit(_EXIT_CODES.get(verdict.status, 1))


@main.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@figures_option("Also save each figure in DIR/figures.")
def report(folder: Path, figures: str | None) -> None:
    """Write DIR/report.html for a finished, failed or running run.

    Example: peeropt report runs/lossy --figures pdf
    """
    from .coordinator.report.page import write_report

    for path in write_report(folder, figures):
        click.echo(f"Wrote {path}")


@main.command()
@scenario_options
@path_option("--out", "DIR", "Where to make the folders.", required=True)
def keys(path: Path, changes: dict[str, Any], as_json: bool, out: Path) -> None:
    """Make a key folder for the coordinator and for each agent.

    Example: peeropt keys fit.toml --out keys
    """
    names = Draft(path, changes).names
    write_keys(names, out)
    agents = {name: str(out / folder_name(name)) for name in names}
    if as_json:
        click.echo(
            json.dumps({"format": FORMAT, COORDINATOR: str(out / COORDINATOR), "agents": agents}, indent=1)
        )
    else:
        click.echo(f"Made {len(names) + 1} folders in {out}. Give each party its own, and no other.")
