"""A whole scenario, from its tables to the agents' briefs."""

from typing import Any

import numpy as np
from msgspec import structs

from ..coordinator.topology import assign_places
from ..protocols.brief import Brief
from ..protocols.methods import METHODS
from ..protocols.methods.base import Method
from .agents import Entry, read_agents
from .fields import Fields
from .graph import read_graph
from .settings import read_faults, read_run

FORMAT = 1
_SETTINGS = sorted({key for method in METHODS.values() for key in method.settings})


def read_scenario(document: Fields) -> tuple[list[Brief], list[str]]:
    """The briefs, and any warnings about them."""
    if document.whole("format", FORMAT) > FORMAT:
        document.fail("format", f"this release reads scenarios up to format {FORMAT}; upgrade peeropt")
    document.choice("kind", ["consensus"], "consensus")
    document.allow("format", "kind", "graph", "method", "run", "faults", "agents", "common", "split")
    run, faults, table = (
        read_run(document.table("run")),
        read_faults(document.table("faults")),
        document.table("method"),
    )
    table.allow("name", *_SETTINGS)
    wanted = table.choice("name", ["auto", *METHODS], "auto")
    with np.errstate(all="ignore"):
        entries = read_agents(document)
        names = [entry.name for entry in entries]
        places = assign_places(names, read_graph(document.table("graph"), names))
        bare = [
            Brief(entry.name, entry.problem, place, wanted, {}, {}, entry.step_seconds, run, faults)
            for entry, place in zip(entries, places, strict=True)
        ]
        method = _choose(table, wanted, bare)
        settings = _settings(table, method, method.settings)
        briefs = [_equip(brief, entry, method, settings) for brief, entry in zip(bare, entries, strict=True)]
        if mistake := method.mistake(briefs):
            document.fail("", mistake)
    return briefs, []


def _choose(table: Fields, wanted: str, briefs: list[Brief]) -> type[Method[Any]]:
    objection = None if wanted == "auto" else METHODS[wanted].objection(briefs)
    if wanted != "auto" and objection is None:
        return METHODS[wanted]
    able = next((method for method in METHODS.values() if method.objection(briefs) is None), None)
    if able is None:
        table.fail(
            "name", f"no method can solve this scenario: {next(iter(METHODS.values())).objection(briefs)}"
        )
    if objection is not None:
        table.fail("name", f"'{wanted}' cannot solve this scenario, as {objection}. '{able.name}' can.")
    return able


def _settings(table: Fields, method: type[Method[Any]], allowed: tuple[str, ...]) -> dict[str, float]:
    keys = [key for key in table if key != "name"]
    for key in keys:
        if key not in allowed:
            table.fail(
                key, f"'{method.name}' has no such setting here; it takes {', '.join(allowed) or 'none'}"
            )
    return {key: table.number(key, positive=True) for key in keys if not _is_auto(table.raw(key))}


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _equip(brief: Brief, entry: Entry, method: type[Method[Any]], settings: dict[str, float]) -> Brief:
    own, state = entry.fields.table("method"), entry.fields.table("state")
    own.allow(*_SETTINGS)
    for letter in state:
        if letter not in method.letters:
            state.fail(
                letter, f"'{method.name}' has no such state; it has {', '.join(method.letters) or 'none'}"
            )
    return structs.replace(
        brief,
        method=method.name,
        settings=settings | _settings(own, method, method.own_settings),
        state={letter: np.atleast_1d(state.vector(letter)) for letter in state},
    )
