"""A `Node`'s own part of the problem, whose numbers change."""

import copy
import os
from typing import Any, Self

import numpy as np

from ..node.store import SavedChanges
from ..protocols.errors import InputError
from ..protocols.matrices import is_sparse
from ..protocols.methods import METHODS
from ..protocols.methods.choice import Choice
from ..protocols.methods.interior_point import InteriorPoint
from ..protocols.problems.problem import Problem
from ..protocols.problems.region import Region
from ..protocols.setup.brief import Brief, Spans
from ..protocols.setup.survivors import needs_everyone
from ..protocols.wire.control import Assignment
from ..scenario.agent_file import AgentFile
from ..scenario.tables.records import Records
from .changes import Changes, changed, flattened, presence, require_same_shape, snapshot


class OwnPart:
    def __init__(self, file: AgentFile | None, keeps_changes: bool) -> None:
        self._tables = {} if file is None else snapshot(file.fields)
        self.file = None if file is None else file.with_values(self._tables)
        self.is_present = file is None or file.fields.flag("present", True)
        self.brief: Brief | None = None
        """Once the node has its assignment."""
        self._problem: Problem | None = None
        self.variables: Spans = {}
        self.has_new_start = False
        self.warnings: list[str] = []
        self._changes: dict[str, Any] = {}
        self._records: dict[str, Records] = {}
        self._keeps_changes = keeps_changes
        self.to_save: SavedChanges | None = None
        if self.file is not None:
            with np.errstate(all="ignore"):
                self._problem, self.variables = self.file.outline()

    @property
    def start(self) -> np.ndarray:
        return np.zeros(0) if self._problem is None else self._problem.start

    @property
    def region(self) -> Region:
        return Region.everywhere(0) if self._problem is None else self._problem.region

    def after(
        self, changes: Changes | None, assignment: Assignment | None, saved: SavedChanges | None
    ) -> Self:
        """Raises InputError, and stays as it is in any case. `saved` are those of an earlier process."""
        new, numbers, is_first = copy.copy(self), flattened(changes), self.brief is None
        if is_first and assignment is not None and saved is not None:
            numbers = saved.values | self._changes | numbers
        new._changes = self._changes | (_storable(numbers) if self._keeps_changes else {})
        new.to_save = None
        if self._keeps_changes and assignment is not None:
            new.to_save = SavedChanges(
                assignment.run, {k: v for k, v in new._changes.items() if v is not None}
            )
        new.warnings = [
            f"A restart would lose the change to {k}." for k, v in new._changes.items() if v is None
        ]
        if "present" in numbers:
            new.is_present = presence("present", numbers.pop("present"))
        if numbers and self.file is None:
            raise InputError(
                f"cannot change {next(iter(numbers))}: this node was given no `agent` of its own"
            )
        new._tables, made = changed(self._tables, numbers)
        new.has_new_start = any(change.part == "start" for change in made)
        new._records = {} if any(change.has_rows for change in made) else self._records
        if made or is_first:
            with np.errstate(all="ignore"):
                new._read(assignment)
        if (
            self._problem is not None
            and new._problem is not None
            and (self.brief is None) == (new.brief is None)
        ):
            require_same_shape(self._problem, new._problem, self._tables.get("name", ""))
        if new.brief is not None and not new.is_present and needs_everyone(new.brief):
            raise InputError("cannot change present: this problem has no meaning without one of its agents")
        return new

    def _read(self, assignment: Assignment | None) -> None:
        file = None if self.file is None else self.file.with_values(self._tables, self._records)
        if assignment is None:
            self._problem = None if file is None else file.outline()[0]
            return
        brief = assignment.brief if file is None else file.complete(assignment.brief, assignment.agreement)
        self.brief, self._problem, self.variables = brief, brief.problem, brief.variables
        method = METHODS.get(brief.method, InteriorPoint)
        if method is not InteriorPoint and (cause := Choice([brief]).objection(method)):
            raise InputError(f"'{method.name}' could not solve the problem after this change, as {cause}")


def _storable(changes: dict[str, Any]) -> dict[str, Any]:
    """None for what a state folder cannot hold: a data frame."""
    stored: dict[str, Any] = {}
    for path, value in changes.items():
        if isinstance(value, str | os.PathLike):
            stored[path] = os.fspath(value)
        elif is_sparse(value):
            stored[path] = value.copy()
        elif isinstance(value, dict) or hasattr(value, "columns"):
            stored[path] = None
        else:
            try:
                array = np.array(value)
            except ValueError:
                array = np.array(None)
            is_numeric = array.dtype.kind in "biuf"
            stored[path] = (array if array.ndim else array.item()) if is_numeric else None
    return stored
