"""The leader's questions about a fit, which every agent answers with sums over its own rows."""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..problems.design import Design
from ..problems.likelihoods import Binomial, Gaussian, Likelihood
from ..problems.problem import Problem
from ..problems.terms import DATA_TERMS, Absolute, LeastSquares, Logistic, Ridge, Term
from ..tree.waves import Task, Waves

KINDS = ("least-squares", "logistic", "poisson", "cox")


class Topic(enum.IntEnum):
    SLOPES = enum.auto()
    PATTERN_SLOPES = enum.auto()
    LEANINGS = enum.auto()
    TOTALS = enum.auto()
    DONE = enum.auto()


class Census(NamedTuple):
    kinds: list[str]
    is_plain: bool
    """Whether the data terms are the whole problem, with no penalty and no constraint."""


class Slopes(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


class Totals(NamedTuple):
    deviance: float
    constant: float
    rows: float


class Poll:
    """Every agent begins with `open`. Then the leader asks until it calls `close`, and the others `serve`."""

    def __init__(self, waves: Waves, problem: Problem, pause: Callable[[], Task[None]]) -> None:
        """`pause` lets a question go out before this agent sets to work on it."""
        self._waves, self._pause, self.size = waves, pause, problem.size
        self._terms = [_as_likelihood(term) for term in problem.terms if isinstance(term, DATA_TERMS)]
        self._is_plain = problem.region.is_everywhere and not any(map(_penalizes, problem.terms))
        self._patterns: list[Likelihood] | None = None

    def open(self) -> Task[Census]:
        """Of this agent's branch, and so at the leader of all."""
        own = [sum(term.kind == kind for term in self._terms) for kind in KINDS]
        self._tally = *counts, others = yield from self._summed([*own, int(not self._is_plain)])
        return Census([kind for kind, count in zip(KINDS, counts, strict=True) if count], not others)

    def serve(self) -> Task[Array | None]:
        """What the leader passed to `close`."""
        tally = self._tally
        while True:
            question = yield from self._waves.ask(tally)
            if question[0] == Topic.DONE:
                self.close(question[1])
                return None if question[1] is None else np.array(question[1])
            tally = yield from self._put(*question)

    def close(self, x: Array | None) -> None:
        self._waves.tell([Topic.DONE, x])

    def slopes(self, x: Array, basis: Array | None, of_pattern: bool = False) -> Task[Slopes]:
        """With a `basis`, the Hessian is in it. The gradient never is."""
        return Slopes(*(yield from self._put(Topic.PATTERN_SLOPES if of_pattern else Topic.SLOPES, x, basis)))

    def leanings(self, direction: Array) -> Task[list[float]]:
        """Over the rows: the sum of the gains, that of their squares, and that of the losses' squares."""
        return (yield from self._put(Topic.LEANINGS, direction))

    def totals(self, x: Array) -> Task[Totals]:
        return Totals(*(yield from self._put(Topic.TOTALS, x)))

    def _put(self, topic: int, x: Array, basis: Array | None = None) -> Task[list[Any]]:
        self._waves.tell([topic, x, basis])
        yield from self._pause()
        return (yield from self._summed(self._answer(topic, x, basis)))

    def _summed(self, own: list[Any]) -> Task[list[Any]]:
        return _added(own, (yield from self._waves.collect()))

    def _answer(self, topic: int, x: Array, basis: Array | None) -> list[Any]:
        terms = self._terms
        if topic == Topic.TOTALS:
            totals = [[term.deviance(x), term.constant(), term.weight * len(term.design)] for term in terms]
            return _added([0.0] * 3, totals)
        if topic == Topic.LEANINGS:
            leanings = (term.leanings(x) for term in terms)
            return _added([0.0] * 3, [[gain.sum(), gain @ gain, loss @ loss] for gain, loss in leanings])
        if topic == Topic.PATTERN_SLOPES:
            terms = self._patterns = self._patterns or [term.pattern() for term in terms]
        width = self.size if basis is None else basis.shape[1]
        parts = [[term.value(x), term.gradient(x), term.hessian(x, basis)] for term in terms]
        return _added([0.0, np.zeros(self.size), np.zeros((width, width))], parts)


def _added(first: list[Any], others: Sequence[Sequence[Any]]) -> list[Any]:
    return [sum(rest, own) for own, *rest in zip(first, *others, strict=True)]


def _as_likelihood(term: LeastSquares | Logistic | Likelihood) -> Likelihood:
    if isinstance(term, Likelihood):
        return term
    design, ones = Design.of(term.rows), np.ones(len(term.rows))
    if isinstance(term, Logistic):
        return Binomial(design, term.labels, ones, 0 * ones, term.weight)
    return Gaussian(design, term.targets, ones, 0 * ones, term.weight)


def _penalizes(term: Term) -> bool:
    return (
        bool(term.weights.any()) if isinstance(term, Ridge | Absolute) else not isinstance(term, DATA_TERMS)
    )
