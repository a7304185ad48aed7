"""A whole run on this machine: the coordinator in this process, and one process per agent."""

import base64
import contextlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Self

from .coordinator.folder import RunFolder
from .coordinator.result import Result
from .coordinator.server import Coordinator
from .interrupts import INTERRUPTED
from .protocols.errors import InputError
from .protocols.messages import Verdict
from .scenario import Scenario

_START_SECONDS = 120.0
# The agents share the machine's cores, so threads inside each would only fight.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def launch(scenario: Scenario, out: Path | None, interrupted: Callable[[], bool]) -> Result:
    if not hasattr(os, "fork"):
        raise InputError(
            "running agents as local processes needs Linux or macOS; `simulate` works everywhere"
        )
    _allow_open_files(4 * len(scenario.names) + 256)
    code = _pack_code(scenario)
    folder = RunFolder(out)
    with _Nodes() as nodes, Coordinator(scenario._plan, "tcp://127.0.0.1:0", lambda _: None) as coordinator:
        nodes.start(scenario.names, coordinator.address, code)

        def supervise() -> tuple[str | None, Verdict] | None:
            return nodes.next_death() or ((None, INTERRUPTED) if interrupted() else None)

        return coordinator.serve(folder, _START_SECONDS, supervise)


def _pack_code(scenario: Scenario) -> dict[str, object]:
    """The user's functions go down a pipe to our own child, and never over a socket."""
    if not scenario._library.recipes:
        return {}
    import cloudpickle

    try:
        recipes = cloudpickle.dumps(scenario._library.recipes)
    except Exception as error:
        raise InputError(
            f"your functions cannot be handed to other processes ({error}). "
            "Open files and connections inside the function, or use `simulate`."
        ) from None
    return {
        "code": base64.b64encode(recipes).decode(),
        "path": [os.path.abspath(entry) for entry in sys.path],
    }


class _Nodes:
    """The node processes. They end with this object, and by themselves if this process is killed."""

    def __init__(self) -> None:
        # -P keeps the user's folder off the import path. A session of its own keeps the
        # terminal's Ctrl-C from reaching the nodes before the coordinator can stop them in order.
        self._nursery = subprocess.Popen(
            [sys.executable, "-P", "-m", "peeropt.nursery"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
        )
        assert self._nursery.stdin is not None
        assert self._nursery.stdout is not None
        self._orders, self._news = self._nursery.stdin, self._nursery.stdout
        os.set_blocking(self._news.fileno(), False)
        self._unread = b""

    def __enter__(self) -> Self:
        return self

    def start(self, names: list[str], coordinator: str, code: dict[str, object]) -> None:
        orders = {"names": names, "coordinator": coordinator, "wait": _START_SECONDS} | code
        with contextlib.suppress(BrokenPipeError):
            self._orders.write(json.dumps(orders).encode() + b"\n")
            self._orders.flush()

    def next_death(self) -> tuple[str | None, Verdict] | None:
        self._unread += self._news.read() or b""
        while b"\n" in self._unread:
            line, self._unread = self._unread.split(b"\n", 1)
            event = json.loads(line)
            if cause := event.get("error") or _describe(event["code"]):
                return event["name"], Verdict("agent-lost", f"Agent '{event['name']}' failed: {cause}.")
        if cause := _describe(self._nursery.poll()):
            return None, Verdict("agent-lost", f"The process that starts the agents failed: {cause}.")
        return None

    def __exit__(self, *error: object) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._orders.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._nursery.wait(5)
        if self._nursery.returncode != 0:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._nursery.pid, signal.SIGKILL)
            self._nursery.wait()
        self._news.close()


def _describe(code: int | None) -> str | None:
    if not code:
        return None
    return (
        f"its process exited with code {code}" if code > 0 else f"its process was killed by {_signal(-code)}"
    )


def _signal(number: int) -> str:
    return next((known.name for known in signal.Signals if known == number), f"signal {number}")


def _allow_open_files(wanted: int) -> None:
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
