"""The result of a run, and how it follows from the agents' reports."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..protocols.arrays import Array
from ..protocols.methods import METHODS
from ..protocols.methods.base import Plan
from ..protocols.setup.brief import Brief
from ..protocols.setup.tables import Tables, TabulatedPlan
from ..protocols.wire.messages import Verdict
from ..protocols.wire.results import AgentReport, Answer, Progress
from .certificate import multipliers_of, ray_of, residuals_of
from .coefficients import coefficients_of
from .history import Columns, Row, columns
from .verdict import decide

FORMAT = 3
"""Later versions only add keys: 2 the certificate and the tables of some families, and 3 the rest."""


class _Values(dict[str, Array]):
    def __init__(self, variables: dict[str, Array], method: Callable[[], Any]) -> None:
        super().__init__(variables)
        self._method = method

    def __call__(self) -> Any:
        return self._method()


class AgentResult(dict[str, Any]):
    """One agent's figures, by key or by attribute."""

    @property
    def values(self) -> Any:
        """The named variables. Called, it is still the method of a dict."""
        found = self.get("values")
        return super().values if found is None else _Values(found, super().values)

    def __getattr__(self, key: str) -> Any:
        try:
            return self[key]
        except KeyError:
            raise AttributeError(key) from None


@dataclass(frozen=True, kw_only=True, eq=False)
class RunResult:
    """The keys of `result.json`."""

    format: int = FORMAT
    status: str
    message: str
    warnings: list[str]
    method: str
    method_reason: str
    timing: str
    leader: str = ""
    faults: dict[str, float] = field(default_factory=dict)
    x: Array
    objective: float | None
    residual: float
    price: Array | None
    error_bound: float | None
    residuals: dict[str, float | None] = field(default_factory=dict)
    ray: dict[str, Any] | None = None
    power: Tables | None = field(default=None, repr=False)
    names: list[str] | None = None
    standard_errors: Array | None = None
    regression: dict[str, Any] | None = field(default=None, repr=False)
    sample: int | None = None
    """In a live network: how many solves there have been, and who has taken part in this one."""
    present: list[str] | None = None
    seconds: float
    solve_seconds: float
    agents: dict[str, AgentResult] = field(repr=False)
    _rows: list[Row] = field(default_factory=list, repr=False)
    _folder: str | None = field(default=None, repr=False)

    @functools.cached_property
    def history(self) -> Columns:
        """The run's telemetry as one array per column, which `pandas.DataFrame` takes as it is."""
        return columns(self._rows)

    def to_json(self) -> str:
        """The text of `result.json`."""
        return dump(document(self))


def document(result: RunResult) -> dict[str, Any]:
    names = (item.name for item in dataclasses.fields(result))
    return {name: getattr(result, name) for name in names if not name.startswith("_")}


@dataclass
class Member:
    """What the watcher of a run knows about one agent."""

    brief: Brief
    pid: int | None = None
    progress: Progress = field(default_factory=Progress)
    report: AgentReport | None = None


def assemble(members: list[Member], imposed: Verdict | None, seconds: float, plan: Plan) -> RunResult:
    """`imposed` is the watcher's own reason to end the run, if it had one."""
    verdict, reports = decide({member.brief.name: member.report for member in members}, imposed)
    answer = next((report.answer for report in reports.values() if report.answer is not None), None)
    first = members[0].brief
    method = first.reserve if answer and answer.handover else first.method
    x, absent = _point(members, reports, answer), next((report.absent for report in reports.values()), [])
    fit = coefficients_of(plan.model, x, answer.inference if answer else None, verdict.status, absent)
    return RunResult(
        status=verdict.status,
        message=verdict.message,
        warnings=[
            *plan.warnings,
            *_notices(members, method),
            *fit.warnings,
            *(answer.warnings if answer else []),
        ],
        method=method,
        method_reason=f"{plan.reason}; then {answer.handover}" if answer and answer.handover else plan.reason,
        timing=first.run.timing,
        leader=leader_of(members),
        faults=faults_of(first),
        x=x,
        objective=answer.objective if answer and math.isfinite(answer.objective) else None,
        residual=min(answer.residual, 1.0) if answer else 1.0,
        price=None if answer is None or answer.price is None else np.array(answer.price),
        error_bound=plan.error_bound,
        residuals=residuals_of(answer),
        ray=ray_of(answer, reports, first.problem.sharing.is_total),
        power=plan.tabulate(reports) if isinstance(plan, TabulatedPlan) else None,
        names=fit.names,
        standard_errors=fit.standard_errors,
        regression=fit.regression,
        seconds=seconds,
        solve_seconds=max(member.progress.solve_seconds for member in members),
        agents={member.brief.name: _figures(member) for member in members},
    )


