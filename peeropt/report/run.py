"""A run as its folder shows it, whether it has ended, is going on or was killed."""

import time
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct, field, structs

from ..coordinator.history import Columns, columns
from ..coordinator.network_record import AgentTotals, NetworkRecord
from ..coordinator.records import NETWORK, TELEMETRY, read_json, read_rows
from ..coordinator.series import SAMPLES, Line, read_lines
from ..protocols.errors import InputError
from .samples import by_sample

_STALE_SECONDS = 15.0
_UNDER_WAY = {
    "running": "The run is going on. Make the report again to see more.",
    "waiting": "The coordinator is waiting for agents to join.",
}
_ABANDONED = (
    "The coordinator stopped writing without leaving a result. If the nodes are still running, start it "
    "again on this folder. Otherwise continue the run with --resume."
)


class _Table(Struct):
    def __post_init__(self) -> None:
        if len(set(map(len, structs.astuple(self)))) > 1:
            raise ValueError("the columns of a table differ in length")


class Buses(_Table):
    bus: list[int]
    area: list[str | None]
    price: list[float | None]


class Branches(_Table):
    from_bus: list[int]
    to_bus: list[int]
    in_service: list[bool]
    p_from: list[float | None]
    rating: list[float | None]
    congested: list[bool]


class Power(Struct):
    buses: Buses
    branches: Branches

    def __post_init__(self) -> None:
        live = {bus for bus, area in zip(self.buses.bus, self.buses.area, strict=True) if area is not None}
        lines = zip(self.branches.from_bus, self.branches.to_bus, self.branches.in_service, strict=True)
        if not live or any(is_on and not {a, b} <= live for a, b, is_on in lines):
            raise ValueError("a branch ends at no bus")


class Coefficients(Struct):
    name: list[str]
    estimate: list[float | None]
    standard_error: list[float | None]
    statistic: list[float | None]
    p_value: list[float | None]
    lower: list[float | None]
    upper: list[float | None]
    ratio: list[float | None] = field(default_factory=list)
    ratio_lower: list[float | None] = field(default_factory=list)
    ratio_upper: list[float | None] = field(default_factory=list)


class SiteRows(Struct):
    used: int
    dropped: int


class Regression(Struct):
    kind: str
    target: str | None
    positive: str | None
    levels: dict[str, list[str]]
    intercept: bool
    statistic: str
    ratio: str | None
    coefficients: Coefficients
    rows: dict[str, SiteRows]
    deviance: float | None
    aic: float | None
    degrees_of_freedom: int | None
    collinear: list[str]
    separating: list[str]

    def __post_init__(self) -> None:
        given = structs.astuple(self.coefficients)[: None if self.ratio is not None else -3]
        if len(set(map(len, given))) > 1 or not self.coefficients.name:
            raise ValueError("the columns of the coefficients differ in length")


class Outcome(Struct):
    """As much of `result.json` or `status.json` as the report shows."""

    status: str
    message: str = ""
    warnings: list[str] = field(default_factory=list)
    method: str = ""
    method_reason: str = ""
    timing: str = ""
    x: list[float | None] = field(default_factory=list)
    price: list[float | None] | None = None
    objective: float | None = None
    residual: float | None = None
    solve_seconds: float | None = None
    power: Power | None = None
    regression: Regression | None = None
    agents: dict[str, AgentTotals] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    name: str
    outcome: Outcome
    has_ended: bool
    network: NetworkRecord
    history: Columns
    samples: list[Line]
    """Of a live network."""


def read_run(folder: Path) -> Run:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that a run's --out named.")
    status = read_json(folder / "status.json", Outcome)
    # While a resumed run lasts, result.json is that of the run before it.
    is_under_way = status is not None and status.status in _UNDER_WAY
    result = None if is_under_way else read_json(folder / "result.json", Outcome)
    if result is not None:
        outcome = result
    elif status is None:
        raise InputError(f"{folder} holds no run. Make one with `peeropt run SCENARIO --out DIR`.")
    elif not is_under_way:
        raise InputError(f"{folder / 'result.json'} is missing, though the run has ended")
    elif time.time() < (folder / "status.json").stat().st_mtime + _STALE_SECONDS:
        outcome = Outcome(status.status, _UNDER_WAY[status.status], agents=status.agents)
    else:
        outcome = Outcome("unfinished", _ABANDONED, agents=status.agents)
    network = read_json(folder / NETWORK, NetworkRecord) or NetworkRecord(agents=outcome.agents)
    mentioned = {name for link in network.links for name in (link.sender, link.receiver)}
    mentioned |= {incident.agent for incident in network.incidents if incident.agent is not None}
    if not mentioned <= network.agents.keys():
        raise InputError(f"{folder / NETWORK} is damaged")
    history = columns(read_rows(folder / TELEMETRY))
    return Run(
        folder.resolve().name,
        outcome,
        result is not None,
        network,
        history,
        by_sample(read_lines(folder / SAMPLES)),
    )
