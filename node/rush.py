"""While lockstep runs smoothly, a node waits on just the sockets that the next round needs."""

import time

import zmq

from ..protocols.agent.driver import Agent
from .heartbeat import Heartbeat
from .neighbours import Neighbours


def rush(agent: Agent, neighbours: Neighbours, heartbeat: Heartbeat, until: float) -> bool:
    """Take rounds up to that time, and then say True, or else until a neighbour is late.

    It may swallow the signal of any socket: see `Poller`.
    """
    clock, publish = time.monotonic, neighbours.publisher()
    take_sockets, lend_sockets = heartbeat.take_sockets, heartbeat.lend_sockets
    frames: list[bytes] = []
    waited, most_heard = 0.0, 0

    def swap(messages: list[bytes]) -> tuple[list[bytes], float]:
        nonlocal frames, waited, most_heard
        take_sockets()
        try:
            for message in messages:
                publish(message)
            frames, idle_since = [], clock()
            for receive in receivers:
                frames.append(receive())
            most_heard = len(frames)
        except zmq.Again:
            most_heard = max(most_heard, len(frames))
        finally:
            heartbeat.busy_since = now = clock()
            lend_sockets()
        waited += now - idle_since
        return frames, now

    while senders := agent.next_senders():
        if (began := clock()) >= until:
            return True
        receivers, waited, most_heard = neighbours.receivers(senders), 0.0, 0
        with heartbeat:
            outgoing = agent.take_rounds(senders, *swap([]), swap, until)
        neighbours.publish_all(outgoing)
        neighbours.note_heard(senders[:most_heard])
        agent.progress.wait_seconds += waited
        agent.progress.compute_seconds += clock() - began - waited
        if len(frames) < len(senders):
            break
    return False
