"""The arguments that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ..importing import Importing
from ..node.options import WAIT_SECONDS
from .streams import say as say

Command = TypeVar("Command", bound=Callable[..., Any])


def path_option(flag: str, metavar: str, help: str, required: bool = False) -> Callable[[Command], Command]:
    return click.option(flag, type=click.Path(path_type=Path), metavar=metavar, help=help, required=required)


def scenario_options(command: Command) -> Command:
    """Gives the command `path`, `changes` (a dict) and `as_json`."""
    command = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")(command)
    command = click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="TABLE.KEY=VALUE",
        help="Override a setting. Repeatable.",
        callback=lambda _context, _option, texts: _parse_changes(texts) if texts else {},
    )(command)
    return click.argument("path", metavar="SCENARIO", type=click.Path(path_type=Path))(command)


def _parse_changes(texts: list[str]) -> dict[str, Any]:
    with Importing():
        from ..scenario.overrides import parse_assignment
    return dict(map(parse_assignment, texts))


def figures_option(help: str, default: str | None = None) -> Callable[[Command], Command]:
    formats = click.Choice(["png", "svg", "pdf"], case_sensitive=False)
    return click.option("--figures", type=formats, default=default, show_default=True, help=help)


def network_options(command: Command) -> Command:
    """Gives the command `keys`, `insecure` and `wait`."""
    command = click.option(
        "--wait",
        type=click.FloatRange(0, min_open=True),
        metavar="SECONDS",
        help=f"How long to wait for everyone to join.  [default: {WAIT_SECONDS:g}]",
    )(command)
    command = click.option("--insecure", is_flag=True, help="Allow listening beyond loopback without keys.")(
        command
    )
    return path_option("--keys", "DIR", "This party's folder from `peeropt keys`.")(command)


out_option = path_option("--out", "DIR", "Keep the status, the telemetry and the result here.")
resume_option = click.option("--resume", is_flag=True, help="Continue the run in --out from its checkpoints.")
quiet_option = click.option("--quiet", is_flag=True, help="Show no progress.")
verify_option = click.option("--verify", is_flag=True, help="Solve centrally too, and print the distance.")
