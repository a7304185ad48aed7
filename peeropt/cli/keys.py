"""The `peeropt keys` command."""

import json
from pathlib import Path
from typing import Any

import click

from ..machines.keys import COORDINATOR, FORMAT, folder_name, write_keys
from ..scenario.draft import Draft
from .options import (
    path_option,
    scenario_options,
)


@click.command()
@scenario_options
@path_option("--out", "DIR", "Where to make the folders.", required=True)
def keys(path: Path, changes: dict[str, Any], as_json: bool, out: Path) -> None:
    """Make a key folder for the coordinator and for each agent.

    Example: peeropt keys fit.toml --out keys
    """
    names = Draft(path, changes).roster
    write_keys(names, out)
    agents = {name: str(out / folder_name(name)) for name in names}
    if as_json:
        click.echo(
            json.dumps({"format": FORMAT, COORDINATOR: str(out / COORDINATOR), "agents": agents}, indent=1)
        )
    else:
        click.echo(f"Made {len(names) + 1} folders in {out}. Give each party its own, and no other.")
