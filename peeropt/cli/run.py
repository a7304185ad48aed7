"""The `peeropt run` command."""

import threading
from pathlib import Path
from typing import Any, NoReturn

import click

from ..importing import Importing
from ..local.processes import NodeProcesses
from .options import out_option, quiet_option, resume_option, scenario_options, verify_option


@click.command()
@scenario_options
@out_option
@resume_option
@quiet_option
@verify_option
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
    with NodeProcesses(fork=threading.active_count() == 1) as nodes:
        # Meanwhile, on another core, the fork server imports what the nodes need.
        with Importing():
            from ..local.capacity import require_threads
            from ..local.launcher import launch
            from ..scenario import load, open_document
            from ..scenario.agents import declared_agents
            from .conclusion import conclude
        # Reading the parts of too many agents would itself take a while. A pipe can be read only once.
        if path.is_file():
            require_threads(declared_agents(open_document(path, changes)))
        scenario = load(path, changes)
        conclude(
            lambda stop, display: launch(scenario, out, stop, resume, nodes, display.show),
            as_json,
            quiet,
            scenario if verify else None,
        )
