"""The `peeropt node` command."""

import sys
from pathlib import Path
from typing import Any, NoReturn

import click

from ..local import interrupts
from ..machines.startup import ConnectionOptions, take_part
from ..protocols.wire.results import AgentReport
from .conclusion import print_result
from .exit_codes import BAD_INPUT, EXIT_CODES
from .options import network_options, path_option, say
from .summary import vector


@click.command()
@click.option("--coordinator", required=True, metavar="HOST:PORT", help="Where the coordinator listens.")
@click.option("--name", required=True, help="This agent's name in the scenario.")
@path_option("--agent", "FILE", "This agent's own cost and constraints, which stay on this machine.")
@path_option("--state", "DIR", "Keep the checkpoint and this agent's result here.")
@click.option(
    "--bind", metavar="HOST[:PORT]", help="Where to listen for neighbours.  [default: any free port]"
)
@click.option("--advertise", metavar="HOST[:PORT]", help="Where neighbours find this node, if not at --bind.")
@click.option("--outbound-only", is_flag=True, help="Listen nowhere, and dial every neighbour instead.")
@network_options
def node(
    coordinator: str,
    name: str,
    agent: Path | None,
    state: Path | None,
    advertise: str | None,
    outbound_only: bool,
    **network: Any,
) -> NoReturn:
    """Run one agent.

    Example: peeropt node --coordinator hub:5555 --name north --agent north.toml --keys keys
    """
    with interrupts.catching(*interrupts.ALL) as interrupted:
        outcome = take_part(
            name,
            coordinator,
            ConnectionOptions(**network, interrupted=interrupted, say=say),
            advertise,
            agent,
            state,
            outbound_only,
        )
    verdict = outcome.verdict if isinstance(outcome, AgentReport) else outcome
    text = f"{verdict.status}: {verdict.message}"
    if isinstance(outcome, AgentReport):
        text += "\nx = " + vector(outcome.x, prefix="x = ", where="result.json in --state")
    sys.exit(EXIT_CODES.get(verdict.status, 1) if print_result(text) else BAD_INPUT)
