"""The two classes of a target, and which counts as 1. One site may hold only one of them."""

import numbers
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ...files.column import BOOLEANS
from ...files.notation import number_in, spell
from ...files.table import fold
from ...protocols.arrays import Array
from ..fields import Fields

Label = float | str
Fail = Callable[[str, str], None]
"""Raises an error, given a key and the cause."""


def read_positive(entry: Fields) -> Label | None:
    if "positive" not in entry:
        return None
    given = entry.raw("positive")
    if isinstance(given, bool | np.bool_):
        return str(given)
    return entry.real("positive") if isinstance(given, numbers.Real) else entry.text("positive").strip()


class Classes:
    def __init__(self) -> None:
        self.seen: dict[Label, None] = {}
        self.chosen: Label | None = None

    def add(self, labels: Iterable[Label], fail: Fail) -> None:
        self.seen |= dict.fromkeys(labels)
        if len(self._distinct()) > 2:
            values = sorted(spell(label) if isinstance(label, float) else repr(label) for label in self.seen)
            fail(
                "target", f"there must be two classes over all agents, but there are: {', '.join(values[:6])}"
            )

    def choose(self, positive: Label | None, fail: Fail) -> None:
        if positive is None:
            return
        if self.chosen is not None and _loose(self.chosen) != _loose(positive):
            fail("positive", f"is {spell(positive)!r} here, but {spell(self.chosen)!r} in another data term")
        self.chosen = positive

    def require_chosen(self, fail: Fail, may_lack_one: bool = False) -> None:
        if self._positive() is None and not (may_lack_one and len(self._distinct()) < 2):
            known = " and ".join(repr(spell(label)) for label in self.seen)
            fail("positive", f"`positive` is {spell(self.chosen or 0.0)!r}, but the classes are {known}")

    def require_two(self, fail: Fail) -> None:
        if len(self._distinct()) < 2:
            fail("target", "a logistic cost needs two classes, but all agents' rows have the same one")
        self.require_chosen(fail)

    @property
    def are_binary(self) -> bool:
        return self._distinct() <= {0.0, 1.0}

    @property
    def hang_on_case(self) -> bool:
        """Whether the other class would be the positive one if both were in small letters."""
        texts = sorted(label for label in self._distinct() if isinstance(label, str))
        return self.chosen is None and len(texts) == 2 and fold(texts[0]) > fold(texts[1])

    def positive_name(self) -> str | None:
        positive = self._positive()
        return next((spell(label) for label in self.seen if self._class_of(label) == positive), None)

    def are_positive(self, labels: Sequence[Label]) -> Array:
        positive = self._positive()
        return np.array([self._class_of(label) == positive for label in labels], float)

    def _positive(self) -> Label | None:
        """Unless one is chosen, the later one: of numbers the larger, and of texts by their code points."""
        distinct = self._distinct()
        if self.chosen is None:
            has_text = any(isinstance(label, str) for label in distinct)
            return max(distinct, key=spell, default=None) if has_text else max(distinct, default=None)
        if (exact := self._class_of(self.chosen)) in distinct:
            return exact
        alike = [label for label in distinct if _loose(label) == _loose(self.chosen)]
        return alike[0] if len(alike) == 1 else None

    def _distinct(self) -> set[Label]:
        exact = set(map(_exact, self.seen))
        return exact if len(exact) <= 2 else set(map(_loose, exact))

    def _class_of(self, label: Label) -> Label:
        """Two spellings are the two classes. Among more, letter case and stray spaces cannot matter."""
        return _exact(label) if len(set(map(_exact, self.seen))) <= 2 else _loose(label)


def _exact(label: Label) -> Label:
    """A number is the same class however it is written, and so is a boolean, as 1 or 0."""
    if isinstance(label, float):
        return label
    number = BOOLEANS.get(label.lower(), number_in(label))
    return label if number is None else number


def _loose(label: Label) -> Label:
    exact = _exact(label)
    return fold(exact) if isinstance(exact, str) else exact
