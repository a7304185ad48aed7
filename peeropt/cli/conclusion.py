"""How a command that solves ends: what it prints, and its exit code."""

import sys
from collections.abc import Callable
from typing import NoReturn

import click

from ..coordinator.folder import Unsaved
from ..coordinator.result import RunResult, document, dump
from ..local import interrupts
from ..scenario import Scenario
from .exit_codes import BAD_INPUT, EXIT_CODES
from .live import Display
from .streams import abandon, say
from .summary import summarize, wrap


def conclude(
    solve: Callable[[Callable[[], bool], Display], RunResult],
    as_json: bool,
    quiet: bool = True,
    verified: Scenario | None = None,
) -> NoReturn:
    is_printed = True
    with interrupts.catching(*interrupts.ALL) as interrupted:
        with Display(quiet) as display:
            result = solve(interrupted, display)
        if not as_json:
            is_printed = print_result(summarize(result))
        elif result.status != "converged":
            display.say(f"{result.status}: {result.message}")
    printed = document(result)
    try:
        if verified is not None and not interrupted():
            from ..central.verification import verify

            verification = verify(verified, result)
            printed["verification"] = verification._asdict()
            click.echo("\n" + wrap(f"verify     {verification.message}", 11), err=as_json)
    finally:
        # Ctrl-C during the central solve must not cost the run's result.
        if as_json:
            is_printed = print_result(dump(printed).rstrip())
    unsaved = [warning for warning in result.warnings if isinstance(warning, Unsaved)]
    for warning in unsaved:
        say(f"error: {warning} The result is only what was printed.")
    sys.exit(EXIT_CODES.get(result.status, 1) if is_printed and not unsaved else BAD_INPUT)


def print_result(text: str) -> bool:
    """If standard output does not take it, it goes to standard error, so that the run was not in vain."""
    try:
        click.echo(text)
    except BrokenPipeError:
        # The reader, such as `head`, has had all that it wants.
        abandon(sys.stdout)
    except OSError as error:
        abandon(sys.stdout)
        say(f"{text}\nerror: cannot write to standard output: {error.strerror}. The result is above.")
        return False
    return True
