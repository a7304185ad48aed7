"""A plan whose agents need not all be present."""

from collections.abc import Sequence

from msgspec import structs

from ..arrays import LARGE
from ..methods.base import Plan
from ..methods.interior_point import InteriorPoint
from .brief import Brief, Graph
from .survivors import Subnetwork, why_not_connected

_WARM = "in a live network, Newton's method goes on from the last answer"


def graph_of(briefs: Sequence[Brief]) -> Graph:
    index = {brief.name: k for k, brief in enumerate(briefs)}
    arcs = [(k, index[name], weight) for k, b in enumerate(briefs) for name, weight in b.place.tells.items()]
    shared = [brief.problem.sharing.numbers for brief in briefs]
    return Graph(list(index), arcs, shared if any(map(len, shared)) else [])


def leave_out(plan: Plan, absent: list[str]) -> None:
    plan.roster, plan.absent, graph = plan.briefs, absent, graph_of(plan.briefs)
    plan.obstacle = why_not_connected(graph, set(graph.names) - set(absent))
    if plan.obstacle is None:
        kept = [k for k, name in enumerate(graph.names) if name not in absent]
        subnetwork = Subnetwork(graph, kept)
        plan.briefs = [subnetwork.narrow(plan.roster[k]) for k in kept]


def live_briefs(plan: Plan) -> tuple[list[Brief], str]:
    """For a live network: everyone's brief with the whole graph, and why their method runs.

    Only the interior point gains much from an earlier answer, so `auto` takes it unless x is large.
    """
    roster = plan.roster or plan.briefs
    method, reserve, reason, graph = roster[0].method, roster[0].reserve, plan.reason, graph_of(roster)
    if reserve == InteriorPoint.name and all(brief.problem.size <= LARGE for brief in roster):
        method, reason = reserve, _WARM
    reserve = "" if method == InteriorPoint.name else reserve
    return [structs.replace(brief, graph=graph, method=method, reserve=reserve) for brief in roster], reason
