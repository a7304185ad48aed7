"""Columns of data whose mean dwarfs their spread, such as time stamps, centred against the intercept.

Beside the intercept such a column is all but a repeat, and A'A loses what tells the two apart. With
u[k] = x[k] + shift'x for the intercept k, the same problem in u has centred columns. Scaling them is left
to equilibration and to ADMM's penalty, which do not depend on units.
"""

from typing import NamedTuple

import numpy as np
from msgspec import structs

from ..arrays import Array
from ..matrices import dense
from .cox import Cox
from .design import Design
from .likelihoods import Likelihood
from .problem import Problem
from .terms import DATA_TERMS, Absolute, LeastSquares, Logistic, Quadratic, Ridge, Term

OFF_CENTRE = 30.0
"""A mean of so many standard deviations costs three digits. Columns nearer to zero are left as they are."""


class Centring(NamedTuple):
    intercept: int
    shift: Array

    def centred(self, x: Array) -> Array:
        return self._moved(x, 1.0)

    def restored(self, u: Array) -> Array:
        return self._moved(u, -1.0)

    def applied(self, problem: Problem) -> Problem:
        terms = list(map(self._term, problem.terms))
        region = structs.replace(problem.region, rows=self._rows(dense(problem.region.rows)))
        coupling = problem.coupling and structs.replace(
            problem.coupling, uses=self._rows(dense(problem.coupling.uses))
        )
        return structs.replace(
            problem, terms=terms, region=region, coupling=coupling, start=self.centred(problem.start)
        )

    def _moved(self, x: Array, sign: float) -> Array:
        moved = x.copy()
        moved[self.intercept] += sign * self.shift @ x
        return moved

    def _term(self, term: Term) -> Term:
        if isinstance(term, LeastSquares | Logistic):
            return structs.replace(term, rows=self._rows(term.rows))
        if not isinstance(term, Likelihood):
            return term
        design = term.design
        if self.intercept not in design.places or np.delete(self.shift, design.places).any():
            # Another term holds as numbers what this one has as codes.
            return term.with_design(Design.of(self._rows(term.rows)))
        numbers = (
            design.numbers - design.numbers[:, design.places == self.intercept] * self.shift[design.places]
        )
        return term.with_design(structs.replace(design, numbers=numbers))

    def _rows(self, rows: Array) -> Array:
        centred: Array = rows - rows[:, [self.intercept]] * self.shift
        return centred


def has_data(problem: Problem) -> bool:
    return any(isinstance(term, DATA_TERMS) for term in problem.terms)


def column_sums(problem: Problem, about: Array) -> Array:
    """The count of each column of the data, and its sum and sum of squares about these values.

    Coded columns count as 0, so that they are never moved and can stay coded. A Cox term centres itself.
    """
    sums = np.zeros((3, problem.size))
    for term in problem.terms:
        if isinstance(term, DATA_TERMS) and not isinstance(term, Cox):
            design = term.design if isinstance(term, Likelihood) else Design.of(term.rows)
            gaps = design.numbers - about[design.places] if about.any() else design.numbers
            own = len(design) * np.array([np.ones(problem.size), -about, about**2])
            own[1:, design.places] = gaps.sum(axis=0), np.einsum("ij,ij->j", gaps, gaps)
            sums += own
    return sums


def tied(problem: Problem) -> Array:
    """The variables that cannot serve as the intercept, since more than data and linear rows read them."""
    region = problem.region
    found = np.isfinite(region.lower) | np.isfinite(region.upper) | bool(region.balls or region.curves)
    for term in problem.terms:
        found = found | _reads(term)
    return np.asarray(found, float)


def _reads(term: Term) -> np.ndarray | bool:
    if isinstance(term, Ridge | Absolute):
        return np.asarray(term.weights != 0)
    if isinstance(term, Quadratic):
        return np.asarray((term.q != 0) | (term.Q is not None and abs(term.Q).sum(axis=0) > 0))
    return isinstance(term, Cox) or not isinstance(term, DATA_TERMS)
