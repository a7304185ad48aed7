"""The `peeropt` command."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import click
from threadpoolctl import threadpool_limits

from . import addresses, interrupts
from .check.command import check
from .coordinator.folder import RunFolder
from .coordinator.result import Result
from .coordinator.server import Coordinator
from .launcher import launch
from .node.process import NodeOptions, run_node
from .options import reading_scenario
from .protocols.errors import InputError
from .protocols.report import Report
from .scenario import Scenario
from .simulator import run_simulation
from .summary import summarize, vector

_EXIT_CODES = {"converged": 0, "interrupted": 130}
_BAD_INPUT = 2

_say = functools.partial(click.echo, err=True)
_out = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Write status.json and result.json here."
)
_insecure = click.option(
    "--insecure", is_flag=True, help="Allow listening beyond loopback, without encryption."
)
_wait = click.option(
    "--wait",
    type=click.FloatRange(0, min_open=True),
    default=600,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for everyone to join.",
)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _say(f"error: {error}")
            sys.exit(_BAD_INPUT)
        except KeyboardInterrupt:
            _say("interrupted")
            sys.exit(_EXIT_CODES["interrupted"])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="peeropt")
def main() -> None:
    """Solve one optimization problem across agents that talk only to their neighbours.

    Exit codes: 0 converged, 1 ended in another status, 2 bad input, 130 interrupted.
    """


main.add_command(check)


def _solving(command: Callable[..., Result]) -> Callable[..., NoReturn]:
    """Make a command that loads a scenario, and prints the result that `command` gets for it."""

    @reading_scenario
    @functools.wraps(command)
    def wrapper(scenario: Scenario, as_json: bool, **options: Any) -> NoReturn:
        with interrupts.catching(*interrupts.ALL) as interrupted:
            result = command(scenario, interrupted, **options)
            click.echo(result.to_json() if as_json else summarize(result) + "\n", nl=False)
            if as_json and result.status != "converged":
                _say(f"{result.status}: {result.message}")
        sys.exit(_EXIT_CODES.get(result.status, 1))

    return wrapper


@main.command()
@_solving
@_out
def run(scenario: Scenario, interrupted: Callable[[], bool], out: Path | None) -> Result:
    """Solve with one process per agent on this machine.

    Example: peeropt run fit.toml --set faults.loss=0.3 --out runs/lossy
    """
    return launch(scenario, out, interrupted)


@main.command()
@_solving
@_out
def simulate(scenario: Scenario, interrupted: Callable[[], bool], out: Path | None) -> Result:
    """Solve in one process, in virtual time, repeatably.

    Example: peeropt simulate fit.toml --set run.seed=7 --json
    """
    return run_simulation(scenario, out, interrupted)


@main.command()
@_solving
@click.option("--bind", required=True, metavar="ADDRESS", help="Where to listen, as HOST:PORT.")
@_out
@_wait
@_insecure
def coordinator(
    scenario: Scenario,
    interrupted: Callable[[], bool],
    bind: str,
    out: Path | None,
    wait: float,
    insecure: bool,
) -> Result:
    """Introduce separately started nodes to each other, and collect the result.

    Example: peeropt coordinator fit.toml --bind 127.0.0.1:5555
    """
    endpoint = addresses.endpoint(bind, "--bind", listening=True, insecure=insecure)
    with Coordinator(scenario._plan, endpoint, _say) as server:
        folder = RunFolder(out)
        _say(f"Listening on {server.address}.")
        return server.serve(
            folder,
            wait,
            lambda: (None, interrupts.INTERRUPTED) if interrupted() else None,
        )


@main.command()
@click.option("--coordinator", required=True, metavar="ADDRESS", help="The coordinator's HOST:PORT.")
@click.option("--name", required=True, help="This agent's name in the scenario.")
@click.option(
    "--bind", default="127.0.0.1", metavar="ADDRESS", help="Where to publish [default: a free loopback port]."
)
@click.option("--advertise", metavar="HOST", help="Where neighbours find this node, if not at --bind.")
@_wait
@_insecure
def node(
    coordinator: str, name: str, bind: str, advertise: str | None, wait: float, insecure: bool
) -> NoReturn:
    """Run one agent.

    Example: peeropt node --coordinator 127.0.0.1:5555 --name site1
    """
    bound = addresses.endpoint(bind, "--bind", listening=True, insecure=insecure)
    uplink = addresses.endpoint(coordinator, "--coordinator", listening=False)
    options = NodeOptions(name, uplink, bound, addresses.advertised_host(bound, advertise), wait)
    with threadpool_limits(1), interrupts.catching(*interrupts.ALL) as interrupted:
        outcome = run_node(options, {}, interrupted, _say)
    verdict = outcome.verdict if isinstance(outcome, Report) else outcome
    click.echo(f"{verdict.status}: {verdict.message}")
    if isinstance(outcome, Report):
        click.echo("x = " + vector(outcome.x, prefix="x = "))
    sys.exit(_EXIT_CODES.get("interrupted" if interrupted() else verdict.status, 1))
