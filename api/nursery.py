"""The parent of a local run's nodes. It imports everything once, then forks one process per agent.

Standard input brings one line of JSON and then stays open for as long as the launcher lives.
Standard output carries a line of JSON for each node that exits.
"""

import base64
import contextlib
import gc
import json
import os
import pickle
import select
import signal
import sys
import threading
from typing import Any, NoReturn

from . import interrupts
from .node.process import NodeOptions, run_node
from .protocols.model.custom import Code
from .scenario.code import Library

_STDIN, _STDOUT, _STDERR = 0, 1, 2


def main() -> None:
    line = sys.stdin.readline()
    if not line:
        return
    orders = json.loads(line)
    children: dict[int, str] = {}
    # The collector would otherwise touch, and so copy, every page that the nodes share.
    gc.freeze()
    try:
        for name in orders["names"]:
            if (pid := os.fork()) == 0:
                _be_node(name, orders)
            children[pid] = name
        while children and not select.select([_STDIN], [], [], 0.05)[0]:
            while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                _tell(children.pop(ended[0]), code=os.waitstatus_to_exitcode(ended[1]))
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)


def _be_node(name: str, orders: dict[str, Any]) -> NoReturn:
    options = NodeOptions(name, orders["coordinator"], "tcp://127.0.0.1:0", "127.0.0.1", orders["wait"])
    pipe, code = os.dup(_STDOUT), 1
    try:
        os.dup2(_STDERR, _STDOUT)
        threading.Thread(target=_exit_with_launcher, daemon=True).start()
        with interrupts.catching(*interrupts.ALL) as interrupted:
            run_node(options, _unpack_code(orders), interrupted, lambda _: None)
        code = 0
        sys.stdout.flush()
    except BaseException as error:
        _tell(options.name, pipe, error=f"{type(error).__name__}: {error}"[:500])
    finally:
        os._exit(code)


def _unpack_code(orders: dict[str, Any]) -> Code:
    """This comes after the fork, since the user's libraries may start threads."""
    library = Library()
    if "code" in orders:
        sys.path[:] = orders["path"]
        for key, (source, is_term) in pickle.loads(base64.b64decode(orders["code"])).items():
            library.add(key, source, is_term)
    return library.objects


def _exit_with_launcher() -> None:
    """Needed only if the nursery itself has been killed."""
    select.select([_STDIN], [], [])
    os._exit(1)


def _tell(name: str, pipe: int = _STDOUT, **facts: object) -> None:
    with contextlib.suppress(OSError):
        os.write(pipe, json.dumps({"name": name, **facts}).encode() + b"\n")


if __name__ == "__main__":
    main()
