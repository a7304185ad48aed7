"""The `peeropt` command. Each subcommand has a file of its name."""

import importlib
import sys
from typing import Any

import click

from ..importing import Importing
from ..protocols.errors import InputError
from .exit_codes import BAD_INPUT, EXIT_CODES
from .streams import abandon, prepare_streams, say

COMMANDS = "check compare coordinator deploy init keys methods node report run simulate".split()  # noqa: SIM905


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Each imports only what it needs. An unknown one loads all, for click to suggest the nearest."""
        for name in [cmd_name] if cmd_name in COMMANDS else COMMANDS:
            with Importing():
                self.add_command(getattr(importlib.import_module(f".{name}", __name__), name))
        return super().get_command(ctx, cmd_name)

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
