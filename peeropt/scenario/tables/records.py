"""The columns that a data term uses, read and checked. One message lists every one that is unusable."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...files.column import BOOLEANS, MISSING, Coded, Column
from ...files.frames import declared_categories
from ...files.notation import NUMBER, looks_like_data, spell
from ...protocols.arrays import Array
from ...protocols.errors import InputError
from ..fields import Fields
from .classes import Classes, Label, read_positive
from .identifiers import is_row_index, warn_of_identifiers
from .source import Origin, Source, open_source

_KEYS = ["kind", "data", "target", "features", "exclude", "categorical", "intercept", "missing"]
_KEYS += ["weights", "offset", "encoding", "sheet"]
_OWN_KEYS = {"least-squares": (), "logistic": ("positive",), "poisson": (), "cox": ("event", "positive")}
DATA_KINDS = tuple(_OWN_KEYS)
# No rate is e¹⁰⁰ times another. Such an offset is an exposure whose logarithm was not taken.
_LARGEST_LOG_OFFSET = 100.0
# Below this, the squares of a column and of its coefficient leave the range of a float.
_SMALLEST_COLUMN = 1e-100

Feature = Array | Coded[str]


@dataclass(frozen=True, kw_only=True)
class Records:
    """Every row of the table, with NaN or no code where a value is missing."""

    kind: str
    source: str
    origin: Origin
    features: dict[str, Feature]
    are_chosen: bool
    numbers: dict[str, Array]
    """By key: whichever it has of `target`, `event`, `weights` and `offset`. Classes are not here."""
    classes: Coded[Label] | None
    names: dict[str, str]
    """By key, where the key names a column."""
    positive: Label | None
    rarest: str
    """Where the rarest class is, for a message."""
    groups: Coded[str] | None
    is_used: np.ndarray

    def levels(self) -> dict[str, list[str]]:
        coded = {name: column for name, column in self.features.items() if isinstance(column, Coded)}
        return {name: column.among(self.is_used) for name, column in coded.items()}


def read_records(entry: Fields, split: Fields | None = None) -> Records:
    """`split.by` groups the rows. If it names a column, that is then no default feature."""
    kind = entry.text("kind")
    entry.allow(*_KEYS, *_OWN_KEYS[kind])
    drops = entry.choice("missing", ("refuse", "drop"), "refuse") == "drop"
    source, positive = open_source(entry, drops), read_positive(entry)
    keys = ["target", *["event"] * (kind == "cox"), *(key for key in ("weights", "offset") if key in entry)]
    roles = {key: source.column(entry, key) for key in keys}
    by = None if split is None else source.column(split, "by")
    names = {key: column.name for key, column in roles.items() if isinstance(entry.raw(key), str)}
    chosen, categorical = _choose_features(entry, source, names, None if by is None else by.name)

    reader = _Reader(len(source.table), drops)
    features: dict[str, Feature] = {}
    for name in chosen:
        column = source.table.column(name)
        with reader.attempt("data"):
            column.sheet.require_name(column.position)
            features[name] = reader.levels(column) if name in categorical else reader.feature(column)
    numbers, classes, rarest = {}, None, ""
    for key, column in roles.items():
        with reader.attempt("data" if key in names else key):
            if key == "target" and kind == "logistic":
                classes, rarest = reader.classes(column, positive)
            elif key == "event":
                numbers[key] = reader.events(column, positive)
            else:
                numbers[key] = reader.role(column, key, kind)
    groups = None
    if by is not None:
        with reader.attempt("data"):
            groups = reader.groups(by)
    reader.require_usable(entry)

    entry.hold("data", len(source.table) * len(features))
    if "features" not in entry and source.origin != "array":
        warn_of_identifiers(entry, features)
    if kind == "poisson" and (numbers["target"] % 1 > 0).any():
        entry.warn("target", "some counts are not whole. For rates, give the counts, and an `offset`.")
    return Records(
        kind=kind,
        source=str(source.table.path),
        origin=source.origin,
        features=features,
        are_chosen="features" in entry,
        numbers=numbers,
        classes=classes,
        names=names,
        positive=positive,
        rarest=rarest,
        groups=groups,
        is_used=reader.is_complete & (numbers.get("weights", 1.0) > 0),
    )


def _choose_features(
    entry: Fields, source: Source, roles: dict[str, str], by: str | None
) -> tuple[list[str], list[str]]:
    """The features, and those among them that are categorical."""
    listed, excluded, categorical = (
        source.names(entry, key) for key in ("features", "exclude", "categorical")
    )
    outcomes = {roles.get("target"), roles.get("event")}
    if outcomes & {*listed} or len(set(listed)) < len(listed):
        entry.fail("features", "a column is listed twice, or is the target")
    if len(outcomes) == 1 and None not in outcomes:
        entry.fail("event", "it is the same column as the target, which is the time")
    if "features" not in entry:
        taken = {*roles.values(), by or None}
        listed = [name for name in source.table.columns if name not in taken]
        if listed[:1] == [""] and source.table.column("").position == 0:
            del listed[0]
            if not is_row_index(source.table.column("")):
                entry.warn("data", "the first column has no name. It was taken for row names, and left out.")
    features = [name for name in listed if name not in excluded]
    for name in categorical:
        if name not in features and name not in excluded:
            entry.warn("categorical", f"{name!r} is no feature, so it is not expanded. Add it to `features`.")
    for name in declared_categories(entry.raw("data")):
        if name in features and name not in categorical:
            entry.warn("data", f"column {name!r} has a categorical type, but is not listed in `categorical`.")
    return features, categorical


class _Reader:
    """Reads columns one by one, and notes what is wrong with each, and which rows are complete."""

    def __init__(self, rows: int, drops: bool) -> None:
        self.is_complete, self._drops = np.ones(rows, bool), drops
        self._faults: list[tuple[str, str]] = []
        self._key = "data"

    @contextlib.contextmanager
    def attempt(self, key: str) -> Iterator[None]:
        self._key = key
        try:
            yield
        except InputError as error:
            self._faults.append((key, str(error)))

    def require_usable(self, entry: Fields) -> None:
        if len(self._faults) == 1:
            entry.fail(*self._faults[0])
        if self._faults:
            lines = [fault if key == "data" else f"{key}: {fault}" for key, fault in self._faults]
            entry.fail("data", "\n  - ".join(["the table cannot be used as it is:", *lines]))

    def feature(self, column: Column) -> Array:
        try:
            values = column.numbers()
        except InputError as error:
            labels = column.labels()
            self._note_gaps(column, labels.codes < 0, may_exclude=True)
            raise InputError(_fault_of_feature(column, labels, str(error))) from None
        self._note_gaps(column, np.isnan(values), may_exclude=True)
        if 0 < np.nanmax(np.abs(values), initial=0.0) < _SMALLEST_COLUMN:
            where = column.locate(int(np.nanargmax(np.abs(values))))
            raise InputError(f"{where}: this column's numbers are too small to square. Change its unit.")
        return values

    def levels(self, column: Column) -> Coded[str]:
        labels = column.labels()
        self._note_gaps(column, labels.codes < 0, may_exclude=True)
        return labels

    def groups(self, column: Column) -> Coded[str]:
        """Any text can be a site's name, NA too. A row with none could not be counted at any site."""
        labels = column.labels(missing={""})
        if (is_missing := labels.codes < 0).any():
            raise InputError(
                f"{column.locate(int(is_missing.argmax()))}: the site that `by` asks for is missing. "
                "Fill it in or remove the row."
            )
        return labels

    def role(self, column: Column, key: str, kind: str) -> Array:
        try:
            values = column.numbers()
        except InputError as error:
            other = ' For two classes, use kind = "logistic".' * (key == "target" and kind != "cox")
            raise InputError(f"{error} It is the `{key}`.{other}") from None
        self._note_gaps(column, np.isnan(values))
        refuse = functools.partial(_refuse_any, column, values)
        if key == "weights":
            refuse(values < 0, "is negative, which `weights` cannot be")
        elif key == "target" and kind != "least-squares":
            refuse(values < 0, f"is negative, which the `target` of a {kind} cost cannot be")
        elif key == "offset" and kind != "least-squares":
            refuse(np.abs(values) > _LARGEST_LOG_OFFSET, "is too large for an `offset`. Give its logarithm")
        return values

    def classes(self, column: Column, positive: Label | None) -> tuple[Coded[Label], str]:
        """With where the rarest one is."""
        texts = column.labels(MISSING - {positive})
        labels: list[Label] = list(texts.labels)
        is_given = texts.codes >= 0
        if labels and all(map(NUMBER.fullmatch, texts.labels)):
            by_code = np.zeros(len(labels))
            by_code[texts.codes[is_given]] = column.numbers()[is_given]
            labels = list(by_code.tolist())
        self._note_gaps(column, ~is_given, "If it is a class, name it in `positive`. Else set")
        rarest = ""
        if labels:
            row = int((texts.codes == texts.counts(is_given).argmin()).argmax())
            rarest = f". This table's rarest is in {column.locate(row)}."
        Classes().add(labels, _raising(rarest))
        return Coded(labels, texts.codes), rarest

    def events(self, column: Column, positive: Label | None) -> Array:
        """Each site has a stratum of its own, and so can tell its events without the others."""
        (labels, codes), rarest = self.classes(column, positive)
        known = Classes()
        known.add(labels, _raising(rarest))
        if positive is None and not known.are_binary:
            values = " and ".join(repr(spell(label)) for label in labels)
            raise InputError(
                f"{column.locate(int((codes >= 0).argmax()))}: `event` must be 1 or 0, but holds {values}. "
                "Name the value that marks an event in `positive`."
            )
        known.choose(1.0 if positive is None else positive, _raising(""))
        known.require_chosen(_raising(""), may_lack_one=True)
        return np.append(known.are_positive(labels), np.nan)[codes]

    def _note_gaps(
        self, column: Column, is_missing: np.ndarray, advice: str = "", may_exclude: bool = False
    ) -> None:
        self.is_complete &= ~is_missing
        if is_missing.any() and not self._drops:
            more = f", as in {count - 1:,} more of its rows" if (count := int(is_missing.sum())) > 1 else ""
            self._faults.append(
                (
                    self._key,
                    f"{column.locate(int(is_missing.argmax()))}: the value is missing{more}. "
                    f'{advice or "Set"} `missing = "drop"` to leave out incomplete rows'
                    + (", or list the column in `exclude`." if may_exclude else "."),
                )
            )


def _raising(ending: str) -> Callable[[str, str], None]:
    def fail(key: str, cause: str) -> None:
        raise InputError(cause + ending)

    return fail


def _refuse_any(column: Column, values: Array, is_wrong: np.ndarray, cause: str) -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(f"{column.locate(row)}: {values[row]:g} {cause}.")


def _fault_of_feature(column: Column, labels: Coded[str], fault: str) -> str:
    """`fault` is that of the first cell that is no number."""
    is_text = np.array([not (looks_like_data(text) or text.lower() in BOOLEANS) for text in labels.labels])
    counts = labels.counts(labels.codes >= 0)
    if 2 * counts[is_text].sum() < counts.sum():
        return f"{fault} Or list the column in `exclude`, or in `categorical` if these are codes."
    row = int(np.append(is_text, False)[labels.codes].argmax())
    found = f"{column.locate(row)}: {labels.labels[labels.codes[row]][:40]!r} is not a number."
    if len(counts) > 2 and counts.max() == 1:
        return f"{found} No value repeats, so list the column in `exclude`, or else in `categorical`."
    return f"{found} List the column in `categorical`, or in `exclude`."
