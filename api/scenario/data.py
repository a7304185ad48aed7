"""Costs that come from tables of data. Sites must agree on the order of columns and on the classes."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..files.table import Table, fold, read_table
from ..protocols.arrays import Array
from ..protocols.errors import InputError
from ..protocols.model.costs import LeastSquares, Logistic, Term
from .fields import Fields
from .variables import Variables

DATA_KINDS = ("least-squares", "logistic")

Label = float | str


class _Classes:
    """The target values of all logistic terms together, since one site may hold a single class."""

    def __init__(self) -> None:
        self._seen: set[Label] = set()
        self._entry: Fields | None = None

    def add(self, labels: set[Label], entry: Fields) -> None:
        self._seen |= labels
        self._entry = entry
        if len(self._seen) > 2 or len(set(map(type, self._seen))) > 1:
            values = ", ".join(sorted(f"{v:g}" if isinstance(v, float) else repr(v) for v in self._seen)[:6])
            entry.fail(
                "target", f"a logistic cost needs two classes over all agents, but there are: {values}"
            )

    def positive(self) -> Label:
        assert self._entry is not None
        if len(self._seen) < 2:
            self._entry.fail(
                "target", "a logistic cost needs two classes, but all agents' rows have the same one"
            )
        return max(self._seen)


@dataclass(frozen=True)
class DataSet:
    rows: Array
    targets: np.ndarray
    classes: _Classes | None
    groups: list[str] | None

    def take(self, indices: np.ndarray) -> "DataSet":
        return dataclasses.replace(self, rows=self.rows[indices], targets=self.targets[indices], groups=None)

    def term(self, share: float) -> Term:
        if self.classes is None:
            return LeastSquares(self.rows, self.targets, share)
        return Logistic(self.rows, np.where(self.targets == self.classes.positive(), 1.0, -1.0), share)


class DataSets:
    def __init__(self) -> None:
        self._classes = _Classes()
        self._first: dict[Variables, tuple[Table, list[str]]] = {}

    def read(self, entry: Fields, variables: Variables, by: str | None = None) -> DataSet:
        """`by` names a column that groups the rows, and so is no feature."""
        entry.allow("kind", "data", "target", "features", "intercept")
        path, wanted = entry.path("data"), entry.text("target")
        intercept, logistic = entry.flag("intercept", True), entry.text("kind") == "logistic"
        with entry.blame("data"):
            table = read_table(path)
            target, group = table.find(wanted), None if by is None else table.find(by)
        if variables in self._first and intercept != variables.has_intercept:
            entry.fail("intercept", "must be the same in every data term")
        features = self._features(entry, table, {target, group}, variables)
        if not features and not intercept:
            entry.fail("data", f"{path} has no column to use as a feature")
        variables.claim(len(features) + intercept, entry, "data")
        variables.has_intercept = intercept
        with entry.blame("data"):
            rows = np.ones((len(table), variables.size))
            rows[:, : len(features)] = table.numbers(features)
            groups = None if group is None else table.labels(group)
            targets = np.array(table.label_values(target)) if logistic else table.numbers([target]).ravel()
        if logistic:
            self._classes.add(set(np.unique(targets).tolist()), entry)
        return DataSet(rows, targets, self._classes if logistic else None, groups)

    def _features(
        self, entry: Fields, table: Table, others: set[str | None], variables: Variables
    ) -> list[str]:
        if "features" in entry:
            names = entry.texts("features")
            with entry.blame("features"):
                features = [table.find(name) for name in names]
                if table.find(entry.text("target")) in features or len(set(features)) < len(features):
                    raise InputError("a column is listed twice, or is the target")
        else:
            features = [column for column in table.columns if column not in others]
        first_table, first = self._first.setdefault(variables, (table, features))
        if sorted(map(fold, first)) == sorted(map(fold, features)):
            return [table.find(name) for name in first]
        if "features" not in entry:
            odd = ", ".join(f"'{name}'" for name in sorted({*map(fold, first)} ^ {*map(fold, features)})[:6])
            entry.fail(
                "data",
                f"{table.path} and {first_table.path} have different columns ({odd}). "
                "Give `features` to say which to use, in order.",
            )
        return features
