"""A scenario whose numbers change, as a `Network` holds it."""

import copy
from typing import Self

import numpy as np
from msgspec import structs

from ..protocols.errors import InputError
from ..protocols.methods.interior_point import InteriorPoint
from ..protocols.problems.centring import has_data
from ..protocols.setup.brief import Brief
from ..protocols.setup.roster import live_briefs
from ..protocols.setup.survivors import needs_everyone
from ..scenario import Scenario
from ..scenario.agents import AGENT_KEYS, NAMED_KEYS, about, read_alone, read_named
from ..scenario.constraints import intersect, read_constraints
from ..scenario.costs import Sources
from ..scenario.data import DATA_KINDS, DataSets
from ..scenario.fields import Fields, suggest
from ..scenario.named import NamedVariables
from ..scenario.private_agents import PrivateAgents
from ..scenario.reader import read_scenario
from ..scenario.tables.records import Records
from ..scenario.variables import MOST_WIDE_VARIABLES, Variables
from .changes import Changes, changed, flattened, presence, require_same_shape, snapshot


class LiveScenario:
    def __init__(self, scenario: Scenario) -> None:
        self._document, self.library, self.plan = scenario._document, scenario._library, scenario._plan
        self._tables = snapshot(self._document)
        briefs, self.reason = live_briefs(self.plan)
        self.briefs = {brief.name: brief for brief in briefs}
        """Of the whole roster. One that a change leaves alone stays the same object."""
        self.absent = frozenset(self.plan.absent)
        self.new_starts = frozenset[str]()
        """The agents that have taken part in no sample since a start was changed."""
        self._records: dict[str, Records] = {}
        """The tables of data as they were read, so that only a change reads one again."""
        if any(has_data(brief.problem) for brief in briefs):
            with np.errstate(all="ignore"):
                self._read_all()

    def after(self, changes: Changes | None) -> Self:
        """Raises InputError, and stays as it is in any case."""
        new, numbers = copy.copy(self), {}
        for path, value in flattened(changes).items():
            if path.startswith("agents.") and path.endswith(".present"):
                name = self._named(path)
                new.absent = new.absent - {name} if presence(path, value) else new.absent | {name}
            else:
                numbers[path] = value
        new._tables, made = changed(self._tables, numbers)
        if any(change.part == "start" for change in made):
            new.new_starts = frozenset(self.briefs)
        # Only the tables of `[split]` and `[common]` lie outside the agents' entries.
        owners = (new._entry(change.agent) or change.part for change in made if change.has_rows)
        stale = tuple(self._document.where + each if isinstance(each, str) else each.where for each in owners)
        new._records = {where: rows for where, rows in self._records.items() if not where.startswith(stale)}
        entries = [new._entry(index) for index in {change.agent for change in made}]
        parts = {change.part for change in made}
        with np.errstate(all="ignore"):
            if all(map(self._stands_alone, entries)):
                new.briefs = self.briefs | {e.text("name"): self._read_alone(e, parts) for e in entries if e}
            else:
                new._read_all()
        for name, brief in new.briefs.items():
            if brief is not self.briefs[name]:
                require_same_shape(self.briefs[name].problem, brief.problem, name)
        return new

    def _named(self, path: str) -> str:
        name, names = path[len("agents.") : -len(".present")], list(self.briefs)
        if name not in names and name.isdecimal() and int(name) < len(names):
            name = names[int(name)]
        if name not in names:
            raise InputError(f"cannot change {path}: there is no such agent; {suggest(name, names)}")
        if needs_everyone(self.briefs[name]):
            raise InputError(f"cannot change {path}: this problem has no meaning without one of its agents")
        return name

    def _entry(self, index: int | None) -> Fields | None:
        if index is None:
            return None
        listed = self._tables["agents"]
        values = listed[index] if isinstance(listed, list) else listed
        return Fields(values, about(self._document, values["name"]), self._document.folder)

    def _stands_alone(self, entry: Fields | None) -> bool:
        """Whether nothing but the entry goes into its brief, and nothing else depends on its numbers."""
        if entry is None or "common" in self._tables:
            return False
        brief = self.briefs[entry.text("name")]
        has_rows = any(term.text("kind") in DATA_KINDS for term in entry.tables("cost"))
        return brief.method == InteriorPoint.name and not (has_rows or needs_everyone(brief))

    def _read_alone(self, entry: Fields, parts: set[str]) -> Brief:
        brief, sources = self.briefs[entry.text("name")], Sources(DataSets(), self.library)
        old = brief.problem
        entry.allow(
            *NAMED_KEYS if "variables" in entry else (*AGENT_KEYS, *["uses"] * (old.coupling is not None))
        )
        if "variables" in entry and parts == {"constraints"}:
            # As in most control loops, where only a measurement is new.
            region = intersect(read_constraints(entry, NamedVariables(entry)), old.size)
            return structs.replace(brief, problem=structs.replace(old, region=region))
        if "variables" in entry:
            read = read_named(entry, sources, old.kind)[0]
        else:
            variables = Variables(MOST_WIDE_VARIABLES)
            variables.claim(old.size, self._document.relabelled(": the scenario"), "")
            read = read_alone(entry, variables, sources)[0]
        coupling = old.coupling and structs.replace(
            old.coupling, uses=(read.problem.coupling or old.coupling).uses
        )
        problem = structs.replace(read.problem, kind=old.kind, sharing=old.sharing, coupling=coupling)
        return structs.replace(brief, problem=problem, step_seconds=read.step_seconds)

    def _read_all(self) -> None:
        first, document = next(iter(self.briefs.values())), self._document.afresh(self._tables)
        model, data = self.plan.model, DataSets(known=self._records)
        self.plan = read_scenario(document, self.library, data, PrivateAgents())
        if model is not None and self.plan.model is not None and model.names != self.plan.model.names:
            raise InputError(
                f"the coefficients must stay {', '.join(model.names)}, in this order, but would become "
                f"{', '.join(self.plan.model.names)}. Give `features`, and rows of every level."
            )
        briefs, self.reason = live_briefs(self.plan)
        if [(b.name, b.place.tells) for b in briefs] != [(n, b.place.tells) for n, b in self.briefs.items()]:
            raise InputError("this change would alter the agents or their links, which a live network keeps")
        self.briefs = {brief.name: structs.replace(brief, graph=first.graph) for brief in briefs}
