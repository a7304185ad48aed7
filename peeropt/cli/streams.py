"""Printing that survives a closed, full or narrow stream."""

import contextlib
import io
import os
import sys
from typing import TextIO

import click

from ..local.streams import fill_closed_descriptors


def prepare_streams() -> None:
    fill_closed_descriptors()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the encoding lacks is spelt out, and costs no result.
            stream.reconfigure(errors="backslashreplace")


def say(text: str) -> None:
    """On standard error. A remark that cannot be shown is no reason to end."""
    try:
        click.echo(text, err=True)
    except OSError:
        abandon(sys.stderr)


def abandon(stream: TextIO | None) -> None:
    """Drop what a stream could not write, or Python would fail on it again as it exits."""
    if stream is not None:
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
