"""Scenarios: read, checked, and turned into one brief per agent."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .code import Library
from .data import DataSets
from .document import read_document
from .fields import Fields
from .overrides import apply
from .private_agents import PrivateAgents
from .reader import read_scenario


class Scenario:
    """A checked problem with its graph and settings, ready to solve.

    The keywords are the top-level keys of a scenario file, with dicts for its tables.
    NumPy arrays may stand wherever a file has numbers.
    """

    def __init__(self, **tables: Any) -> None:
        self._read(Fields(tables, "scenario: ", Path()))

    def _read(self, document: Fields) -> None:
        self._document, self._library = document, Library()
        self._plan = read_scenario(document, self._library, DataSets(), PrivateAgents())
        self._briefs = self._plan.briefs

    @property
    def names(self) -> list[str]:
        """The names of the agents that are present, in order."""
        return [brief.name for brief in self._briefs]

    def __repr__(self) -> str:
        return f"<Scenario of {len(self._briefs)} agents, method {self._briefs[0].method}>"


def require_scenario(given: object) -> None:
    if not isinstance(given, Scenario):
        raise TypeError(f"expected a Scenario, such as peeropt.load(path) gives, not {type(given).__name__}")


def open_document(path: Path, overrides: Mapping[str, Any]) -> Fields:
    document = read_document(path)
    for key, value in overrides.items():
        apply(document, key, value)
    return Fields(document, f"{path}: ", path.parent)


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario file. `overrides` work like `--set`, as in `{"run.timing": "lockstep"}`."""
    scenario = Scenario.__new__(Scenario)
    scenario._read(open_document(Path(path), overrides or {}))
    return scenario
