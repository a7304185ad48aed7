"""The standard streams, which may be closed or full."""

import contextlib
import os
import sys


def fill_closed_descriptors() -> None:
    """Otherwise the next pipe or file would get a standard stream's number, and be taken for it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def show_error(text: str) -> None:
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):
            print(text, file=sys.stderr, flush=True)