def leader_of(members: list[Member]) -> str:
    """Once agents are lost, the others choose their own, which is the one that reports the answer."""
    answering = [m for m in members if m.report is not None and m.report.answer is not None]
    largest = min(answering, key=lambda m: len(m.report.absent if m.report else ()), default=None)
    return (largest or next((m for m in members if m.brief.place.reports_to is None), members[0])).brief.name


def faults_of(brief: Brief) -> dict[str, float]:
    """Those that are injected: the chances, and the longest delay."""
    faults = brief.faults
    given = {"loss": faults.loss, "duplicate": faults.duplicate, "skip": faults.skip}
    return {
        key: value for key, value in (given | {"delay_ms": 1e3 * faults.delay_seconds[1]}).items() if value
    }


def _notices(members: list[Member], method: str) -> list[str]:
    notices = [f"Agent '{m.brief.name}': {notice}" for m in members for notice in m.progress.notices]
    if any(member.progress.restarts for member in members) and (
        method not in METHODS or METHODS[method].recovers != "state"
    ):
        notices.append(
            f"An agent restarted. '{method}' cannot recover exactly, so all agents began it afresh."
        )
    return notices


def _point(members: list[Member], reports: dict[str, AgentReport], answer: Answer | None) -> Array:
    """Where x is in parts, those of agents that the result does not cover are NaN."""
    briefs = [member.brief for member in members]
    if not briefs[0].problem.sharing.is_total:
        parts = [reports[b.name].x if b.name in reports else np.full(b.problem.size, np.nan) for b in briefs]
        return np.concatenate(parts)
    if answer is not None and answer.x is not None:
        return np.array(answer.x)
    return np.array(next((report.x for report in reports.values()), briefs[0].problem.start))


def _figures(member: Member) -> AgentResult:
    progress = member.progress
    return AgentResult(
        x=None if member.report is None else np.array(member.report.x),
        **multipliers_of(None if member.report is None else member.report.estimate),
        **({"values": _values(member)} if member.brief.problem.kind == "partitioned" else {}),
        settings={} if member.report is None else member.report.settings,
        steps=progress.steps,
        pid=member.pid,
        restarts=progress.restarts,
        messages_sent=progress.messages_sent,
        bytes_sent=progress.bytes_sent,
        messages_rejected=progress.messages_rejected,
        compute_seconds=progress.compute_seconds,
        wait_seconds=progress.wait_seconds,
    )


def _values(member: Member) -> dict[str, Array] | None:
    if member.report is None:
        return None
    return {
        name: np.array(member.report.x[start:end]) for name, (start, end) in member.brief.variables.items()
    }


def dump(document: dict[str, Any], indent: int | None = 1) -> str:
    """An indent makes the json module fall back to its slow encoder."""
    return json.dumps(document, indent=indent, allow_nan=False, default=_listed) + "\n"


def _listed(array: Array) -> list[Any]:
    if array.ndim > 1:
        return list(map(_listed, array))
    return [value if math.isfinite(value) else None for value in array.tolist()]
