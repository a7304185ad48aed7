"""A whole run on this machine: the coordinator in this process, and one process per agent."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from ..coordinator.control_socket import ControlSocket
from ..coordinator.folder import RunFolder
from ..coordinator.recorder import Recorder
from ..coordinator.result import RunResult
from ..coordinator.server import Coordinator
from ..coordinator.task import Task
from ..machines import keys
from ..node.store import CHECKPOINT, Checkpoint, read_sealed, remove_drafts
from ..protocols.agent.memory import fingerprint
from ..protocols.arrays import LARGE
from ..protocols.errors import InputError
from ..protocols.setup.brief import Brief
from ..protocols.wire.control import Agreement
from ..scenario import Scenario
from ..scenario.code import Library
from .capacity import require_room
from .interrupts import INTERRUPTED
from .processes import NodeProcesses, may_fork
from .start_request import StartRequest, start_seconds


def launch(
    scenario: Scenario,
    out: Path | None,
    interrupted: Callable[[], bool],
    resume: bool = False,
    nodes: NodeProcesses | None = None,
    show: Callable[[Recorder], None] = lambda _: None,
) -> RunResult:
    """`nodes` are those that the caller has made ready, if any."""
    plan, names, run = scenario._plan, scenario.names, scenario._plan.briefs[0].run
    plan.require_connected()
    require_room(plan.briefs, may_fork())
    problem = "" if out is None else fingerprint(plan.briefs)
    states = None if out is None else out.resolve() / "state"
    with RunFolder(out, problem, "resume" if resume else "never") as folder:
        if resume and states is not None:
            _require_sound(states, names)
        with start_nodes(scenario._library, plan.briefs, states, run.max_restarts, nodes) as (
            nodes,
            control_socket,
        ):
            task = Task(
                plan=plan,
                finish_plan=lambda _: (plan, Agreement()),
                digest=os.urandom(8).hex(),
                resumes=resume,
                wait_seconds=start_seconds(len(names)),
                events=lambda: [INTERRUPTED] if interrupted() else nodes.exits(),
                show=show,
            )
            result = Coordinator(task, control_socket, folder).serve()
        if states is not None:
            remove_drafts(states)
        return result


@contextlib.contextmanager
def start_nodes(
    library: Library,
    briefs: list[Brief],
    states: Path | None,
    max_restarts: int,
    nodes: NodeProcesses | None = None,
    is_live: bool = False,
) -> Iterator[tuple[NodeProcesses, ControlSocket]]:
    """A process for each agent, and the socket at which they will say hello."""
    names, recipes = [brief.name for brief in briefs], _pack_code(library)
    # Fresh keys keep the machine's other users away from the sockets. They never touch the disk.
    own_keys, node_keys = keys.generate(names)
    with (
        nodes or NodeProcesses(fork=False) as nodes,
        ControlSocket("127.0.0.1", 0, own_keys, names, lambda _: None, briefs[0].run.lost_after) as socket,
    ):
        import_path = [os.path.abspath(entry) for entry in sys.path]
        preloads = _preloads(briefs) + [Library.__module__] * (recipes is not None)
        settings = states, max_restarts, recipes, import_path, len(names), may_fork(), preloads
        nodes.start(StartRequest(socket.address, node_keys, *settings, is_live))
        yield nodes, socket


def _preloads(briefs: list[Brief]) -> list[str]:
    """Sparse matrices come with the scenario, or from the interior point on a large one."""
    is_large = max(brief.problem.size for brief in briefs) > LARGE
    return ["scipy.sparse.linalg"] if is_large or "scipy.sparse" in sys.modules else []


def _require_sound(states: Path, names: list[str]) -> None:
    for name in names:
        try:
            read_sealed(states / keys.folder_name(name) / CHECKPOINT, Checkpoint)
        except InputError as error:
            raise InputError(
                f"the checkpoint {error}. Move it away to resume with '{name}' started afresh."
            ) from None


def _pack_code(library: Library) -> bytes | None:
    if not library.recipes:
        return None
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(library.recipes))
    except Exception as error:
        raise InputError(
            f"your functions cannot be handed to other processes ({error}). "
            "Open files and connections inside the function, or use `simulate`."
        ) from None
