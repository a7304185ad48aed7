"""The arguments that every command which takes a scenario has."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .scenario import load
from .scenario.overrides import parse_assignment


def reading_scenario(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command SCENARIO, --set and --json. It is called with the loaded scenario and `as_json`."""

    @click.argument("path", metavar="SCENARIO", type=click.Path(path_type=Path))
    @click.option("--set", "changes", multiple=True, metavar="TABLE.KEY=VALUE", help="Override a setting.")
    @click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
    @functools.wraps(command)
    def wrapper(path: Path, changes: tuple[str, ...], **options: Any) -> Any:
        return command(load(path, dict(map(parse_assignment, changes))), **options)

    return wrapper
