"""An agent's cost: the sum of its terms."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import LARGE, NOISE, Array, absolute, add, largest, norm, ratio
from ..matrices import Matrix, from_entries, is_positive, plus
from .blocks import BlockRows
from .cox import Cox
from .custom import Code, ProximalFunction, SmoothFunction, look_up
from .design import Design
from .formula import parse
from .likelihoods import Binomial, Gaussian, Likelihood, Poisson
from .models import Model
from .power import PowerFlow, PowerFlowModel
from .terms import (
    DATA_TERMS,
    Absolute,
    Constant,
    Custom,
    Expression,
    LeastSquares,
    Logistic,
    Quadratic,
    Ridge,
    SparseQuadratic,
    Symbolic,
    Term,
)

NUDGE = 1e-3
"""How far a start is moved off the origin, if that may be a saddle."""

_DataTerm = LeastSquares | Logistic | Gaussian | Binomial | Poisson | Cox
_Differentiable = Quadratic | SparseQuadratic | Ridge | _DataTerm | Expression | SmoothFunction | Constant


class Cost:
    """A sum of terms. Gradients and Hessians cover its smooth terms, and values all but the proximal ones."""

    def __init__(self, terms: list[Term], size: int, code: Code) -> None:
        self.size = size
        self.kinks: Array | None = None
        """The weights of |x[k]|."""
        self.proximal: list[ProximalFunction] = []
        self.models: list[Model] = []
        """Neither the values nor the derivatives below cover these."""
        self._smooth: list[_Differentiable] = []
        for term in terms:
            if isinstance(term, Absolute):
                self.kinks = add(self.kinks, term.weights)
            elif isinstance(term, BlockRows):
                continue
            elif isinstance(term, PowerFlow):
                self.models.append(PowerFlowModel(term, size))
            elif isinstance(term, Symbolic):
                self.models.append(look_up(code, term.key).model(term, size))
            elif not isinstance(term, Custom):
                self._smooth.append(term)
            elif term.is_smooth:
                self._smooth.append(SmoothFunction(look_up(code, term.key), term.weight))
            else:
                self.proximal.append(ProximalFunction(look_up(code, term.key), term.weight))
        self._column_lengths: dict[int, Array] = {}
        self._varying = [term for term in self._smooth if not term.is_quadratic]
        self._general = [term for term in self._varying if not isinstance(term, Logistic | Binomial)]
        self._formulas = [term for term in self._general if isinstance(term, Expression)]
        self.is_quadratic = not self._varying
        self.has_other_nonlinear_terms = len(self._varying) > len(self._formulas)
        """Other than formulas."""
        self.is_general = bool(self._general)
        """Whether nothing is known of its curvature beforehand."""
        self.has_matrices = any(
            isinstance(term, Quadratic | Expression | SmoothFunction) for term in self._smooth
        )

    @functools.cached_property
    def fixed_hessian(self) -> Array | None:
        return _hessian([term for term in self._smooth if term.is_quadratic], np.zeros(self.size))

    def value(self, x: Array) -> float:
        smooth = self.smooth_value(x)
        return smooth if self.kinks is None else smooth + float(self.kinks @ np.abs(x))

    def smooth_value(self, x: Array) -> float:
        return sum((term.value(x) for term in self._smooth), 0.0)

    def forces(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Each smooth term's gradient, and its size if nothing within the term cancelled."""
        for term in self._smooth:
            gradient = term.gradient(x)
            if isinstance(term, Expression):
                yield gradient, abs(term.weight) * parse(term.text).gradient_size(x)
            elif isinstance(term, DATA_TERMS):
                yield gradient, self._data_pull(term, x)
            else:
                yield gradient, np.abs(gradient)

    def _data_pull(self, term: _DataTerm, x: Array) -> Array:
        """By Cauchy and Schwarz, a bound on the sum of the rows' pulls."""
        if id(term) not in self._column_lengths:
            design = term.design if isinstance(term, Likelihood) else Design.of(term.rows)
            self._column_lengths[id(term)] = design.lengths()
        return self._column_lengths[id(term)] * (abs(term.weight) * norm(term.misfits(x)))

    def fixed_curvature(self, as_sparse: bool) -> Matrix:
        """`fixed_hessian`, but sparse where the terms allow it."""
        terms = [term for term in self._smooth if term.is_quadratic]
        is_dense = not as_sparse or any(isinstance(term, LeastSquares | Gaussian) for term in terms)
        return self.fixed_hessian if is_dense else _sparse_hessian(terms, np.zeros(self.size))

    def varying_curvature(self, x: Array, as_sparse: bool) -> Matrix:
        return _sparse_hessian(self._varying, x) if as_sparse else self.varying_hessian(x)

    def gradient(self, x: Array) -> Array:
        total = None
        for term in self._smooth:
            gradient = term.gradient(x)
            total = gradient if total is None else total + gradient
        return np.zeros(self.size) if total is None else total

    def formula_forces(self, x: Array) -> Array:
        """The size of the slopes within its formulas, whose rounding remains where they cancel."""
        return sum(
            (abs(term.weight) * parse(term.text).gradient_size(x) for term in self._formulas),
            np.zeros(self.size),
        )

    def underflows(self, x: Array) -> bool:
        """Whether a formula's curvature is too slight at x to be told from none."""
        return any(parse(term.text).underflows(x) for term in self._formulas)

    def varying_hessian(self, x: Array) -> Array | None:
        return _hessian(self._varying, x)

    def hessian(self, x: Array) -> Array:
        total = add(self.fixed_hessian, self.varying_hessian(x))
        return np.zeros((self.size, self.size)) if total is None else total

    def reference_gradient(self, start: Array) -> Array:
        """The gradient at the origin, but at the start for terms that may have no value there."""
        origin = np.zeros(self.size)
        return sum(
            (term.gradient(start if self._is_general(term) else origin) for term in self._smooth), origin
        )

    def most_varying_hessian(self, start: Array) -> Array | None:
        """Curved wherever the varying terms can be. A logistic term is most curved at the origin."""
        total = _hessian([term for term in self._varying if not self._is_general(term)], np.zeros(self.size))
        if not self._general:
            return total
        found = (_hessian(self._general, point) for point in around(start, (0.1, 0.1)))
        samples = [absolute(sample) for sample in found if sample is not None and np.isfinite(sample).all()]
        sizes = [float(np.abs(sample).max()) for sample in samples]
        # The samples only say which directions are curved. How much is for the nearest one to say.
        first = next((size for size in sizes if size), 0.0)
        for sample, size in zip(samples, sizes, strict=True):
            total = add(total, sample / (size or 1.0) * (first / len(samples)))
        return total

    def _is_general(self, term: object) -> bool:
        return any(term is general for general in self._general)


