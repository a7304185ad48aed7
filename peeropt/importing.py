"""The command's imports, which take long enough to be interrupted."""

import gc
import os
import signal

_SIGNALS = signal.SIGINT, signal.SIGTERM
_SIGNALLED = 130


def leave(*_: object) -> None:
    """An exception would not do: inside an import, it becomes an ImportError or is swallowed."""
    try:
        os.write(2, b"interrupted\n")
    finally:
        os._exit(_SIGNALLED)


def leave_on_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, leave)


def raise_on_signals() -> None:
    """A command may have files to take back, which needs an exception."""
    for number in _SIGNALS:
        signal.signal(number, signal.default_int_handler)


class Importing:
    """Inside, a signal ends the process at once. It does nothing where the command is not the program."""

    is_program = False

    def __enter__(self) -> None:
        if self.is_program:
            leave_on_signals()
            # Imports make many objects and no garbage, so the collector would search them in vain.
            gc.disable()

    def __exit__(self, *error: object) -> None:
        if self.is_program:
            gc.freeze()
            gc.enable()
            raise_on_signals()
