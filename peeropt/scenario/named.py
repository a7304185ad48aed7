"""An x that is made of named variables, and the parts of it that `on` picks."""

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from .fields import Fields, suggest
from .names import objection_to
from .variables import MOST_WIDE_VARIABLES, Variables


class NamedVariables(Variables):
    def __init__(self, entry: Fields) -> None:
        """From an agent's `variables` and `shared`."""
        super().__init__(MOST_WIDE_VARIABLES)
        entry.raw("variables")
        table = entry.table("variables")
        for name in table:
            if objection := objection_to(name):
                table.fail("", objection)
        lengths = {name: table.whole(name) for name in table}
        if not lengths:
            table.fail("", "give at least one name and its length, as in { u = 3 }")
        self.claim(sum(lengths.values()), entry, "variables")
        ends = itertools.accumulate(lengths.values())
        self.spans = {name: range(end - lengths[name], end) for name, end in zip(lengths, ends, strict=True)}
        self.shared = {name: lengths[name] for name in self._listed(entry, "shared")}
        self.names = {"x": range(self.size)} | self.spans
        self._parts: dict[tuple[str, ...], _Part] = {}

    @property
    def identity(self) -> Hashable:
        return self.identity_of(list(self.spans)) or self

    def identity_of(self, names: Sequence[str]) -> str | None:
        return "\n".join(names) if all(name in self.shared for name in names) else None

    def places_of(self, names: Sequence[str]) -> np.ndarray:
        return np.fromiter(itertools.chain.from_iterable(self.spans[name] for name in names), np.int64)

    def on(self, entry: Fields) -> Variables:
        names = tuple(self._listed(entry, "on"))
        if "on" in entry and not names:
            entry.fail("on", "give at least one name")
        if not names or names == tuple(self.spans):
            return self
        if names not in self._parts:
            self._parts[names] = _Part(self, names)
        return self._parts[names]

    def covers(self, entry: Fields) -> bool:
        """Whether it has all the variables that a term is `on`."""
        given = entry.each("on")
        return all(given.text(label) in self.spans for label in given)

    def intercepts(self) -> list[int]:
        ends = [self.spans[names[-1]][-1] for names, part in self._parts.items() if part.has_intercept]
        return super().intercepts() + ends

    def start(self, entry: Fields) -> np.ndarray:
        """It may also be a table by name."""
        if not isinstance(entry.raw("start", 0.0), Mapping):
            return super().start(entry)
        table, start = entry.table("start"), np.zeros(self.size)
        table.allow(*self.spans)
        for name in table:
            start[self.spans[name]] = _Part(self, [name]).vector(table, name)
        return start

    def _listed(self, entry: Fields, key: str) -> list[str]:
        given = entry.each(key)
        names = [given.text(label) for label in given]
        for name in names:
            if name not in self.spans:
                entry.fail(key, f"the agent has no variable '{name}'; {suggest(name, self.spans)}")
        if len(set(names)) < len(names):
            entry.fail(key, f"'{next(name for name in names if names.count(name) > 1)}' is listed twice")
        return names


class _Part(Variables):
    def __init__(self, whole: NamedVariables, names: Sequence[str]) -> None:
        super().__init__(MOST_WIDE_VARIABLES)
        self.places = places = whole.places_of(names)
        self.size, self._source = len(places), ", ".join(f"'{name}'" for name in names[:8])
        self.names = {"x": places.tolist()} | {name: whole.spans[name] for name in names}
        self._whole, self._identity = whole, whole.identity_of(names)

    @property
    def identity(self) -> Hashable:
        return self._identity or self

    def intercepts(self) -> list[int]:
        assert self.places is not None
        return np.flatnonzero(np.isin(self.places, self._whole.intercepts())).tolist()
