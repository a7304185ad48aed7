"""The launcher's handle on the processes of a local run."""

import contextlib
import gc
import json
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Self

from ..coordinator.task import Exit
from ..protocols.errors import InputError
from ..protocols.wire.messages import Verdict
from .capacity import require_files
from .start_request import StartRequest, command_for, describe
from .streams import fill_closed_descriptors, show_error

# The agents share the machine's cores, so threads inside each would only fight.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def may_fork() -> bool:
    """Apple's Accelerate, which NumPy loads, crashes in a forked process."""
    return sys.platform != "darwin"


class NodeProcesses:
    """The node processes. They end with this object, and by themselves if this process is killed."""

    def __init__(self, fork: bool) -> None:
        """A fork saves importing everything again. It is safe only before any thread or user code has run."""
        if not hasattr(os, "fork"):
            raise InputError(
                "running agents as local processes needs Linux or macOS; `simulate` works everywhere"
            )
        require_files(0, "a run needs", "`peeropt simulate` needs fewer.")
        fill_closed_descriptors()
        (their_input, request), (news, their_output) = os.pipe(), os.pipe()
        # A session of its own keeps the terminal's Ctrl-C from reaching the nodes before the
        # coordinator can stop them in order.
        self._server: subprocess.Popen[bytes] | _Fork
        if fork and may_fork():
            self._server = _Fork(their_input, their_output, unused=(request, news))
        else:
            self._server = subprocess.Popen(
                command_for("main"),
                stdin=their_input,
                stdout=their_output,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,
            )
        os.close(their_input)
        os.close(their_output)
        os.set_blocking(news, False)
        self._requests, self._news = os.fdopen(request, "wb"), os.fdopen(news, "rb")
        self._unread, self._has_shown_error = b"", False

    def __enter__(self) -> Self:
        return self

    def start(self, request: StartRequest) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._requests.write(pickle.dumps(request))
            self._requests.flush()

    def exits(self) -> Iterator[Exit | Verdict]:
        *lines, self._unread = (self._unread + (self._news.read() or b"")).split(b"\n")
        for line in lines:
            if not isinstance(news := json.loads(line), str):
                yield Exit(*news)
            elif not self._has_shown_error:
                # Agents often share their code, and then all fail alike.
                self._has_shown_error = True
                show_error(news)
        if code := self._server.poll():
            yield Verdict("agent-lost", f"The parent of the agents failed: {describe(code)}.")

    def __exit__(self, *error: object) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._requests.close()
        if not self._news.closed:
            # A traceback may be waiting.
            list(self.exits())
        deadline = time.monotonic() + 5
        while self._server.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        if self._server.poll() != 0 and not self._news.closed:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._server.pid, signal.SIGKILL)
            while self._server.poll() is None:
                time.sleep(0.002)
        self._news.close()


class _Fork:
    """The fork server as a copy of this process."""

    def __init__(self, stdin: int, stdout: int, unused: tuple[int, int]) -> None:
        self._code: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            code = 1
            try:
                os.setsid()
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                os.dup2(stdin, 0)
                os.dup2(stdout, 1)
                for descriptor in (stdin, stdout, *unused):
                    os.close(descriptor)
                os.environ.update(_ONE_THREAD)
                gc.disable()
                from threadpoolctl import threadpool_limits

                from . import fork_server

                with threadpool_limits(1):
                    fork_server.main()
                code = 0
            finally:
                os._exit(code)

    def poll(self) -> int | None:
        if self._code is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self._code = os.waitstatus_to_exitcode(ended[1])
        return self._code
