"""A first look at the tables with categorical columns. The length of x depends on the levels of them all."""

from collections.abc import Iterator, Mapping
from typing import Any

from .agents import NAMED_KEYS, about
from .data import DATA_KINDS, DataSets
from .fields import Fields
from .named import NamedVariables
from .private_agents import PrivateAgents
from .tables.levels import Levels


def survey_levels(document: Fields, family: str, data: DataSets, private: PrivateAgents) -> None:
    """Only the tables that are fitted by shared variables have levels in common."""
    if family not in ("consensus", "partitioned"):
        return
    levels = Levels()
    for owner, split in _owners(document, private):
        for entry in owner.tables("cost"):
            if _expands(entry) and (family == "consensus" or _is_on_shared(owner, entry)):
                levels.add(data.preview(entry.without("on"), split).levels())
    for profile in private.profiles.values():
        levels.add(profile.agreement.levels)
    data.levels = levels.agreed(lambda cause: document.warn("", cause))


def _owners(document: Fields, private: PrivateAgents) -> Iterator[tuple[Fields, Fields | None]]:
    """Each table that has such a cost, and the `[split]` whose `by` applies to it."""
    if _may_expand(document.raw("split", {})):
        split = document.table("split")
        yield split, split if "by" in split else None
    listed = document.raw("agents", [])
    if any(map(_may_expand, listed if isinstance(listed, list | tuple) else [listed])):
        for entry in document.tables("agents"):
            if entry.text("name") not in private.profiles:
                yield entry.relabelled(about(document, entry.text("name"))), None
    if _may_expand(document.raw("common", {})):
        yield document.table("common"), None


def _may_expand(owner: Any) -> bool:
    """It looks at the tables as given, so that a scenario with no categorical column is spared the survey."""
    cost = owner.get("cost") if isinstance(owner, Mapping) else None
    terms = cost if isinstance(cost, list | tuple) else [cost]
    return any(isinstance(term, Mapping) and "categorical" in term for term in terms)


def _expands(entry: Fields) -> bool:
    return "categorical" in entry and entry.text("kind") in DATA_KINDS


def _is_on_shared(owner: Fields, entry: Fields) -> bool:
    owner.allow(*NAMED_KEYS)
    return isinstance(NamedVariables(owner).on(entry).identity, str)
