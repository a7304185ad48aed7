"""A scenario as a separate coordinator holds it, before it knows which nodes bring their own files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..protocols.methods.base import Plan
from ..protocols.problems.terms import Custom
from ..protocols.wire.control import Agreement, Profile
from . import open_document
from .code import Library
from .data import DataSets
from .private_agents import PrivateAgents
from .reader import read_scenario


class Draft:
    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self._document = open_document(path, overrides)
        self.plan = read_scenario(
            self._document, Library(), DataSets(is_draft=True), PrivateAgents(is_draft=True)
        )
        self.names = [brief.name for brief in self.plan.briefs]
        self.roster = [brief.name for brief in self.plan.roster] or self.names
        """With the agents that are absent."""

    def finish(self, profiles: Mapping[str, Profile]) -> tuple[Plan, Agreement]:
        data = DataSets()
        plan = read_scenario(self._document, Library(), data, PrivateAgents(profiles))
        data.require_two_classes()
        for brief in plan.roster or plan.briefs:
            if any(isinstance(term, Custom) for term in brief.problem.terms):
                self._document.fail(
                    f"agent '{brief.name}'",
                    "a node runs no code from the coordinator, "
                    "so a python or casadi term belongs in its --agent file",
                )
        return plan, data.agreement(shares_columns=plan.briefs[0].problem.sharing.is_total)
