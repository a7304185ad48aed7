"""How often the parties of a run show that they are alive, and how long they wait for each other."""

import math
from typing import NamedTuple

from .brief import Brief

# Up to this many agents can share two cores, and a coordinator, at the full rate of routine messages.
_CROWD = 64
# Beyond this, intervals would come near the default `lost_after`.
_MOST_SLOWDOWN = 16
_MISSED_BEATS = 4
# The chance that injected loss alone makes a healthy neighbour look missing.
_FALSE_ALARM = 1e-4


class Intervals(NamedTuple):
    """In seconds."""

    heartbeat: float
    """The longest that a live agent stays silent on a link."""
    overdue: float
    """The silence after which a neighbour is reported as missing."""
    retry: float
    """The least wait before a message is repeated."""
    telemetry: float
    """Between a node's messages to the coordinator."""
    longest_step: float
    """Work that lasts longer is taken to be stuck, so that the run still ends."""


def slowdown(agents: int) -> int:
    """In a crowd, routine messages are this many times rarer, or they would leave no time for the work."""
    return min(math.ceil(agents / _CROWD), _MOST_SLOWDOWN)


def intervals_of(brief: Brief) -> Intervals:
    lost_after, loss, slower = brief.run.lost_after, brief.faults.loss, slowdown(brief.place.agents)
    heartbeat = min(slower * min(0.5, lost_after / 20), lost_after / 8)
    missed = max(_MISSED_BEATS, math.log(_FALSE_ALARM, loss)) if 0 < loss < 1 else _MISSED_BEATS
    return Intervals(
        heartbeat=heartbeat,
        overdue=min(missed * heartbeat, lost_after / 2),
        # TCP loses a message only with its connection or a full queue, so there is no hurry to repeat it.
        retry=0.0 if loss else 0.2 * slower,
        telemetry=max(0.25, min(0.25 * slower, lost_after / 8)),
        longest_step=max(60.0, 10 * lost_after),
    )
