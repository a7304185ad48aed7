"""What the launcher and the fork server both need to know. Neither imports the other's modules."""

import dataclasses
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from ..protocols.wire.access import Keys


@dataclasses.dataclass(frozen=True)
class StartRequest:
    """It comes pickled down a pipe from our own parent, and never from a socket."""

    coordinator: str
    keys: dict[str, Keys]
    states: Path | None
    max_restarts: int
    recipes: bytes | None
    import_path: list[str]
    agents: int
    forks: bool
    preloads: Sequence[str] = ()
    """Modules that the nodes will need, which are cheaper to import once than in each."""
    is_live: bool = False


def start_seconds(agents: int) -> float:
    return max(120.0, 0.5 * agents)


def command_for(function: str) -> list[str]:
    """-P keeps the user's folder off the import path."""
    return [sys.executable, "-P", "-c", f"from {__package__}.fork_server import {function}; {function}()"]


def describe(code: int) -> str:
    if code > 0:
        return f"its process exited with code {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"its process was killed by {name}"
