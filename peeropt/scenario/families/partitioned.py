"""min Σ fᵢ(xᵢ), where each agent has variables of its own, and shares some with others by name."""

import bisect
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import structs

from ...protocols.problems.problem import Problem
from ...protocols.problems.region import Region
from ...protocols.problems.sharing import Sharing
from ...protocols.problems.terms import Absolute, Ridge
from ...protocols.wire.control import Profile
from ..agents import (
    NAMED_KEYS,
    Entry,
    note_dense_parts,
    read_common,
    read_entries,
    read_named,
    require_distinct,
)
from ..constraints import intersect, read_constraints
from ..costs import Sources, read_cost
from ..fields import Fields, suggest
from ..holders import Holding, connect
from ..named import NamedVariables
from ..private_agents import PrivateAgents
from ..variables import MOST_WIDE_VARIABLES, Variables
from .base import Family, Reading


def _read(document: Fields, sources: Sources, private: PrivateAgents) -> Reading:
    if "power" in document:
        if private.profiles:
            document.fail("power", "the coordinator deals out the areas of a grid, so nodes take no --agent")
        from ...power.table import read_power

        return read_power(document, FAMILY.name)
    entries: list[Entry] = []
    known: dict[int, NamedVariables] = {}
    shared: list[Mapping[str, int]] = []
    for fields in read_entries(document, NAMED_KEYS):
        profile = private.profile(fields.text("name"), fields)
        if profile is None:
            entry, variables = read_named(fields, sources, FAMILY.name)
            known[len(entries)] = variables
        else:
            entry = _stand_in(fields, profile, sources, private.awaits(fields))
        entries.append(entry)
        shared.append(variables.shared if profile is None else profile.shared or {})
    require_distinct(document, [entry.name for entry in entries], required=True)

    spans = _numbered(entries, shared, is_complete=not private.is_draft or len(known) == len(entries))
    holdings = []
    for index, names in enumerate(shared):
        numbers = np.fromiter(itertools.chain.from_iterable(spans[name] for name in names), np.int64)
        places = known[index].places_of(list(names)) if index in known else np.arange(len(numbers))
        holdings.append(Holding(places, numbers))
    if private.is_draft and len(known) < len(entries):
        # Those yet to join may be the holders that connect the others.
        holdings = [Holding(places[:0], numbers[:0]) for places, numbers in holdings]
    firsts = [span.start for span in spans.values()]
    entries, arcs = connect(
        document,
        entries,
        holdings,
        lambda number: f"the shared variable '{list(spans)[bisect.bisect_right(firsts, number) - 1]}'",
    )
    return Reading(_with_common(read_common(document), entries, known, sources), arcs)


def _stand_in(fields: Fields, profile: Profile, sources: Sources, is_draft: bool) -> Entry:
    """Of an agent with a file of its own, the coordinator knows the shared variables. They stand for x."""
    own = fields.relabelled(f"{fields.where}its own file: ")
    if profile.shared is None and not is_draft:
        own.fail("variables", "this key is required")
    lengths = (profile.shared or {}).values()
    if min(lengths, default=1) < 1:
        own.fail("variables", "a length must be at least 1")
    variables = Variables(MOST_WIDE_VARIABLES)
    variables.claim(sum(lengths) or 1, own, "shared")
    sources.data.adopt(profile.agreement, profile.columns_are_chosen, own, variables)
    problem = Problem(
        FAMILY.name, [], Region.everywhere(variables.size), np.zeros(variables.size), Sharing.none()
    )
    return Entry(fields.text("name"), problem, fields.number("step_ms", 0.0) / 1e3, fields)


def _numbered(
    entries: Sequence[Entry], shared: Sequence[Mapping[str, int]], is_complete: bool
) -> dict[str, range]:
    """The numbers of each shared name's entries."""
    spans: dict[str, range] = {}
    holders: dict[str, list[Entry]] = {}
    count = 0
    for entry, lengths in zip(entries, shared, strict=True):
        for name, length in lengths.items():
            if name not in spans:
                spans[name], count = range(count, count + length), count + length
            holders.setdefault(name, []).append(entry)
            if length != len(spans[name]):
                entry.fields.fail(
                    "shared",
                    f"'{name}' has length {length} here, but {len(spans[name])} "
                    f"at agent '{holders[name][0].name}'",
                )
    for name, (first, *others) in holders.items():
        if is_complete and not others:
            theirs = [other for other in spans if any(holder is not first for holder in holders[other])]
            hint = f"; {suggest(name, theirs)}" if theirs else ""
            first.fields.fail("shared", f"no other agent shares '{name}'{hint}")
    return spans


def _with_common(
    common: Fields, entries: list[Entry], known: Mapping[int, NamedVariables], sources: Sources
) -> list[Entry]:
    """Each term goes to every agent that has the variables that it is `on`."""
    unused = {term.where: term for key in ("cost", "constraints") for term in common.tables(key)}
    if not unused:
        return entries
    for index, entry in enumerate(entries):
        if index not in known:
            common.fail("", f"it cannot apply to agent '{entry.name}', whose variables are in its own file")
        variables, problem = known[index], entry.problem
        own = common.keeping(("cost", "constraints"), variables.covers)
        terms = [term(1.0) for term in read_cost(own, variables, sources, ("l1", "l2"))]
        region = problem.region & intersect(read_constraints(own, variables), problem.size)
        note_dense_parts(own, variables)
        variables.settle(entry.fields)
        unused = {where: term for where, term in unused.items() if not variables.covers(term)}
        # A shared variable's cost counts once, however many hold it.
        holders = np.ones(problem.size)
        holders[problem.sharing.places] = problem.sharing.holders
        shares = [type(term)(term.weights / holders) for term in terms if isinstance(term, Ridge | Absolute)]
        problem = structs.replace(problem, terms=[*problem.terms, *shares], region=region)
        entries[index] = entry._replace(problem=problem, common_terms=len(shares))
    for term in unused.values():
        term.fail("on", "no agent has these variables")
    return entries


FAMILY: Family = Family(name="partitioned", tables=("graph", "power"), read=_read, survives_loss=False)
