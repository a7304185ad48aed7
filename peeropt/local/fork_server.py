"""The parent of a local run's nodes. It imports everything once, then forks one process per agent.

Standard input brings the request and then stays open for as long as the launcher lives.
Standard output carries a line of JSON for each node that exits too soon, and for each traceback.

Where forking is not safe, each node is a fresh process, which gets its own request in the same way.
"""

import contextlib
import dataclasses
import gc
import importlib
import json
import math
import os
import pickle
import select
import signal
import sys
import threading
from collections import Counter
from typing import BinaryIO, NoReturn

import msgspec

from ..machines.keys import folder_name
from ..node.called_session import CalledSession
from ..node.options import NodeOptions
from ..node.process import run_node
from ..protocols.problems.custom import Code
from ..protocols.wire.control import FromCoordinator
from ..protocols.wire.messages import Extras
from . import interrupts
from .start_request import StartRequest, command_for, describe, start_seconds

_STDIN, _STDOUT, _STDERR = 0, 1, 2
_SIGNALLED = 130
_HAS_TOLD = 75
"""The exit code of a node that has sent its own error, which a restart would only repeat."""
# The coordinator needs a few percent of the CPU. As one equal among a crowd it would fall minutes behind,
# so all nodes together get no more shares than so many ordinary processes.
_MOST_SHARES, _SHARE_PER_NICENESS = 32, 1.25


def _read_request() -> StartRequest:
    try:
        request: StartRequest = pickle.load(os.fdopen(_STDIN, "rb", closefd=False))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
    return request


def main() -> None:
    # While the launcher reads the scenario: msgspec studies a struct on first use, and keeps what it finds.
    msgspec.msgpack.Decoder(FromCoordinator)
    msgspec.msgpack.Decoder(Extras)
    request = _read_request()
    for module in request.preloads if request.forks else ():
        importlib.import_module(module)
    children: dict[int, str] = {}
    restarts = Counter[str]()
    lifelines: dict[str, BinaryIO] = {}

    def start(name: str) -> bool:
        try:
            if not request.forks:
                pid, lifelines[name] = _spawn(name, request)
            elif (pid := os.fork()) == 0:
                _be_node(name, request)
        except OSError as error:
            cause = (
                f"the machine refuses another process ({error.strerror}); `peeropt simulate` needs only one"
            )
            _tell(_STDOUT, [name, 0, cause, False])
            return False
        children[pid] = name
        return True

    # The collector would otherwise touch, and so copy, every page that the nodes share.
    gc.freeze()
    gc.enable()
    _queue_for_cores(len(request.keys))
    try:
        for name in request.keys:
            if select.select([_STDIN], [], [], 0)[0] or not start(name):
                break
        while children and not select.select([_STDIN], [], [], 0.05)[0]:
            while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                name, code = children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])
                if code in (0, _HAS_TOLD):
                    continue
                again = restarts[name] < request.max_restarts
                after = f", after {restarts[name]} restarts (run.max_restarts)" if restarts[name] else ""
                _tell(_STDOUT, [name, ended[0], describe(code) + after, again])
                if again:
                    restarts[name] += 1
                    start(name)
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)


def _spawn(name: str, request: StartRequest) -> tuple[int, BinaryIO]:
    """The node's process, and a pipe whose end ends it."""
    theirs, ours = os.pipe()
    pipe = os.fdopen(ours, "wb")
    try:
        actions = [(os.POSIX_SPAWN_DUP2, theirs, _STDIN)]
        pid = os.posix_spawn(sys.executable, command_for("fresh_node"), os.environ, file_actions=actions)
    finally:
        os.close(theirs)
    with contextlib.suppress(BrokenPipeError):
        pipe.write(pickle.dumps(dataclasses.replace(request, keys={name: request.keys[name]})))
        pipe.flush()
    return pid, pipe


def fresh_node() -> NoReturn:
    request = _read_request()
    (name,) = request.keys
    _be_node(name, request)


def _queue_for_cores(agents: int) -> None:
    """With more agents than cores, let each finish its step rather than yield to every thread that wakes."""
    if sys.platform == "linux" and agents > len(os.sched_getaffinity(0)):
        with contextlib.suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    if agents > _MOST_SHARES:
        with contextlib.suppress(OSError):
            os.nice(round(math.log(agents / _MOST_SHARES, _SHARE_PER_NICENESS)))


def _be_node(name: str, request: StartRequest) -> NoReturn:
    pipe, code = os.dup(_STDOUT), _HAS_TOLD
    try:
        os.dup2(_STDERR, _STDOUT)
        threading.Thread(target=_exit_with_launcher, daemon=True).start()
        with interrupts.catching(*interrupts.ALL) as interrupted:
            options = NodeOptions(
                name=name,
                coordinator=request.coordinator,
                keys=request.keys[name],
                state=None if request.states is None else request.states / folder_name(name),
                outlives_coordinator=False,
                code=_unpack_code(request),
                crowd=request.agents,
                wait_seconds=start_seconds(request.agents),
                trouble_seconds=start_seconds(request.agents),
                interrupted=interrupted,
                say=lambda _: None,
                show_error=lambda text: _tell(pipe, text),
            )
            run_node(options, CalledSession if request.is_live else None)
        code = _SIGNALLED if interrupted() else 0
        with contextlib.suppress(OSError, AttributeError):
            sys.stdout.flush()
    except BaseException as error:
        _tell(pipe, [name, os.getpid(), f"{type(error).__name__}: {error}"[:300], False])
    finally:
        os._exit(code)


def _unpack_code(request: StartRequest) -> Code:
    """This comes after the fork, since the user's libraries may start threads."""
    if request.recipes is None:
        return {}
    from ..scenario.code import Library

    library, sys.path[:] = Library(), request.import_path
    for key, (source, is_term) in pickle.loads(request.recipes).items():
        library.add(key, source, is_term)
    return library.objects


def _exit_with_launcher() -> None:
    """Needed only if the fork server itself has been killed."""
    select.select([_STDIN], [], [])
    os._exit(1)


def _tell(pipe: int, news: list[object] | str) -> None:
    """Lines of several writers stay apart only if each is short enough to go in one piece."""
    while isinstance(news, str) and len(json.dumps(news)) >= select.PIPE_BUF:
        news = f"{news[: len(news) // 3]}\n  ...\n{news[-(len(news) // 3) :]}"
    with contextlib.suppress(OSError):
        os.write(pipe, json.dumps(news).encode() + b"\n")
