"""A whole run on this machine: the coordinator in this process, and one process per agent."""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

from . import keys
from .coordinator.desk import Desk
from .coordinator.folder import RunFolder
from .coordinator.result import Result
from .coordinator.server import Coordinator, Exit, Task
from .interrupts import INTERRUPTED
from .node.store import CHECKPOINT, Checkpoint, read_sealed
from .nursery import START_SECONDS, Orders, describe
from .protocols.control import Agreement
from .protocols.errors import InputError
from .protocols.memory import fingerprint
from .protocols.messages import Verdict
from .scenario import Scenario

# The agents share the machine's cores, so threads inside each would only fight.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def launch(
    scenario: Scenario, out: Path | None, interrupted: Callable[[], bool], resume: bool = False
) -> Result:
    if not hasattr(os, "fork"):
        raise InputError(
            "running agents as local processes needs Linux or macOS; `simulate` works everywhere"
        )
    plan, names, recipes = scenario._plan, scenario.names, _pack_code(scenario)
    _allow_open_files(8 * len(names) + 256)
    problem = "" if out is None else fingerprint(plan.briefs)
    states = None if out is None else out.resolve() / "state"
    with RunFolder(out, problem, "resume" if resume else "never") as folder:
        if resume and states is not None:
            _require_sound(states, names)
        # Fresh keys keep the machine's other users away from the sockets. They never touch the disk.
        own_keys, node_keys = keys.generate(names)
        with _Nodes() as nodes, Desk("127.0.0.1", 0, own_keys, names, lambda _: None) as desk:
            import_path = [os.path.abspath(entry) for entry in sys.path]
            nodes.start(
                Orders(desk.address, node_keys, states, plan.briefs[0].run.max_restarts, recipes, import_path)
            )
            task = Task(
                plan=plan,
                finish_plan=lambda _: (plan, Agreement()),
                digest=os.urandom(8).hex(),
                resumes=resume,
                wait_seconds=START_SECONDS,
                events=lambda: [INTERRUPTED] if interrupted() else nodes.exits(),
            )
            return Coordinator(task, desk, folder).serve()


def _require_sound(states: Path, names: list[str]) -> None:
    for name in names:
        try:
            read_sealed(states / keys.folder_name(name) / CHECKPOINT, Checkpoint)
        except InputError as error:
            raise InputError(
                f"the checkpoint {error}. Move it away to resume with '{name}' started afresh."
            ) from None


def _pack_code(scenario: Scenario) -> bytes | None:
    if not scenario._library.recipes:
        return None
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(scenario._library.recipes))
    except Exception as error:
        raise InputError(
            f"your functions cannot be handed to other processes ({error}). "
            "Open files and connections inside the function, or use `simulate`."
        ) from None


class _Nodes:
    """The node processes. They end with this object, and by themselves if this process is killed."""

    def __init__(self) -> None:
        # -P keeps the user's folder off the import path. A session of its own keeps the
        # terminal's Ctrl-C from reaching the nodes before the coordinator can stop them in order.
        self._nursery = subprocess.Popen(
            [sys.executable, "-P", "-c", "from peeropt.nursery import main; main()"],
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

    def start(self, orders: Orders) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._orders.write(pickle.dumps(orders))
            self._orders.flush()

    def exits(self) -> Iterator[Exit | Verdict]:
        *lines, self._unread = (self._unread + (self._news.read() or b"")).split(b"\n")
        for line in lines:
            yield Exit(*json.loads(line))
        if code := self._nursery.poll():
            yield Verdict("agent-lost", f"The parent of the agents failed: {describe(code)}.")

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


def _allow_open_files(wanted: int) -> None:
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
