"""What a node is given by whoever starts it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ..protocols.problems.custom import Code
from ..protocols.setup.brief import Brief
from ..protocols.wire.access import Keys
from ..protocols.wire.control import Agreement, Profile

WAIT_SECONDS = 600.0
"""For everyone to join, unless the user says otherwise."""


class OwnPart(Protocol):
    """An agent's problem that stays on its machine."""

    profile: Profile

    def complete(self, brief: Brief, agreement: Agreement) -> Brief:
        """The coordinator's brief, with this part put in."""


@dataclass(frozen=True, kw_only=True)
class NodeOptions:
    name: str
    coordinator: str
    """HOST:PORT."""
    host: str | None = "127.0.0.1"
    """Where to listen. None: nowhere, so that the node dials for both directions of its links."""
    port: int = 0
    advertised_host: str | None = "127.0.0.1"
    advertised_port: int = 0
    keys: Keys | None = None
    state: Path | None = None
    outlives_coordinator: bool = True
    """Whether to keep what a restart would need if the coordinator were away."""
    own: OwnPart | None = None
    code: Code = field(default_factory=dict)
    crowd: int = 1
    """How many nodes are known to start on this machine at once."""
    on_waiting: Callable[[], None] = lambda: None
    """Called when the coordinator has admitted it, and waits for others."""
    wait_seconds: float
    trouble_seconds: float
    """How long to bear a wrong key or a host name that does not resolve."""
    interrupted: Callable[[], bool]
    say: Callable[[str], None]
    show_error: Callable[[str], None]
    """Takes the traceback of the user's own code."""
