"""Costs that come from tables of data, and what the sites must agree on: columns, levels and classes."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ..files.column import Coded
from ..files.table import fold
from ..protocols.arrays import Array
from ..protocols.setup.model import Model, Sample
from ..protocols.wire.control import Agreement, Profile
from .fields import Fields
from .tables.classes import Classes, Label
from .tables.columns import Header, Order
from .tables.data_set import DataSet, width_of
from .tables.levels import ByColumn, Levels, places_among
from .tables.records import DATA_KINDS, Records, read_records
from .tables.source import unnamed_columns
from .variables import Variables

__all__ = ["COMMON", "DATA_KINDS", "DataSet", "DataSets"]

COMMON = "[common]"
"""Stands for a site's name where the rows are no site's."""

_Layout = list[list[str] | None]
"""The levels of each feature in order, or None for a number."""


@dataclasses.dataclass
class _Fit:
    """What is known of the tables that one set of unknowns is fitted to."""

    has_intercept: bool | None
    order: Order = dataclasses.field(default_factory=Order)
    layout: _Layout | None = None


class DataSets:
    def __init__(
        self, is_draft: bool = False, levels: ByColumn | None = None, known: dict[str, Records] | None = None
    ) -> None:
        """In a draft, other sites may yet bring the second class, and more levels.

        `known` keeps the tables that have been read, by their place, from one reading to the next.
        """
        self._known = known
        self._is_draft = is_draft
        self.levels = levels or {}
        """Of the tables that are fitted by shared variables, over all sites."""
        self.samples: dict[str, list[Sample]] = {}
        self.columns_are_chosen = False
        self._classes, self._own_levels = Classes(), Levels()
        self._last_with_classes: Fields | None = None
        self._fits: dict[Hashable, _Fit] = {}
        self._previews: dict[str, Records] = {}

    def agreement(self, shares_columns: bool = True) -> Agreement:
        classes = tuple(sorted(self._classes.seen, key=lambda label: (isinstance(label, str), label)))
        columns = {key: fit.order.first for key, fit in self._fits.items()}
        named = {key: first.names for key, first in columns.items() if first and first.origin != "array"}
        levels, positive = self._own_levels.agreed() if self._is_draft else self.levels, self._classes.chosen
        if not shares_columns:
            shared = {key: names for key, names in named.items() if isinstance(key, str)}
            return Agreement(None, None, classes, shared, levels, positive)
        intercept = next((fit.has_intercept for fit in self._fits.values()), None)
        return Agreement(intercept, next(iter(named.values()), None), classes, {}, levels, positive)

    def adopt(self, other: Agreement, are_chosen: bool, where: Fields, variables: Variables) -> None:
        """Take in what is known of tables on other machines."""
        source = where.where.partition(": ")[2].rstrip(": ")
        if other.intercept is not None:
            fit = self._fit_of(variables, other.intercept, where)
            if other.columns is not None:
                names = fit.order.align(Header(source, "file", are_chosen, other.columns), where)
                levels = {column: self.levels.get(column, own) for column, own in other.levels.items()}
                layout = [levels.get(fold(name)) for name in names]
                self._settle_layout(fit, names, layout, where, variables)
        for key, columns in other.shared_columns.items():
            order = self._fits.setdefault(key, _Fit(None)).order
            order.align(Header(source, "file", are_chosen, columns), where)
        self._add_classes(other.classes, other.positive, where)

    def require_two_classes(self) -> None:
        if self._last_with_classes is not None and not self._is_draft:
            self._classes.require_two(self._last_with_classes.fail)

    def preview(self, entry: Fields, split: Fields | None) -> Records:
        """The records are kept until `read` asks for them."""
        records = self._previews[entry.where] = self._records(entry, split)
        return records

    def read(self, entry: Fields, variables: Variables, split: Fields | None = None) -> DataSet:
        """`split.by` groups the rows."""
        records = self._previews.pop(entry.where, None) or self._records(entry, split)
        has_intercept = entry.flag("intercept", records.kind != "cox")
        if has_intercept and records.kind == "cox":
            entry.fail("intercept", "a cox cost has none, as each site has a baseline hazard of its own")
        fit, self.columns_are_chosen = self._fit_of(variables, has_intercept, entry), records.are_chosen
        header = Header(records.source, records.origin, records.are_chosen, list(records.features))
        names = fit.order.align(header, entry)
        levels = self._levels_of(records, entry, variables)
        layout = [levels.get(name) for name in names]
        self._settle_layout(fit, names, layout, entry, variables)
        if records.classes is not None:
            labels = records.classes.among(records.is_used)
            self._add_classes(labels, records.positive, entry, records.rarest)
        rows = np.arange(len(records.is_used))
        by_name = dict(zip(names, layout, strict=True))
        return DataSet(records, by_name, has_intercept, variables, self._are_positive, rows)

    def _records(self, entry: Fields, split: Fields | None) -> Records:
        if self._known is None:
            return read_records(entry, split)
        if entry.where not in self._known:
            self._known[entry.where] = read_records(entry, split)
        return self._known[entry.where]

    def count(self, site: str, rows: DataSet, where: Fields) -> None:
        """These rows are that site's."""
        self.samples.setdefault(site, []).append(sample := rows.sample())
        if not sample.used:
            empty = [
                repr(name) for name, values in rows.records.features.items() if _is_empty(values, rows.rows)
            ]
            cause = f" It has no value at all in {', '.join(empty[:6])}." * bool(empty)
            where.warn("", f"every row of '{site}' is dropped, so it adds nothing to the fit.{cause}")
        elif rows.records.kind == "cox" and not np.nansum(rows.records.numbers["event"][rows.rows]):
            where.warn("", f"'{site}' has no event, so its stratum adds nothing to the fit.")

    def model(self, document: Fields, profiles: Mapping[str, Profile], size: int) -> Model | None:
        """Of a problem in which all agents hold all of x, once everything has been read."""
        fit = next(iter(self._fits.values()), None)
        if fit is None or self._is_draft:
            return None
        samples = self.samples | {name: profile.samples for name, profile in profiles.items()}
        every = [sample for own in samples.values() for sample in own]
        if every and not any(sample.used for sample in every):
            document.fail("", " ".join(["no site has a complete row.", *list(document.warnings)[:1]]))
        if len(kinds := sorted({sample.kind for sample in every})) > 1:
            document.warn("", f"The data terms mix {' and '.join(kinds)}, so there are no standard errors.")
        positive = self._classes.positive_name()
        if self._classes.hang_on_case:
            document.warn("", f"The positive class is {positive!r}, as capitals sort first. Set `positive`.")
        if (first := fit.order.first) is None or fit.layout is None:
            # All the data is in the sites' own files, as arrays.
            columns = unnamed_columns(size - bool(fit.has_intercept))
            return Model(columns, {}, bool(fit.has_intercept), positive, samples)
        levels = {name: each for name, each in zip(first.names, fit.layout, strict=True) if each is not None}
        for name in (name for name, each in levels.items() if len(each) == 1):
            document.warn("", f"Column {name!r} has only one level, so it has no coefficient.")
        return Model(first.names, levels, bool(fit.has_intercept), positive, samples)

    def _fit_of(self, variables: Variables, has_intercept: bool, entry: Fields) -> _Fit:
        fit = self._fits.setdefault(variables.identity, _Fit(has_intercept))
        if fit.has_intercept not in (None, has_intercept):
            entry.fail("intercept", "must be the same in every data term")
        fit.has_intercept = variables.has_intercept = has_intercept
        return fit

    def _levels_of(self, records: Records, entry: Fields, variables: Variables) -> dict[str, list[str]]:
        is_shared = isinstance(variables.identity, str) or not variables.names
        own, found = records.levels(), {}
        if is_shared:
            self._own_levels.add(own)
        for name, labels in own.items():
            if not (is_shared and fold(name) in self.levels):
                alone = Levels()
                alone.add({name: labels})
                (found[name],) = alone.agreed(lambda cause: entry.warn("categorical", cause)).values()
            elif -1 in places_among(found.setdefault(name, self.levels[fold(name)]), labels):
                entry.fail("categorical", f"column {name!r} has a level that it lacked when the run began")
        return found

    def _settle_layout(
        self, fit: _Fit, names: list[str], layout: _Layout, entry: Fields, variables: Variables
    ) -> None:
        """The features take the same places in x as those of the tables before."""
        for name, own, first in zip(names, layout, fit.layout or [], strict=False):
            if (own is None) != (first is None):
                entry.fail("categorical", f"column {name!r} must be categorical at every site, or at none")
            if own != first and not self._is_draft:
                entry.fail("categorical", f"column {name!r} must have the same name at every site")
        fit.layout = layout if fit.layout is None else fit.layout
        width = width_of(layout, bool(fit.has_intercept))
        if self._is_draft and any(each is not None for each in layout):
            variables.at_least(max(width, 1), entry, "data")
        elif not width:
            entry.fail("data", "it has no column to use as a feature")
        else:
            variables.claim(width, entry, "data")

    def _add_classes(
        self, labels: Sequence[Label], positive: Label | None, entry: Fields, hint: str = ""
    ) -> None:
        self._classes.choose(positive, entry.fail)
        if labels:
            self._last_with_classes = entry
            self._classes.add(labels, lambda key, cause: entry.fail(key, cause + hint))

    def _are_positive(self, labels: Sequence[Label]) -> Array:
        self.require_two_classes()
        return self._classes.are_positive(labels)


def _is_empty(values: Array | Coded[str], rows: np.ndarray) -> bool:
    return bool((values.codes[rows] < 0).all() if isinstance(values, Coded) else np.isnan(values[rows]).all())
