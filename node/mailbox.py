"""What passes between a user's program and the thread of its `Node`."""

import contextlib
import socket
import threading
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ..protocols.live.sampler import Best
from ..protocols.setup.brief import Brief
from ..protocols.wire import control
from ..protocols.wire.results import AgentReport
from .store import SavedChanges


class Reply(NamedTuple):
    sample: int
    report: AgentReport
    present: list[str]


@dataclass
class Request:
    """One call of `solve`."""

    number: int
    brief: Brief
    began: float
    deadline: float
    has_new_start: bool
    is_present: bool
    changes: SavedChanges | None
    """All of them so far, if there are new ones to keep for a restart."""
    is_done: threading.Event = field(default_factory=threading.Event)
    reply: Reply | None = None


class Mailbox:
    """Each field has one writer."""

    def __init__(self, is_present: bool) -> None:
        self.is_present = is_present
        """At the start."""
        self.has_contact, self.is_started, self.is_closing = (threading.Event() for _ in range(3))
        self.requests = deque[Request](maxlen=1)
        self.is_finished = False
        """Whether the program has closed the node on purpose, so that a later one begins afresh."""
        self.early_calls = 0
        """Those that have run out of time before the node had its assignment."""
        self.assignment: control.Assignment | None = None
        self.saved: SavedChanges | None = None
        """Those of an earlier process in the same run."""
        self.progress: tuple[int, int, Best] | None = None
        """The request that is being solved, its sample, and its best point."""
        self.alarm, self._bell = socket.socketpair()
        self.alarm.setblocking(False)
        self._bell.setblocking(False)

    def ring(self) -> None:
        with contextlib.suppress(OSError):
            self._bell.send(b"!")

    def silence(self) -> None:
        with contextlib.suppress(OSError):
            self.alarm.recv(4_096)

    def close(self) -> None:
        self.alarm.close()
        self._bell.close()
