"""The problem that is left when some agents are lost, or absent."""

from collections.abc import Collection, Sequence

import numpy as np
from msgspec import structs

from ..problems.blocks import BlockRows
from ..problems.power import PowerFlow
from ..problems.sharing import Sharing
from ..problems.terms import Absolute, Quadratic, Ridge, SparseQuadratic, Term
from .brief import Brief, Graph
from .topology import adjacency, assign_places, search


def without(brief: Brief, lost: Collection[str]) -> tuple[Brief, list[str]]:
    """The agent's brief among those that it can still reach both ways, and the names of all the others."""
    if not lost:
        return brief, []
    graph = brief.graph
    assert graph is not None
    kept = _reachable(graph, {k for k, name in enumerate(graph.names) if name not in lost}, brief.place.index)
    narrowed = Subnetwork(graph, sorted(kept)).narrow(brief)
    return structs.replace(narrowed, graph=graph), [n for k, n in enumerate(graph.names) if k not in kept]


def why_not_connected(graph: Graph, present: Collection[str]) -> str | None:
    members = {k for k, name in enumerate(graph.names) if name in present}
    if not members:
        return "No agent is present, so none are connected."
    apart = members - _reachable(graph, members, min(members))
    if not apart:
        return None
    first, other = graph.names[min(members)], graph.names[min(apart)]
    return f"The agents that are present are not connected: no path of links joins '{first}' and '{other}'."


def needs_everyone(brief: Brief) -> bool:
    """Rows of one matrix, or areas of one grid, have no meaning without the others."""
    return any(isinstance(term, BlockRows | PowerFlow) for term in brief.problem.terms)


def _reachable(graph: Graph, members: set[int], first: int) -> set[int]:
    arcs = {(a, b): weight for a, b, weight in graph.arcs if a in members and b in members}
    tells, hears = adjacency(len(graph.names), arcs)
    return search(tells, first).keys() & search(hears, first).keys()


class Subnetwork:
    """Some of a graph's agents, which must be connected."""

    def __init__(self, graph: Graph, kept: Sequence[int]) -> None:
        self._index = index = {old: new for new, old in enumerate(kept)}
        arcs = {(index[a], index[b]): weight for a, b, weight in graph.arcs if a in index and b in index}
        names, shared = [graph.names[old] for old in kept], [graph.shared[k] for k in kept if graph.shared]
        self._graph = Graph(names, [(*arc, weight) for arc, weight in arcs.items()], shared)
        self._places = assign_places(names, arcs, shared)
        self._holders = np.bincount(np.concatenate(shared)) if shared else None

    def narrow(self, brief: Brief) -> Brief:
        place, problem = self._places[self._index[brief.place.index]], brief.problem
        if place.agents == brief.place.agents:
            return brief
        # The common cost still counts once, so those who are left take over the others' shares of it.
        sharing, factor = problem.sharing, np.array(brief.place.agents / place.agents)
        if self._holders is not None:
            by_link = {
                name: both for name, both in sharing.by_link.items() if name in place.hears | place.tells
            }
            sharing = Sharing(
                sharing.places, sharing.numbers, self._holders[sharing.numbers], by_link=by_link
            )
            factor = np.ones(problem.size)
            factor[sharing.places] = problem.sharing.holders / sharing.holders
        own = len(problem.terms) - brief.common_terms
        terms = problem.terms[:own] + [_scaled(term, factor) for term in problem.terms[own:]]
        # Initial values such as z were chosen to balance over all the agents.
        problem = structs.replace(problem, terms=terms, sharing=sharing)
        return structs.replace(
            brief, place=place, state={}, problem=problem, graph=brief.graph and self._graph
        )


def _scaled(term: Term, factors: np.ndarray) -> Term:
    """Only the norms can have a factor for each variable."""
    if isinstance(term, Ridge | Absolute):
        return type(term)(factors * term.weights)
    factor = float(factors)
    if isinstance(term, Quadratic):
        return Quadratic(None if term.Q is None else factor * term.Q, factor * term.q)
    if isinstance(term, SparseQuadratic):
        values = None if term.values is None else factor * term.values
        return structs.replace(term, diagonal=factor * term.diagonal, values=values, q=factor * term.q)
    assert not isinstance(term, BlockRows | PowerFlow)
    return structs.replace(term, weight=factor * term.weight)
