"""The `peeropt deploy` command."""

import json
import shlex
from pathlib import Path
from typing import Any

import click

from .options import path_option, say, scenario_options


@click.command()
@scenario_options
@path_option("--out", "DIR", "A new or empty folder.", required=True)
@path_option("--hosts", "FILE", "Which agents run on which machine. Each machine gets a folder of its own.")
def deploy(path: Path, changes: dict[str, Any], as_json: bool, out: Path, hosts: Path | None) -> None:
    """Write a Docker Compose project, with one container for each agent.

    Example: peeropt deploy fit.toml --out fit && cd fit && docker compose up
    """
    # Every node imports this module, and none needs the YAML and TOML writers.
    from ..deployment.project import write_projects

    written = write_projects(path, changes, out, hosts)
    for warning in written["warnings"]:
        say(f"warning: {warning}")
    if as_json:
        click.echo(json.dumps(written, indent=2))
        return
    if hosts is None:
        click.echo(f"Wrote {out}. Start it with:\n  cd {shlex.quote(str(out))} && docker compose up")
    else:
        click.echo("Copy each folder to its machine, and run `docker compose up` in it, in any order:")
        for project in written["projects"]:
            ports = ", ".join(map(str, project["ports"]))
            target = f"{project['address']}, which must accept TCP on {ports}"
            click.echo(f"  {project['folder']} to {target if ports else 'its machine, which only dials out'}")
    click.echo(f"The result will be {written['result']}.")