def _hessian(terms: Sequence[_Differentiable], x: Array) -> Array | None:
    total = None
    for term in terms:
        total = add(total, term.hessian(x))
    return total


def _sparse_hessian(terms: Sequence[_Differentiable], x: Array) -> Matrix:
    total, every, shape = None, np.arange(len(x)), (len(x), len(x))
    for term in terms:
        if isinstance(term, Ridge):
            part = from_entries(every, every, term.weights, shape, True)
        elif isinstance(term, SparseQuadratic):
            part = from_entries(every, every, term.diagonal, shape, True)
            part = part if term.values is None else part + term.off_diagonal()
        elif isinstance(term, Expression):
            rows, columns, values = parse(term.text).hessian_entries(x)
            part = from_entries(rows, columns, term.weight * values, shape, True)
        else:
            part = term.Q if isinstance(term, Quadratic) else term.hessian(x)
        total = plus(total, part)
    return total


def around(start: Array, reaches: tuple[float, ...]) -> list[Array]:
    """The start, and fixed but irregular points near it."""
    waves = (np.cos(2.4 * (turn + 1) * np.arange(1, len(start) + 1) + turn) for turn in range(len(reaches)))
    return [start] + [
        start + reach * (1 + np.abs(start)) * wave for reach, wave in zip(reaches, waves, strict=True)
    ]


def distance_to_bend(cost: Cost, start: Array) -> float:
    """How far downhill the slope changes, if that is far sooner than the curvature at the start foretells."""
    gradient = cost.gradient(start)
    slope, reach = norm(gradient), 1 + norm(start)
    if not (0 < slope < np.inf and reach < np.inf):
        return 0.0
    downhill = -gradient / slope

    def has_bent(distance: float) -> bool:
        # The user's code may have no value that far away.
        with contextlib.suppress(Exception):
            return not norm(cost.gradient(start + distance * downhill) - gradient) < slope / 4
        return True

    near, far = 1e-9 * reach, min(ratio(slope, 100 * norm(cost.hessian(start) @ downhill)), 1e12 * reach)
    if far <= near or not has_bent(far):
        return 0.0
    while far > 2 * near:
        middle = near * (far / near) ** 0.5
        near, far = (near, middle) if has_bent(middle) else (middle, far)
    return far


def seems_convex(terms: list[Term], start: Array) -> bool:
    """Exact for all but formulas, which are sampled. The user's own code is taken to be convex."""
    if not any(
        isinstance(term, Expression | SparseQuadratic) or getattr(term, "Q", None) is not None
        for term in terms
    ):
        return True
    known = [
        term
        for term in terms
        if isinstance(term, Quadratic | SparseQuadratic | Ridge | LeastSquares | Gaussian | Expression)
    ]
    cost, is_large = Cost(list(known), len(start), {}), len(start) > LARGE
    points = around(start, (0.1, -0.3, 0.5, -0.5, 1, -1, 1, -1, 2, -2, 5, -5)) if cost.is_general else [start]
    fixed = cost.fixed_curvature(is_large)
    for x in points:
        hessian = plus(fixed, cost.varying_curvature(x, is_large))
        slope = largest(sum(size for _, size in cost.forces(x)) / (1 + np.abs(x)))
        if (
            hessian is not None
            and math.isfinite(slope + abs(hessian).max())
            and not is_positive(hessian, slope)
        ):
            return False
    return True


def is_curved(terms: list[Term]) -> bool:
    """Whether each variable has curvature of its own, as far as quadratic terms show. Others count
    as curved."""
    diagonal: Array | float = 0.0
    for term in terms:
        if isinstance(term, Quadratic):
            diagonal = diagonal + (0.0 if term.Q is None else term.Q.diagonal())
        elif isinstance(term, Ridge | SparseQuadratic):
            diagonal = diagonal + (term.weights if isinstance(term, Ridge) else term.diagonal)
        elif not isinstance(term, Absolute | Constant):
            return True
    return bool(np.min(diagonal) > NOISE * np.max(diagonal))
