"""A run's progress on standard error: a view that redraws itself on a terminal, and lines elsewhere."""

import contextlib
import os
import sys
import time
from typing import TYPE_CHECKING, Self

from ..coordinator.recorder import Recorder
from .options import say

if TYPE_CHECKING:
    from .dashboard import Dashboard

_FIRST_LINE_SECONDS = 2.0


class Display:
    """It never ends a run: a terminal that has gone away only makes it fall silent."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._is_terminal = bool(sys.stderr and sys.stderr.isatty()) and os.environ.get("TERM") != "dumb"
        self._dashboard: Dashboard | None = None
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._dashboard is not None:
            with contextlib.suppress(OSError):
                self._dashboard.close()
        self._dashboard = None

    def say(self, notice: str) -> None:
        with contextlib.suppress(OSError):
            (say if self._dashboard is None else self._dashboard.say)(notice)

    def show(self, recorder: Recorder) -> None:
        if self._quiet or not recorder.has_started:
            return
        elapsed = time.monotonic() - self._began
        if self._is_terminal:
            with contextlib.suppress(OSError):
                self._draw(recorder)
        elif elapsed >= self._next_line:
            # Ever rarer, so that a long run neither floods a log nor fills a pipe that nobody reads.
            self._next_line = elapsed + max(_FIRST_LINE_SECONDS, elapsed / 10)
            self.say(_line(recorder))

    def _draw(self, recorder: Recorder) -> None:
        if self._dashboard is None:
            from .dashboard import Dashboard

            self._dashboard = Dashboard()
        self._dashboard.draw(recorder)


def _line(recorder: Recorder) -> str:
    network = recorder.network
    steps = [totals.steps for totals in network.agents.values()]
    line = f"{network.seconds:.0f} s: residual {recorder.residual:.1e}, steps {min(steps)} to {max(steps)}"
    missing = recorder.missing()
    more = f" and {len(missing) - 3} more" if len(missing) > 3 else ""
    return f"{line}, nothing heard from {', '.join(missing[:3])}{more}" if missing else line
