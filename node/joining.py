"""Getting an assignment: from the coordinator or, after a restart without it, from the state folder."""

import math
import time
from typing import NamedTuple

from msgspec import structs

from ..protocols.errors import InputError
from ..protocols.setup.intervals import slowdown
from ..protocols.wire import control
from ..protocols.wire.messages import Verdict
from .neighbours import Neighbours
from .options import NodeOptions
from .poller import Poller
from .store import Store
from .uplink import Uplink

_HELLO_SECONDS = 0.5
_ALONE_SECONDS = 2.0
_POLL_SECONDS, _LOOK_UP_SECONDS = 0.25, 0.02


class Joined(NamedTuple):
    """A node that has its assignment."""

    options: NodeOptions
    poller: Poller
    neighbours: Neighbours
    uplink: Uplink
    store: Store
    assignment: control.Assignment
    hello: control.Hello


def join(
    options: NodeOptions, poller: Poller, uplink: Uplink, store: Store, hello: control.Hello
) -> control.Assignment | Verdict:
    """A verdict means that the run ended before this agent could start."""
    began = next_hello = time.monotonic()
    coordinator = f"the coordinator at {options.coordinator}"
    awaited, told, troubled_since = coordinator, "", math.inf
    alone_at = began + _ALONE_SECONDS if hello.run else math.inf
    slower = slowdown(options.crowd)
    uplink.expect_delays(slower)
    while not options.interrupted():
        now = time.monotonic()
        uplink.dialer.tend(now)
        trouble = uplink.dialer.trouble
        troubled_since = min(troubled_since, now) if trouble else math.inf
        if now >= alone_at:
            if (saved := _saved_assignment(store, hello.run)) is not None:
                return saved
            alone_at = math.inf
        if trouble and (
            now >= troubled_since + options.trouble_seconds or now >= began + options.wait_seconds
        ):
            raise InputError(f"cannot reach {coordinator}: {trouble}")
        if now >= began + options.wait_seconds:
            return Verdict(
                "agent-lost", f"Gave up after {options.wait_seconds:g} s of waiting for {awaited}."
            )
        if now >= next_hello:
            notice = f"Waiting for {coordinator}: {trouble}." if trouble else f"Waiting for {awaited}."
            if now > began + _HELLO_SECONDS and notice != told:
                options.say(told := notice)
            uplink.send(hello)
            store.write_status(status="waiting", waiting_for=awaited)
            next_hello = now + _HELLO_SECONDS * slower
        poller.read(poller.wait(_LOOK_UP_SECONDS if uplink.dialer.is_resolving else _POLL_SECONDS * slower))
        inbox = uplink.received()
        for count, body in enumerate(inbox, 1):
            match body:
                case control.Assignment():
                    uplink.put_back(inbox[count:])
                    return body
                case control.Stop(verdict) if not verdict.checked:
                    return verdict
                case control.Refusal(reason):
                    raise InputError(f"agent '{options.name}': {reason}")
                case control.Waiting(names, run):
                    awaited = ", ".join(names) or "the coordinator to admit it"
                    if names:
                        options.on_waiting()
                    alone_at = alone_at if run == hello.run else math.inf
    return Verdict("interrupted", "Interrupted before the run started.")


def _saved_assignment(store: Store, run: int) -> control.Assignment | None:
    saved, checkpoint = store.assignment(), store.checkpoint
    if saved is None or checkpoint is None or saved.run != run:
        return None
    return structs.replace(saved, addresses=checkpoint.addresses, is_late=True)
