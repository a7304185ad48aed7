"""What a container runs: its `peeropt` command, adjusted to what its state folder says of earlier starts.

Docker repeats one command line at every start, and restarts after an honest exit with 1 as after a crash.
"""

import json
import sys
from pathlib import Path

from ..cli import main
from ..node.store import CHECKPOINT, RESULT, Checkpoint, read_sealed
from ..protocols.errors import InputError

STATE = Path("/state")
_UNFINISHED = ("interrupted", "agent-lost")
"""The endings that say nothing about the problem, from which a run goes on."""


def _earlier_status() -> str | None:
    try:
        return str(json.loads((STATE / RESULT).read_bytes())["status"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _is_still_needed() -> bool:
    """Whether this is a node whose result has yet to reach the coordinator."""
    try:
        checkpoint = read_sealed(STATE / CHECKPOINT, Checkpoint)
    except InputError:
        return False
    return checkpoint is not None and not checkpoint.is_released


def start(arguments: list[str]) -> None:
    status = _earlier_status()
    if status in _UNFINISHED:
        arguments = [*arguments, "--resume"] if arguments[:1] == ["coordinator"] else arguments
    elif status is not None and not _is_still_needed():
        print(f"The run has ended as {status}. To start again: docker compose down --volumes; rm -r results")
        sys.exit(0 if status == "converged" else 1)
    main(arguments, prog_name="peeropt")


if __name__ == "__main__":
    start(sys.argv[1:])
