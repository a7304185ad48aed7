"""A whole run on this machine: the coordinator in this process, and one process per agent."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from . import keys
from .coordinator.desk import Desk
from .coordinator.folder import RunFolder
from .coordinator.recorder import Recorder
from .coordinator.result import Result
from .coordinator.server import Coordinator, Task
from .interrupts import INTERRUPTED
from .node.store import CHECKPOINT, Checkpoint, read_sealed
from .nodes import Nodes
from .nursery import START_SECONDS, Orders
from .protocols.control import Agreement
from .protocols.errors import InputError
from .protocols.memory import fingerprint
from .scenario import Scenario


def launch(
    scenario: Scenario,
    out: Path | None,
    interrupted: Callable[[], bool],
    resume: bool = False,
    nodes: Nodes | None = None,
    show: Callable[[Recorder], None] = lambda _: None,
) -> Result:
    """`nodes` are those that the caller has made ready, if any."""
    plan, names, recipes = scenario._plan, scenario.names, _pack_code(scenario)
    problem = "" if out is None else fingerprint(plan.briefs)
    states = None if out is None else out.resolve() / "state"
    with RunFolder(out, problem, "resume" if resume else "never") as folder:
        if resume and states is not None:
            _require_sound(states, names)
        # Fresh keys keep the machine's other users away from the sockets. They never touch the disk.
        own_keys, node_keys = keys.generate(names)
        with (
            nodes or Nodes(fork=False) as nodes,
            Desk("127.0.0.1", 0, own_keys, names, lambda _: None) as desk,
        ):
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
                show=show,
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
