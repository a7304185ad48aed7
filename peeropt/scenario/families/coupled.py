"""min Σ fᵢ(xᵢ), with Σ Aᵢxᵢ = total or ≤ total. The agents share only the multipliers of those rows."""

import numpy as np

from ...protocols.matrices import Matrix
from ...protocols.problems.sharing import Coupling, Sharing
from ..agents import (
    AGENT_KEYS,
    note_dense_parts,
    read_common,
    read_entries,
    read_listed,
    read_uses,
    require_distinct,
    working_numbers,
)
from ..constraints import read_constraints
from ..costs import Sources, read_cost
from ..fields import Fields
from ..graph import read_graph
from ..private_agents import PrivateAgents
from ..variables import MOST_VARIABLES, MOST_WIDE_VARIABLES, Variables
from .base import Family, Reading


def _read(document: Fields, sources: Sources, private: PrivateAgents) -> Reading:
    table, common = document.table("coupling"), read_common(document)
    table.allow("sense", "total")
    is_limit, total = table.choice("sense", ("=", "<="), "=") == "<=", table.vector("total")
    pending, rows = [], total.size if total.ndim else 0
    for entry in read_entries(document, (*AGENT_KEYS, "uses")):
        variables, profile = Variables(MOST_WIDE_VARIABLES), private.profile(entry.text("name"), entry)
        if profile is None:
            uses = read_uses(entry, variables)
        elif profile.resources or private.awaits(entry):
            uses = _unknown_uses(profile.resources or rows or 1, profile.size or 1)
        else:
            entry.fail("uses", "this key is required, in the agent's own file")
        rows = rows or uses.shape[0]
        if uses.shape[0] != rows and not private.is_draft:
            entry.fail("uses", f"wrong shape: it has {uses.shape[0]} rows, but the coupling has {rows}")
        draft = read_listed(entry, variables, sources, private)
        # The agents share no variables, so a common cost can only be one that sums over coordinates.
        terms = read_cost(common, variables, sources, ("l1", "l2"))
        constraints = read_constraints(common, variables)
        note_dense_parts(entry, variables)
        note_dense_parts(common, variables)
        variables.settle(entry)
        size = variables.size
        entry.hold("", (size + rows) ** 2 if size <= MOST_VARIABLES else working_numbers(size) + rows**2)
        pending.append((draft, variables, terms, constraints, uses))
    require_distinct(document, [draft.name for draft, *_ in pending], required=True)
    Variables().claim(rows, table, "total")
    total = np.broadcast_to(total, rows).copy()
    entries = [
        draft.finish(
            FAMILY.name,
            Sharing.none(),
            variables,
            [term(1.0) for term in terms],
            constraints,
            Coupling(uses, total, is_limit),
        )
        for draft, variables, terms, constraints, uses in pending
    ]
    return Reading(entries, read_graph(document, [entry.name for entry in entries]))


def _unknown_uses(rows: int, size: int) -> Matrix:
    """Holds the place of what only the agent's own file says."""
    if size <= MOST_VARIABLES:
        return np.zeros((rows, size))
    from scipy.sparse import csr_array

    return csr_array((rows, size))


FAMILY: Family = Family(name="coupled", tables=("graph", "coupling"), read=_read)
