"""The coordinator and a node as separate programs, set up from what the user typed."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..coordinator.control_socket import ControlSocket
from ..coordinator.folder import RunFolder
from ..coordinator.recorder import Recorder
from ..coordinator.result import RunResult
from ..coordinator.server import Coordinator
from ..coordinator.task import Task
from ..local.capacity import require_files
from ..local.interrupts import INTERRUPTED
from ..node.options import WAIT_SECONDS, NodeOptions
from ..node.process import run_node
from ..protocols.agent.memory import fingerprint
from ..protocols.errors import InputError
from ..protocols.wire import codec
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport
from ..scenario.agent_file import AgentFile
from ..scenario.draft import Draft
from . import addresses
from .keys import read_keys

_TROUBLE_SECONDS = 10.0


@dataclass(frozen=True, kw_only=True)
class ConnectionOptions:
    """The flags that both programs take."""

    bind: str | None
    keys: Path | None
    insecure: bool
    wait: float | None
    interrupted: Callable[[], bool]
    say: Callable[[str], None]

    def listen(self, default: str) -> tuple[str, int]:
        host, port = addresses.parse(self.bind or default, "--bind")
        return addresses.listening_host(host, self.insecure or self.keys is not None), port


def coordinate(
    draft: Draft,
    connection: ConnectionOptions,
    out: Path | None,
    resume: bool,
    show: Callable[[Recorder], None],
) -> RunResult:
    host, port = connection.listen("127.0.0.1")
    keys = None if connection.keys is None else read_keys(connection.keys, None)
    if keys is not None and (strangers := [name for name in draft.names if name not in keys.agents]):
        raise InputError(
            f"{connection.keys} holds no key for agent '{strangers[0]}'. Make new ones with `peeropt keys`."
        )
    require_files(len(draft.roster), "the coordinator needs")
    problem, first = fingerprint(draft.plan.briefs), draft.plan.briefs[0]
    # Checkpoints hold the digest of this, so its first byte stays that of the first wire protocol.
    settings = b"\1" + codec.encode([problem, first.method, first.settings, first.run, first.faults])[1:]
    with (
        ControlSocket(host, port, keys, draft.roster, connection.say, first.run.lost_after) as control_socket,
        RunFolder(out, problem, "resume" if resume else "unfinished") as folder,
    ):
        connection.say(f"Listening on {control_socket.address}.")
        task = Task(
            plan=draft.plan,
            finish_plan=draft.finish,
            digest=hashlib.sha256(settings).hexdigest(),
            resumes=resume,
            wait_seconds=connection.wait or WAIT_SECONDS,
            events=lambda: [INTERRUPTED] if connection.interrupted() else [],
            show=show,
        )
        return Coordinator(task, control_socket, folder).serve()


def take_part(
    name: str,
    coordinator: str,
    connection: ConnectionOptions,
    advertise: str | None,
    agent: Path | None,
    state: Path | None,
    outbound_only: bool = False,
) -> AgentReport | Verdict:
    own = None if agent is None else AgentFile(agent, name)
    options = node_options(name, coordinator, connection, advertise, own, state, outbound_only)
    with threadpool_limits(1):
        return run_node(options)


def node_options(
    name: str,
    coordinator: str,
    connection: ConnectionOptions,
    advertise: str | None,
    own: AgentFile | None,
    state: Path | None,
    outbound_only: bool,
) -> NodeOptions:
    their_host, their_port = addresses.parse(coordinator, "--coordinator", needs_port=True)
    require_files(0, "a node needs")
    # If the coordinator is on another machine, the neighbours will be too.
    is_local = addresses.is_loopback(their_host)
    if outbound_only:
        _require_outbound(connection, advertise, is_local)
    host, port = (None, 0) if outbound_only else connection.listen(their_host if is_local else "*")
    shown_host, shown_port = addresses.parse(advertise, "--advertise") if advertise else (host, 0)
    keys = None if connection.keys is None else read_keys(connection.keys, name)
    for warning in () if own is None else own.warnings:
        connection.say(f"warning: {warning}")
    return NodeOptions(
        name=name,
        coordinator=f"{their_host}:{their_port}",
        host=host,
        port=port,
        advertised_host=None if shown_host is None or addresses.is_wildcard(shown_host) else shown_host,
        advertised_port=shown_port,
        keys=keys,
        state=state,
        own=own,
        code={} if own is None else own.library.objects,
        wait_seconds=connection.wait or WAIT_SECONDS,
        trouble_seconds=connection.wait or _TROUBLE_SECONDS,
        interrupted=connection.interrupted,
        say=connection.say,
        show_error=connection.say,
    )


def _require_outbound(connection: ConnectionOptions, advertise: str | None, is_local: bool) -> None:
    if connection.bind or advertise:
        flag = "--bind" if connection.bind else "--advertise"
        raise InputError(f"with --outbound-only a node listens nowhere, so leave out {flag}")
    if not (is_local or connection.insecure or connection.keys):
        raise InputError(
            "without keys, this node's messages would go to other machines unencrypted. "
            "Pass --keys (see `peeropt keys`), or --insecure on a network that you trust."
        )
