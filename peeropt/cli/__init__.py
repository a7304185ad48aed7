"""The `peeropt` command. Each subcommand has a file of its name."""

import sys
from typing import Any

import click

from ..protocols.errors import InputError
from .check import check
from .compare import compare
from .conclusion import BAD_INPUT, EXIT_CODES
from .coordinator import coordinator
from .deploy import deploy
from .init import init
from .keys import keys
from .methods import methods
from .node import node
from .report import report
from .run import run
from .simulate import simulate
from .streams import abandon, prepare_streams, say


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        try:
            prepare_streams()
            return super().main(*arguments, **options)
        except KeyboardInterrupt:
            sys.exit(EXIT_CODES["interrupted"])
        except OSError as error:
            # The machine has refused something, as a full standard output or a lack of files does.
            say(f"error: {error.filename or 'the system refuses'}: {error.strerror or error}")
            abandon(sys.stdout)
            sys.exit(BAD_INPUT)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            say(f"error: {error}")
            sys.exit(BAD_INPUT)
        except KeyboardInterrupt:
            say("interrupted")
            sys.exit(EXIT_CODES["interrupted"])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="peeropt")
def main() -> None:
    """Solve one optimization problem across agents that talk only to their neighbours.

    Exit codes: 0 converged, 1 ended in another status, 2 bad input or unwritable output, 130 interrupted.
    """


for _command in (check, compare, coordinator, deploy, init, keys, methods, node, report, run, simulate):
    main.add_command(_command)
