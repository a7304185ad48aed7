"""The program's entry. It imports nothing before it has taken charge of Ctrl-C."""

import contextlib
import gc
import os
import signal
from typing import NoReturn

_SIGNALLED = 130


def _leave(*_: object) -> NoReturn:
    """An exception would not do: inside an import, it becomes an ImportError or is swallowed."""
    with contextlib.suppress(OSError):
        os.write(2, b"interrupted\n")
    os._exit(_SIGNALLED)


def main() -> None:
    signal.signal(signal.SIGINT, _leave)
    signal.signal(signal.SIGTERM, _leave)
    # Imports make many objects and no garbage, so the collector would search them in vain.
    gc.disable()
    from . import cli

    gc.freeze()
    gc.enable()
    # From here on a command may have files to take back, which needs an exception.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        cli.main(prog_name="peeropt")
    finally:
        signal.signal(signal.SIGINT, _leave)
        signal.signal(signal.SIGTERM, _leave)


if __name__ == "__main__":
    main()
