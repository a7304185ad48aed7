"""`Node`."""

import dataclasses
import functools
import logging
import math
import os
import threading
import time
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..coordinator.certificate import multipliers_of
from ..machines.startup import ConnectionOptions, node_options
from ..node.mailbox import Mailbox, Reply, Request
from ..node.member_session import MemberSession
from ..node.options import NodeOptions
from ..node.process import run_node
from ..protocols.arrays import Array
from ..protocols.errors import InputError
from ..protocols.live.sampler import LATE, Best
from ..protocols.setup.brief import Brief
from ..protocols.wire.messages import Verdict
from ..scenario.agent_file import AgentFile
from .changes import Changes, seconds_allowed
from .own_part import OwnPart

_LOG = logging.getLogger("peeropt")
# How long the constructor waits to hear from the coordinator, or from the neighbours if they have begun.
_CONTACT_SECONDS = 10.0
# The node's thread stops this long before a deadline, or this share of the time, to hand over its point.
_LONGEST_MARGIN, _MARGIN = 0.002, 0.1
_LOOK_SECONDS = 0.1


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class NodeResult:
    """How one sample ended, for one agent. Only a `status` of "converged" vouches for `x`."""

    status: str
    message: str
    warnings: list[str]
    sample: int
    present: list[str]
    x: Array
    values: dict[str, Array]
    residual: float
    objective: float | None
    price: Array | None
    multipliers: Array | None = dataclasses.field(repr=False)
    bound_multipliers: Array | None = dataclasses.field(repr=False)
    steps: int
    seconds: float


class Node:
    """One agent inside this program, under `peeropt coordinator`. The keywords are the options of
    `peeropt node`.

    `agent` is its entry, or the path of its agent file. Neither that nor any change leaves this process.
    """

    def __init__(
        self,
        *,
        coordinator: str,
        name: str,
        agent: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        keys: str | os.PathLike[str] | None = None,
        state: str | os.PathLike[str] | None = None,
        bind: str | None = None,
        advertise: str | None = None,
        outbound_only: bool = False,
        insecure: bool = False,
        wait: float | None = None,
    ) -> None:
        file = (
            None if agent is None else AgentFile(agent if isinstance(agent, Mapping) else Path(agent), name)
        )
        self._part = OwnPart(file, keeps_changes=state is not None)
        self._mailbox = mailbox = Mailbox(self._part.is_present)
        connection = ConnectionOptions(
            bind=bind,
            keys=None if keys is None else Path(keys),
            insecure=insecure,
            wait=wait,
            interrupted=mailbox.is_closing.is_set,
            say=_LOG.info,
        )
        folder = None if state is None else Path(state)
        options = node_options(
            name, coordinator, connection, advertise, self._part.file, folder, outbound_only
        )
        options = dataclasses.replace(options, on_waiting=mailbox.has_contact.set, show_error=_LOG.error)
        self._thread = _NodeThread(options, mailbox)
        self._close = weakref.finalize(self, self._thread.stop)
        self._lock, self._calls, self._sample, self._best = threading.Lock(), 0, 0, Best(self._part.start)
        self._thread.start()
        try:
            mailbox.has_contact.wait(min(_CONTACT_SECONDS, wait or math.inf))
            self._thread.raise_any_error()
        except BaseException:
            self._close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        self._mailbox.is_finished |= kind is None
        self._close()

    def close(self) -> None:
        """Leave the network. The others go on without this agent."""
        self._mailbox.is_finished = True
        self._close()

    def solve(self, changes: Changes | None = None, *, max_seconds: float | None = None) -> NodeResult:
        """Apply the changes, which last, and take part in the next sample. After `max_seconds` it
        returns as "limit".

        A bad change raises InputError. None of them then applies, and the call does not count.
        """
        with self._lock:
            if not self._close.alive:
                raise InputError("this node is closed")
            began, mailbox = time.monotonic(), self._mailbox
            has_started = self._await(mailbox.is_started, began + seconds_allowed(max_seconds, None))
            self._thread.raise_any_error()
            self._part = part = self._part.after(
                changes, mailbox.assignment if has_started else None, mailbox.saved
            )
            self._calls += 1
            self._best = (
                Best(part.start) if part.has_new_start or len(self._best.x) != len(part.start) else self._best
            )
            reply = None
            if part.brief is not None:
                seconds = seconds_allowed(max_seconds, part.brief.run.max_seconds)
                reply = self._ask(part.brief, began, seconds)
            else:
                mailbox.early_calls = self._sample = self._calls
                mailbox.ring()
            return self._result(reply, time.monotonic() - began)

    def _ask(self, brief: Brief, began: float, seconds: float) -> Reply | None:
        mailbox, part, deadline = self._mailbox, self._part, began + seconds
        early = deadline - min(_MARGIN * seconds, _LONGEST_MARGIN)
        request = Request(self._calls, brief, began, early, part.has_new_start, part.is_present, part.to_save)
        mailbox.requests.append(request)
        mailbox.ring()
        self._await(request.is_done, deadline)
        number, sample, best = mailbox.progress or (0, 0, self._best)
        is_current = number == request.number
        self._sample, self._best = (sample, best) if is_current else (self._sample + 1, Best(self._best.x))
        return request.reply

    def _await(self, event: threading.Event, deadline: float) -> bool:
        while not event.wait(min(deadline - time.monotonic(), _LOOK_SECONDS)):
            if time.monotonic() >= deadline or not self._thread.is_alive():
                return False
        return True

    def _result(self, reply: Reply | None, seconds: float) -> NodeResult:
        part = self._part
        if reply is None:
            self._thread.raise_any_error()
            reply = Reply(self._sample, self._best.report(part.region, self._thread.verdict or LATE), [])
        self._sample, report, present = reply
        answer, x, multipliers = report.answer, np.array(report.x), multipliers_of(report.estimate)
        assert answer is not None
        if report.verdict.status in ("converged", "partial", "limit"):
            self._best = Best(report.x)
        return NodeResult(
            status=report.verdict.status,
            message=report.verdict.message,
            warnings=[*answer.warnings, *part.warnings],
            sample=self._sample,
            present=present,
            x=x,
            values={name: x[start:end] for name, (start, end) in part.variables.items()},
            residual=min(answer.residual, 1.0),
            objective=answer.objective if math.isfinite(answer.objective) else None,
            price=None if answer.price is None else np.array(answer.price),
            multipliers=multipliers["multipliers"],
            bound_multipliers=multipliers["bound_multipliers"],
            steps=report.progress.steps,
            seconds=seconds,
        )


class _NodeThread(threading.Thread):
    """Keeps the node alive for its neighbours, whatever the program does between calls."""

    def __init__(self, options: NodeOptions, mailbox: Mailbox) -> None:
        super().__init__(name=f"peeropt node {options.name}", daemon=True)
        self._options, self._mailbox = options, mailbox
        self._error: Exception | None = None
        self.verdict: Verdict | None = None
        """Why it has ended."""

    def run(self) -> None:
        try:
            outcome = run_node(self._options, functools.partial(MemberSession, self._mailbox))
            self.verdict = outcome if isinstance(outcome, Verdict) else outcome.verdict
        except Exception as error:
            self._error = error
        finally:
            self._mailbox.has_contact.set()

    def raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error

    def stop(self) -> None:
        self._mailbox.is_closing.set()
        self._mailbox.ring()
        if self.is_alive() and self is not threading.current_thread():
            # The user's own function may never return.
            self.join(_CONTACT_SECONDS)
        if not self.is_alive():
            self._mailbox.close()
