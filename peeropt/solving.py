"""`solve` and `simulate`."""

import functools
import os
import signal
from collections.abc import Callable
from pathlib import Path

from .coordinator.result import RunResult
from .local import interrupts
from .local.launcher import launch
from .local.simulator import run_simulation
from .result import Result
from .scenario import Scenario, require_scenario


def solve(scenario: Scenario, *, out: str | os.PathLike[str] | None = None, resume: bool = False) -> Result:
    """Solve with one process per agent on this machine, as `peeropt run` does."""
    return _run(functools.partial(launch, resume=resume), scenario, out)


def simulate(scenario: Scenario, *, out: str | os.PathLike[str] | None = None) -> Result:
    """Solve in this process, in virtual time. The same seed gives the same result."""
    return _run(run_simulation, scenario, out)


def _run(
    runtime: Callable[[Scenario, Path | None, Callable[[], bool]], RunResult],
    scenario: Scenario,
    out: str | os.PathLike[str] | None,
) -> Result:
    require_scenario(scenario)
    with interrupts.catching(signal.SIGINT) as interrupted:
        result = runtime(scenario, None if out is None else Path(out), interrupted)
    if interrupted():
        raise KeyboardInterrupt
    return Result._of(result)
