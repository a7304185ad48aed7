"""The agents of a scenario, from `[[agents]]`, `[split]` and `[common]`."""

from dataclasses import dataclass

import numpy as np

from ..protocols.arrays import Array
from ..protocols.model.problem import Problem
from .constraints import PendingRegion, intersect, read_constraints
from .costs import PendingTerm, read_cost
from .data import DATA_KINDS, DataSets
from .fields import Fields
from .variables import Variables

MOST_AGENTS = 100_000


@dataclass(frozen=True)
class Entry:
    """One agent as the scenario describes it. `fields` holds what only its method can read."""

    name: str
    problem: Problem
    step_seconds: float
    fields: Fields


@dataclass(frozen=True)
class _Draft:
    name: str
    fields: Fields
    terms: list[PendingTerm]
    constraints: list[PendingRegion]
    start: Array
    step_ms: float


def read_agents(document: Fields) -> list[Entry]:
    variables, data = Variables(), DataSets()
    drafts = _split(document, variables, data) if "split" in document else []
    drafts += [_listed(entry, document, variables, data) for entry in document.tables("agents")]
    if not drafts:
        document.fail("", "there are no agents; add [[agents]] entries or a [split] table")
    _require_distinct(document, [draft.name for draft in drafts])
    common = document.table("common")
    common.allow("cost", "constraints")
    shared_terms, shared_constraints = read_cost(common, variables, data), read_constraints(common, variables)
    if not variables.size:
        document.fail(
            "", "nothing says how many variables there are; give a cost, or an agent's start vector"
        )
    shares = [term(1 / len(drafts)) for term in shared_terms]
    return [
        Entry(
            draft.name,
            Problem(
                [term(1.0) for term in draft.terms] + shares,
                intersect(draft.constraints + shared_constraints, variables.size),
                variables.expand(draft.start),
            ),
            draft.step_ms / 1e3,
            draft.fields,
        )
        for draft in drafts
    ]


def _about(document: Fields, name: str) -> str:
    return f"{document.where}agent '{name}': "


def _listed(entry: Fields, document: Fields, variables: Variables, data: DataSets) -> _Draft:
    if "name" in entry:
        entry = entry.relabelled(_about(document, entry.text("name")))
    entry.allow("name", "cost", "constraints", "start", "state", "step_ms", "method")
    return _Draft(
        entry.text("name"),
        entry,
        read_cost(entry, variables, data),
        read_constraints(entry, variables),
        variables.vector(entry, "start", 0.0),
        entry.number("step_ms", 0.0),
    )


def _split(document: Fields, variables: Variables, data: DataSets) -> list[_Draft]:
    split = document.table("split")
    split.allow("cost", "agents", "by", "step_ms")
    if ("agents" in split) == ("by" in split):
        split.fail("", 'give either agents = N or by = "column"')
    if len(split.tables("cost")) != 1:
        split.fail("cost", "expected exactly one least-squares or logistic term")
    (entry,) = split.tables("cost")
    entry.choice("kind", DATA_KINDS)
    whole = data.read(entry, variables, split.text("by") if "by" in split else None)
    if whole.groups is None:
        count = split.whole("agents")
        if count > min(len(whole.rows), MOST_AGENTS):
            split.fail(
                "agents",
                f"is {count}, but the data has {len(whole.rows)} rows and the limit is {MOST_AGENTS:,}",
            )
        parts = {
            f"site{k}": rows for k, rows in enumerate(np.array_split(np.arange(len(whole.rows)), count), 1)
        }
    else:
        members: dict[str, list[int]] = {}
        for row, group in enumerate(whole.groups):
            members.setdefault(group, []).append(row)
        parts = {group: np.array(rows) for group, rows in members.items()}
    paces = np.atleast_1d(split.vector("step_ms", 0.0))
    if paces.min() < 0:
        split.fail("step_ms", "must be 0 or more")
    return [
        _Draft(
            name,
            Fields({}, _about(document, name), document.folder),
            [whole.take(rows).term],
            [],
            np.array(0.0),
            float(paces[index % len(paces)]),
        )
        for index, (name, rows) in enumerate(parts.items())
    ]


def _require_distinct(document: Fields, names: list[str]) -> None:
    if len(names) > MOST_AGENTS:
        document.fail("agents", f"there are {len(names):,}, and the limit is {MOST_AGENTS:,}")
    seen = set()
    for name in names:
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            document.fail("agents", f"the name {name[:100]!r} must be 1 to 100 printable characters")
        if name in seen:
            document.fail("agents", f"duplicate name: two agents are called '{name}'")
        seen.add(name)
