"""One site's rows, which become a term once the classes and the length of x are settled."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...files.column import Coded
from ...files.notation import spell
from ...protocols.arrays import Array, Indices
from ...protocols.problems.cox import Cox
from ...protocols.problems.design import Design
from ...protocols.problems.likelihoods import Binomial, Gaussian, Poisson
from ...protocols.problems.terms import LeastSquares, Logistic, Term
from ...protocols.setup.model import Sample
from ..variables import Variables
from .classes import Label
from .levels import places_among
from .records import Feature, Records


def width_of(levels: Sequence[Sequence[str] | None], has_intercept: bool) -> int:
    return sum(1 if each is None else max(len(each) - 1, 0) for each in levels) + has_intercept


def design_of(
    features: Sequence[Feature], levels: Sequence[Sequence[str] | None], has_intercept: bool, rows: Indices
) -> Design:
    """The rows must be complete, and have none but these `levels`. A feature with None is a number."""
    size, start = width_of(levels, has_intercept), 0
    numbers = np.ones((len(rows), levels.count(None) + has_intercept))
    places: list[int] = []
    codes = []
    for feature, known in zip(features, levels, strict=True):
        if isinstance(feature, Coded):
            ranks = np.array(places_among(known or [], feature.labels), np.int64)
            codes.append(np.where(ranks > 0, start + ranks - 1, size)[feature.codes[rows]])
        else:
            numbers[:, len(places)] = feature[rows]
            places.append(start)
        start += width_of([known], False)
    places += [start] * has_intercept
    coded = np.array(codes, np.int64).reshape(len(codes), len(rows))
    return Design(numbers, np.array(places, np.int64), coded, size)


@dataclass(frozen=True)
class DataSet:
    records: Records
    levels: Mapping[str, list[str] | None]
    """Of each feature, in the order of x."""
    has_intercept: bool
    variables: Variables
    are_positive: Callable[[Sequence[Label]], Array]
    rows: Indices
    """The site's own, incomplete ones included."""

    def take(self, indices: np.ndarray) -> "DataSet":
        return dataclasses.replace(self, rows=self.rows[indices])

    def sample(self) -> Sample:
        records, used = self.records, int(self.records.is_used[self.rows].sum())
        event = (
            spell(1.0 if records.positive is None else records.positive) if records.kind == "cox" else None
        )
        target, offset = records.names.get("target"), records.names.get("offset")
        return Sample(records.kind, target, offset, event, used, len(self.rows) - used)

    def term(self, share: float) -> Term:
        records, rows = self.records, self.rows[self.records.is_used[self.rows]]
        features = [records.features[name] for name in self.levels]
        design = design_of(features, list(self.levels.values()), self.has_intercept, rows)
        if design.size < self.variables.size:
            # In a draft, x may already have room for the levels that other sites will bring.
            design = design.widened(np.arange(design.size), self.variables.size)
        numbers = {key: values[rows] for key, values in records.numbers.items()}
        if records.classes is not None:
            numbers["target"] = 2 * self.are_positive(records.classes.labels)[records.classes.codes[rows]] - 1
        targets = numbers["target"]
        if records.kind in _PLAIN and len(numbers) == 1 and len(design.places) == design.size:
            return _PLAIN[records.kind](design.numbers, targets, share)
        weights, offsets = (
            numbers.get("weights", np.ones(len(rows))),
            numbers.get("offset", np.zeros(len(rows))),
        )
        if records.kind == "cox":
            return Cox.of(design, targets, numbers["event"], weights, offsets, share)
        return _GENERAL[records.kind](design, targets, weights, offsets, share)


# Stored runs know a problem by its terms, so a fit that needs nothing more keeps to these two.
_PLAIN: dict[str, Callable[..., Term]] = {"least-squares": LeastSquares, "logistic": Logistic}
_GENERAL: dict[str, Callable[..., Term]] = {term.kind: term for term in (Gaussian, Binomial, Poisson)}
