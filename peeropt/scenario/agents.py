"""What the families have in common in reading `[[agents]]`, `[split]` and `[common]`."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..protocols.arrays import Array
from ..protocols.matrices import Matrix, compressed
from ..protocols.problems.problem import Problem
from ..protocols.problems.sharing import Coupling, Sharing
from ..protocols.problems.terms import Term
from ..protocols.problems.wide import MOST_DENSE
from ..protocols.setup.brief import Spans
from ..protocols.wire.control import Profile
from .constraints import PendingRegion, intersect, read_constraints
from .costs import PendingTerm, Sources, read_cost
from .data import DATA_KINDS, DataSet, DataSets
from .fields import Fields
from .named import NamedVariables
from .names import objection_to
from .private_agents import PrivateAgents, admit
from .variables import Variables

_SPARSE_KINDS = ("quadratic", "l2", "l1", "casadi", "box", "equality", "inequality")
MOST_AGENTS = 100_000
AGENT_KEYS = (
    "name",
    "cost",
    "constraints",
    "parameters",
    "start",
    "state",
    "step_ms",
    "method",
    "guard",
    "present",
)
NAMED_KEYS = (*AGENT_KEYS, "variables", "shared")


class Entry(NamedTuple):
    """One agent as the scenario describes it. `fields` holds what only its method can read."""

    name: str
    problem: Problem
    step_seconds: float
    fields: Fields
    common_terms: int = 0
    variables: Mapping[str, range] = MappingProxyType({})


def spans_of(entry: Entry) -> Spans:
    return {name: (span.start, span.stop) for name, span in entry.variables.items()}


class PendingAgent(NamedTuple):
    name: str
    fields: Fields
    terms: list[PendingTerm]
    constraints: list[PendingRegion]
    start: Array
    step_ms: float

    def finish(
        self,
        kind: str,
        sharing: Sharing,
        variables: Variables,
        terms: list[Term],
        constraints: list[PendingRegion],
        coupling: Coupling | None,
    ) -> Entry:
        region = intersect(self.constraints + constraints, variables.size)
        own = [term(1.0) for term in self.terms]
        problem = Problem(kind, own + terms, region, variables.expand(self.start), sharing, coupling)
        return Entry(
            self.name, problem, self.step_ms / 1e3, self.fields, len(terms) if sharing.is_total else 0
        )


def read_uses(entry: Fields, variables: Variables) -> Matrix:
    uses = entry.rows("uses")
    variables.claim(uses.shape[1], entry, "uses")
    return compressed(uses) if variables.size > MOST_DENSE else uses


def read_alone(entry: Fields, variables: Variables, sources: Sources) -> tuple[Entry, int]:
    """One agent's own file, which names no family, and the number of variables that it fixes, if any."""
    uses = read_uses(entry, variables) if "uses" in entry else None
    draft, size = read_listed(entry, variables, sources, PrivateAgents()), variables.size
    note_dense_parts(entry, variables)
    variables.at_least(1, entry, "")
    variables.settle(entry)
    coupling = None if uses is None else Coupling(uses, np.zeros(0), False)
    sharing = Sharing.total() if coupling is None else Sharing.none()
    return draft.finish("", sharing, variables, [], [], coupling), size


def read_named(entry: Fields, sources: Sources, kind: str) -> tuple[Entry, NamedVariables]:
    """An agent with named variables, which has yet to learn who else holds the shared ones."""
    variables = NamedVariables(entry)
    draft = read_listed(entry, variables, sources, PrivateAgents())
    note_dense_parts(entry, variables)
    variables.settle(entry)
    entry.hold("", working_numbers(variables.size))
    found = draft.finish(kind, Sharing.none(), variables, [], [], None)
    return found._replace(variables=variables.spans), variables


def note_dense_parts(owner: Fields, variables: Variables) -> None:
    for entry in [*owner.tables("cost"), *owner.tables("constraints")]:
        if entry.text("kind") not in _SPARSE_KINDS:
            variables.needs_dense(entry)


def working_numbers(size: int) -> int:
    """Beyond the dense limit an agent works with a few dozen vectors, and no square matrix."""
    return size * (size if size <= MOST_DENSE else 40)


def about(document: Fields, name: str) -> str:
    return f"{document.where}agent '{name}': "


def read_common(document: Fields) -> Fields:
    common = document.table("common")
    common.allow("cost", "constraints", "parameters")
    return common


