"""What `network.json` holds: the agents' and links' totals, and the incidents of a run."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

FORMAT = 3
"""Format 1 lacks `leader` and `faults`, and there was no 2."""
_MOST_INCIDENTS = 1_000

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Seconds = Annotated[float, Meta(ge=0, le=1e12)]


class AgentTotals(Struct):
    steps: Count = 0
    restarts: Count = 0
    bytes_sent: Count = 0
    compute_seconds: Seconds = 0.0
    wait_seconds: Seconds = 0.0
    waiting_for: list[str] = field(default_factory=list)


class LinkTotals(Struct, gc=False):
    sender: str
    receiver: str
    sent: Count = 0
    bytes_sent: Count = 0
    dropped: Count = 0
    """By `faults.loss`."""
    received: Count = 0


class Incident(Struct):
    kind: Literal["restart", "silence", "link-outage", "resume", "takeover"]
    start: Seconds
    end: Seconds
    agent: str | None = None
    """None for the coordinator."""
    listener: str | None = None
    """In a link's outage, the neighbour that did not hear `agent`."""


class NetworkRecord(Struct, kw_only=True):
    format: int = FORMAT
    method: str = ""
    timing: str = ""
    tolerance: float = 0.0
    is_simulated: bool = False
    leader: str = ""
    faults: dict[str, float] = field(default_factory=dict)
    seconds: Seconds = 0.0
    agents: dict[str, AgentTotals] = field(default_factory=dict)
    links: list[LinkTotals] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    incidents_omitted: Count = 0

    def add(self, incident: Incident) -> Incident:
        """Of too many incidents, the earliest and the latest stay."""
        if len(self.incidents) >= _MOST_INCIDENTS:
            del self.incidents[_MOST_INCIDENTS // 2]
            self.incidents_omitted += 1
        self.incidents.append(incident)
        return incident
