"""An agent's own file, which is read on its machine and never leaves it."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from msgspec import structs

from ..protocols.methods.features import demands
from ..protocols.problems.problem import Problem
from ..protocols.setup.brief import Brief, FaultSettings, Place, RunSettings, Spans
from ..protocols.wire.control import Agreement, Profile
from .agents import AGENT_KEYS, NAMED_KEYS, Entry, about, read_alone, read_named, spans_of
from .code import Library
from .costs import Sources
from .data import DataSets
from .document import read_document, require_known_format
from .fields import Fields
from .method import equip_alone, load_own_method
from .tables.records import Records
from .variables import MOST_WIDE_VARIABLES, Variables

_ALONE = Place(0, {}, {}, [], [], None, [], 1, True, 0, 0.0, 1.0)


class AgentFile:
    def __init__(self, source: Path | Mapping[str, Any], name: str) -> None:
        """`source` is the file, or its table."""
        if isinstance(source, Path):
            values, whole = read_document(source), Fields({}, f"{source}: ", source.parent)
        else:
            values, whole = dict(source), Fields({}, "node: ", Path())
        require_known_format(whole.afresh(values), "agent files")
        values.pop("format", None)
        # A whole [[agents]] entry, pasted with its heading, is just as clear.
        if (
            set(values) == {"agents"}
            and isinstance(values["agents"], list)
            and len(values["agents"]) == 1
            and isinstance(values["agents"][0], dict)
        ):
            values = values["agents"][0]
        self.fields = Fields({"name": name} | values, about(whole, name), whole.folder)
        self._is_named = "variables" in values or "shared" in values
        self.fields.allow(*NAMED_KEYS if self._is_named else (*AGENT_KEYS, "uses", "variables"))
        if self.fields.text("name") != name:
            self.fields.fail("name", f"the file is for '{self.fields.text('name')}', but --name is '{name}'")
        self.library = Library()
        self.records: dict[str, Records] | None = None
        """If it is to be read many times: its tables of data, as far as they have been."""
        load_own_method(self.fields.table("method"), self.library)
        data = DataSets(is_draft=True)
        with np.errstate(all="ignore"):
            entry, profile = self._outline(Sources(data, Library()))
            brief = Brief(name, entry.problem, _ALONE, "auto", {}, {}, 0.0, RunSettings(), FaultSettings())
            features = sum(feature.value for feature in demands([brief]))
        self.warnings = list(self.fields.warnings)
        profile = structs.replace(profile, columns_are_chosen=data.columns_are_chosen, features=features)
        # A warning may name a column, and those of a partitioned problem's private tables stay here.
        told = {} if self._is_named else {"samples": data.samples.get(name, []), "warnings": self.warnings}
        self.profile = structs.replace(profile, **told)

    def with_values(self, values: Mapping[str, Any], records: dict[str, Records] | None = None) -> Self:
        """The same agent with other numbers, which are not read yet."""
        other = copy.copy(self)
        other.fields, other.records = self.fields.afresh(values), records
        return other

    def outline(self) -> tuple[Problem, Spans]:
        """As far as it is known without the scenario."""
        entry = self._outline(Sources(DataSets(is_draft=True), Library()))[0]
        return entry.problem, spans_of(entry)

    def _outline(self, sources: Sources) -> tuple[Entry, Profile]:
        if self._is_named:
            entry, named = read_named(self.fields, sources, "")
            return entry, Profile(agreement=sources.data.agreement(shares_columns=False), shared=named.shared)
        entry, size = read_alone(self.fields, Variables(MOST_WIDE_VARIABLES), sources)
        resources = 0 if entry.problem.coupling is None else entry.problem.coupling.uses.shape[0]
        return entry, Profile(size, entry.problem.size, sources.data.agreement(), resources=resources)

    def complete(self, brief: Brief, agreement: Agreement) -> Brief:
        """Read the file again, now that the size of x, the order of columns and the classes are agreed."""
        variables, data = (
            Variables(MOST_WIDE_VARIABLES),
            DataSets(levels=agreement.levels, known=self.records),
        )
        scenario = Fields({}, ": the scenario", Path())
        variables.claim(brief.problem.size, scenario, "")
        data.adopt(agreement, False, scenario, variables)
        if self._is_named:
            entry, problem = self._in_place_of(brief.problem, Sources(data, self.library))
        else:
            entry, problem = self._added_to(brief.problem, variables, Sources(data, self.library))
        pace = entry.step_seconds if "step_ms" in self.fields else brief.step_seconds
        brief = structs.replace(brief, problem=problem, step_seconds=pace, variables=spans_of(entry))
        return equip_alone(brief, self.fields, self.library)

    def _in_place_of(self, given: Problem, sources: Sources) -> tuple[Entry, Problem]:
        """The coordinator's x for this agent is its shared variables alone."""
        entry, named = read_named(self.fields, sources, given.kind)
        places = named.places_of(list(named.shared))
        if len(places) != len(given.sharing.places):
            self.fields.fail("shared", "these are not the variables that the run began with")
        sharing = structs.replace(given.sharing, places=places[given.sharing.places])
        return entry, structs.replace(entry.problem, sharing=sharing)

    def _added_to(self, given: Problem, variables: Variables, sources: Sources) -> tuple[Entry, Problem]:
        entry = read_alone(self.fields, variables, sources)[0]
        own = entry.problem
        if (own.coupling is None) != (given.coupling is None):
            self.fields.fail("", f"this file does not suit a scenario of kind '{given.kind}' (see `uses`)")
        problem = structs.replace(
            given,
            terms=own.terms + given.terms,
            region=own.region & given.region,
            start=own.start if "start" in self.fields else given.start,
        )
        if own.coupling is not None and given.coupling is not None:
            problem = structs.replace(
                problem, coupling=structs.replace(given.coupling, uses=own.coupling.uses)
            )
        return entry, problem