def read_entries(document: Fields, keys: tuple[str, ...]) -> list[Fields]:
    listed = document.raw("agents", [])
    if isinstance(listed, list | tuple) and len(listed) > MOST_AGENTS:
        document.fail("agents", f"there are {len(listed):,}, and the limit is {MOST_AGENTS:,}")
    entries = [
        entry.relabelled(about(document, entry.text("name"))) if "name" in entry else entry
        for entry in document.tables("agents")
    ]
    for entry in entries:
        if "variables" in entry and "variables" not in keys and "power" not in document:
            entry.fail("variables", 'named variables need kind = "partitioned" at the top of the scenario')
        entry.allow(*keys)
    return entries


def read_listed(
    entry: Fields, variables: Variables, sources: Sources, private: PrivateAgents
) -> PendingAgent:
    name, profile = entry.text("name"), private.profile(entry.text("name"), entry)
    terms = [] if profile else read_cost(entry, variables, sources)
    constraints = [] if profile else read_constraints(entry, variables)
    draft = PendingAgent(
        name, entry, terms, constraints, variables.start(entry), entry.number("step_ms", 0.0)
    )
    return with_own_file(draft, profile, variables, sources)


def with_own_file(
    draft: PendingAgent, profile: Profile | None, variables: Variables, sources: Sources
) -> PendingAgent:
    """An agent's own file replaces whatever cost and constraints the scenario gives it."""
    if profile is None:
        return draft
    admit(profile, draft.fields, variables, sources.data)
    return draft._replace(terms=[], constraints=[])


def split_rows(split: Fields, variables: Variables, data: DataSets) -> dict[str, DataSet]:
    """Each site's name and rows."""
    split.allow("cost", "agents", "by", "step_ms")
    if ("agents" in split) == ("by" in split):
        split.fail("", 'give either agents = N or by = "column"')
    if len(split.tables("cost")) != 1:
        split.fail("cost", "expected exactly one least-squares, logistic, poisson or cox term")
    (entry,) = split.tables("cost")
    entry.choice("kind", DATA_KINDS)
    whole = data.read(entry, variables, split if "by" in split else None)
    if (groups := whole.records.groups) is None:
        count, rows = split.whole("agents"), len(whole.rows)
        if count > min(rows, MOST_AGENTS):
            split.fail("agents", f"is {count}, but the data has {rows} rows and the limit is {MOST_AGENTS:,}")
        parts = {f"site{k}": part for k, part in enumerate(np.array_split(np.arange(rows), count), 1)}
    else:
        members = np.split(np.argsort(groups.codes, kind="stable"), np.cumsum(groups.counts(whole.rows))[:-1])
        parts = dict(sorted(zip(groups.labels, members, strict=True), key=lambda pair: pair[1][0]))
    sites = {name: whole.take(part) for name, part in parts.items()}
    for name, site in sites.items():
        data.count(name, site, split)
    return sites


def read_paces(table: Fields, count: int) -> list[float]:
    """`step_ms` for agents that have no entry: one number, or a list that repeats."""
    paces = np.atleast_1d(table.vector("step_ms", 0.0))
    if paces.min() < 0:
        table.fail("step_ms", "must be 0 or more")
    return [float(pace) for pace in np.resize(paces, count)]


def require_distinct(document: Fields, names: list[str], required: bool = False) -> None:
    if required and not names:
        document.fail("", "there are no agents; add [[agents]] entries")
    if len(names) > MOST_AGENTS:
        document.fail("agents", f"there are {len(names):,}, and the limit is {MOST_AGENTS:,}")
    seen = set()
    for name in names:
        if objection := objection_to(name):
            document.fail("agents", objection)
        if name in seen:
            document.fail("agents", f"duplicate name: two agents are called '{name}'")
        seen.add(name)


def declared_agents(document: Fields) -> int:
    """The least number that a scenario can have, at a glance. Its faults are left to the reader."""
    listed = document.raw("agents", [])
    counts = [len(listed) if isinstance(listed, list) else 0]
    for name, key in (("split", "agents"), ("blocks", "agents"), ("power", "areas")):
        if isinstance(table := document.raw(name, {}), dict) and isinstance(table.get(key), int):
            counts.append(table[key])
    return max(counts) if max(counts) <= MOST_AGENTS else 0
