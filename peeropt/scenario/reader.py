"""A whole scenario, from its tables to the agents' briefs."""

import numpy as np

from ..protocols.methods.base import Plan
from ..protocols.setup.brief import Brief, Graph
from ..protocols.setup.roster import leave_out
from ..protocols.setup.tables import TabulatedPlan
from ..protocols.setup.topology import assign_places
from ..protocols.wire.control import Profile
from .agents import spans_of
from .code import Library
from .costs import Sources
from .data import DataSets
from .document import require_known_format
from .families import FAMILIES, family_of
from .fields import Fields
from .method import plan_method
from .private_agents import PrivateAgents
from .settings import read_faults, read_run
from .survey import survey_levels

_SHARED = ("format", "kind", "method", "run", "faults", "agents", "common")


def read_scenario(document: Fields, library: Library, data: DataSets, private: PrivateAgents) -> Plan:
    require_known_format(document, "scenarios")
    family = family_of(document)
    kind = family.name
    document.allow(*_SHARED, *dict.fromkeys(key for each in FAMILIES.values() for key in each.tables))
    for key in document:
        if key not in _SHARED + family.tables:
            others = " or ".join(f'"{name}"' for name, other in FAMILIES.items() if key in other.tables)
            document.fail(key, f'this table is for kind = {others}, and the scenario is of kind "{kind}"')
    run, faults = read_run(document.table("run")), read_faults(document.table("faults"))
    if run.on_loss == "continue" and not family.survives_loss:
        document.fail(
            "run.on_loss", f'a {kind} problem has no meaning without one of its agents, so it must be "stop"'
        )
    if private.profiles and not family.takes_agent_files:
        document.fail(
            "kind", f"the coordinator deals out the rows of a {kind} problem, so nodes take no --agent"
        )
    with np.errstate(all="ignore"):
        survey_levels(document, kind, data, private)
        entries, arcs, warnings, tabulate = family.read(document, Sources(data, library), private)
        names = [entry.name for entry in entries]
        graph = (
            Graph(names, [(*arc, weight) for arc, weight in arcs.items()])
            if run.on_loss == "continue"
            else None
        )
        places = assign_places(names, arcs, [entry.problem.sharing.numbers for entry in entries])
        briefs = [
            Brief(
                *(entry.name, entry.problem, place, "auto", {}, {}, entry.step_seconds, run, faults),
                common_terms=entry.common_terms,
                graph=graph,
                hidden_features=private.profiles.get(entry.name, Profile()).features,
                variables=spans_of(entry),
            )
            for entry, place in zip(entries, places, strict=True)
        ]
        plan = plan_method(document, briefs, entries, library)
    if (first := entries[0].problem).sharing.is_total:
        plan.model = data.model(document, private.profiles, first.size)
    theirs = [warning for profile in private.profiles.values() for warning in profile.warnings]
    if absent := [entry.name for entry in entries if not entry.fields.flag("present", True)]:
        leave_out(plan, absent)
    plan.warnings[:0] = [*warnings, *document.warnings, *theirs]
    return plan if tabulate is None else TabulatedPlan(**vars(plan), tabulate=tabulate)
