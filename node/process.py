"""A node's life: join, pick up what its state folder holds, and take part in the run."""

import os
from collections.abc import Callable

import numpy as np
from msgspec import structs

from ..protocols.agent.driver import report_of_failed_setup
from ..protocols.agent.memory import Memory, fingerprint
from ..protocols.agent.view import View
from ..protocols.errors import InputError
from ..protocols.setup.brief import Brief
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport
from .joining import Joined, join
from .listener import Listener
from .live_session import LiveSession
from .neighbours import Neighbours
from .options import NodeOptions
from .poller import Poller
from .session import Session
from .store import ASSIGNMENT, CHECKPOINT, RESULT, Checkpoint, Store
from .tracebacks import own_traceback
from .uplink import Uplink


def run_node(
    options: NodeOptions, live: Callable[[Joined], LiveSession] | None = None
) -> AgentReport | Verdict:
    """Take part in one run. A bare verdict means that this agent could not see it to its end.

    `live` makes the session of a node that solves one sample after another.
    """
    store, poller = Store(options.state), Poller()
    try:
        with np.errstate(all="ignore"):
            return _take_part(options, store, poller, live)
    finally:
        poller.context.destroy()
        store.close()


def _take_part(
    options: NodeOptions, store: Store, poller: Poller, live: Callable[[Joined], LiveSession] | None
) -> AgentReport | Verdict:
    for notice in store.notices:
        options.say(notice)
    unfinished = None if store.checkpoint is None or store.checkpoint.is_released else store.checkpoint
    # At its old port, the neighbours find it again even if the coordinator is away.
    ports = [options.port] if options.port or unfinished is None else [unfinished.port, 0]
    listener = None if options.host is None else Listener(poller, options.keys, options.host, ports)
    neighbours = Neighbours(poller, options.keys, listener)
    uplink = Uplink(poller, options.name, options.coordinator, options.keys)
    hello = control.Hello(
        os.getpid(),
        options.advertised_host,
        options.advertised_port or neighbours.port,
        None if options.own is None else options.own.profile,
        *((0, "") if unfinished is None else (unfinished.run, unfinished.scenario)),
        is_running=False,
        is_live=live is not None,
    )
    assignment = join(options, poller, uplink, store, hello)
    if isinstance(assignment, Verdict):
        return assignment
    hello = structs.replace(hello, run=assignment.run, scenario=assignment.scenario, is_running=True)
    joined = Joined(options, poller, neighbours, uplink, store, assignment, hello)
    session = Session(*joined) if live is None else live(joined)
    try:
        neighbours.dial_out(assignment.brief, assignment.addresses)
        with session.heartbeat:
            brief = _complete(options, assignment)
            problem = fingerprint([brief]) if store.keeps and live is None else ""
            memory = _recall(options, store, assignment, problem)
        session.begin(brief, memory, problem)
    except Exception as error:
        if text := own_traceback(options.name, error):
            options.show_error(text)
        report = report_of_failed_setup(assignment.brief, error)
        uplink.send(control.Finished(report))
        if isinstance(error, InputError) or live is not None:
            raise
        return report
    else:
        return session.run()
    finally:
        session.heartbeat.stop()


def _complete(options: NodeOptions, assignment: control.Assignment) -> Brief:
    if assignment.brief.name != options.name:
        raise InputError(f"it is '{options.name}', but was given the part of '{assignment.brief.name}'")
    return (
        assignment.brief
        if options.own is None
        else options.own.complete(assignment.brief, assignment.agreement)
    )


def _recall(
    options: NodeOptions, store: Store, assignment: control.Assignment, problem: str
) -> Memory | None:
    saved: Checkpoint | None = store.checkpoint
    goes_on = saved is not None and (assignment.resumes or saved.run == assignment.run)
    if saved is not None and saved.problem != problem and (goes_on or not saved.is_released):
        raise InputError(
            f"{options.state} holds the checkpoint of another problem. "
            "Undo the change, or give this node an empty state folder."
        )
    if saved is not None and not goes_on:
        store.set_aside(CHECKPOINT)
    store.set_aside(RESULT)
    if options.outlives_coordinator:
        store.seal(ASSIGNMENT, assignment)
    if saved is None or not goes_on:
        return None
    if saved.run == assignment.run:
        return saved.memory
    # The restarts and losses of the earlier run are no part of this one, nor is a state fitted to them.
    state = None if saved.memory.view.lost else saved.memory.state
    return structs.replace(saved.memory, view=View(), state=state)
