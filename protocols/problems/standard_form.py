"""An agent's problem, whatever its family, brought into the one form.

variables: its x, copies of other agents' variables, those that only pass through it, and a t ≥ |x[k]| for
each l1 weight. rows: bounds, linear rows, those of t, balls, formulas, the rows of models, the coupling.
"""

import numpy as np

from ..arrays import Array, is_semidefinite
from ..matrices import (
    Matrix,
    compressed,
    dense,
    from_entries,
    is_sparse,
    plus,
    scaled,
    stacked,
    widened,
    with_values,
)
from .blocks import block_rows
from .costs import Cost
from .form import Form, Point, Sides, Values
from .formula import Formula, parse
from .problem import Estimate, Problem
from .region import Multipliers, formula_of
from .terms import Expression

# Up to this many numbers in the Newton matrix's columns, SciPy's overhead outweighs what sparsity saves.
_MOST_DENSE = 30_000


class StandardForm(Form):
    def __init__(self, problem: Problem, cost: Cost, variables: int, agents: int) -> None:
        """`variables` counts all but the t. The `agents` take equal shares of a coupling's total."""
        self.problem, self._cost, region, own = problem, cost, problem.region, problem.size
        self._own = own
        self._kinked = np.zeros(0, np.int64) if cost.kinks is None else np.flatnonzero(cost.kinks)
        self._lifted = variables + np.arange(len(self._kinked))
        self.size = size = variables + len(self._kinked)
        self._slope = np.zeros(size)
        if cost.kinks is not None:
            self._slope[self._lifted] = cost.kinks[self._kinked]
        self._formulas = [formula_of(curve) for curve in region.curves]
        self._box, self._linear = Sides(region.lower, region.upper), Sides(region.row_lower, region.row_upper)
        self._bent = self._bent_sides()
        coupling = problem.coupling
        self.bounds, self.coupled = len(self._box), 0 if coupling is None else len(coupling.total)
        kinds = [self._box.is_inequality, self._linear.is_inequality, np.ones(2 * len(self._kinked), bool)]
        kinds += [self._bent.is_inequality, np.full(self.coupled, coupling is not None and coupling.is_limit)]
        self._parts = np.cumsum([len(kind) for kind in kinds])[:-1]
        self.is_inequality = np.concatenate(kinds)
        self.is_sparse = size * (size + len(self.is_inequality)) > _MOST_DENSE
        self._straight, self._uses = (
            self._straight_rows(),
            self._fitted(np.zeros((0, own)) if coupling is None else coupling.uses),
        )
        self._total = np.zeros(0) if coupling is None else coupling.total / agents
        self._offsets = np.concatenate([self._box.bound, self._linear.bound, np.zeros(2 * len(self._kinked))])
        self._jacobian = None if len(self._bent) else stacked([self._straight, self._uses])
        self._places: Matrix = None
        self.convex_rows = np.ones(len(self.is_inequality), bool)
        self.convex_rows[self._parts[2] : self._parts[3]] = self._convex_bends()[self._bent.index]
        self.is_quadratic = (
            cost.is_quadratic
            and not (region.balls or region.curves)
            and all(model.is_quadratic for model in cost.models)
        )
        self.has_curved_rows = len(self._bent) > 0
        self._block = block_rows(problem.terms)
        self._fixed = plus(self._square(cost.fixed_curvature(self.is_sparse)), self._block_hessian())
        self._given = np.zeros((2, size))
        """A subgradient of the proximal terms, and the size to hold it against."""

    def heights(self, x: Array) -> tuple[float, Array]:
        own, region = x[: self._own], self.problem.region
        cost, bent = self._cost.smooth_value(own) + float(self._slope @ x), []
        if self._block is not None:
            cost += 0.5 * float(x @ (self._fixed @ x)) + float(self._block.r @ own)
        bent.append([0.5 * (float((own - b.center) @ (own - b.center)) - b.radius**2) for b in region.balls])
        bent.append([formula.value(own) for formula in self._formulas])
        for model in self._cost.models:
            value, rows = model.values(own)
            cost += value
            bent.append(rows)  # type: ignore[arg-type]
        straight, usage = self._straight @ x - self._offsets, self._uses @ x - self._total
        return cost, np.concatenate([straight, self._bent.rows(np.concatenate(bent)), usage])

    def values(self, x: Array) -> Values:
        own, count = x[: self._own], self._own
        gradient, size = self._slope + self._given[0], self._slope + self._given[1]
        for part, part_size in self._cost.forces(own):
            gradient[:count] += part
            size[:count] += part_size
        if self._block is not None:
            gradient += self._fixed @ x
            gradient[:count] += self._block.r
            size[:count] += np.abs(self._block.r)
        normals = self._normals(own)
        for model in self._cost.models:
            part, jacobian = model.derivatives(own)
            gradient[:count] += part
            size[:count] += np.abs(part)
            normals.append(jacobian)
        jacobian = self._assembled(normals) if self._jacobian is None else self._jacobian
        cost, rows = self.heights(x)
        return Values(cost, gradient, size, rows, jacobian)

    def jacobian(self, x: Array) -> Matrix:
        return self.values(x).jacobian if self._jacobian is None else self._jacobian

    def hessian(self, point: Point, weight: float = 1.0) -> Matrix:
        own, region, cost = point.x[: self._own], self.problem.region, self._cost
        multipliers = self._bent.join(point.y[self._parts[2] : self._parts[3]])
        first = len(region.balls) + len(self._formulas)
        varying = cost.varying_curvature(own, self.is_sparse) if weight else None
        total = None if varying is None else weight * varying
        if region.balls:
            every = np.arange(self._own)
            bend = np.full(self._own, multipliers[: len(region.balls)].sum())
            total = plus(total, from_entries(every, every, bend, (self._own,) * 2, self.is_sparse))
        for formula, multiplier in zip(self._formulas, multipliers[len(region.balls) : first], strict=True):
            if multiplier:
                rows, columns, values = formula.hessian_entries(own)
                total = plus(
                    total, from_entries(rows, columns, multiplier * values, (self._own,) * 2, self.is_sparse)
                )
        for model in cost.models:
            total = plus(total, model.hessian(own, weight, multipliers[first : first + len(model.lower)]))
            first += len(model.lower)
        fixed = self._fixed if weight == 1 or self._fixed is None else weight * self._fixed
        total = plus(fixed, self._square(total))
        return from_entries([], [], [], (self.size,) * 2, self.is_sparse) if total is None else total

    def underflows(self, x: Array) -> bool:
        return self._cost.underflows(x[: self._own])

    def nonlinear_variables(self) -> np.ndarray:
        """Those that a term or a row may read which is neither quadratic cost nor linear row."""
        found = self._read_by_formulas()
        has_models = not all(model.is_quadratic for model in self._cost.models)
        found[: self._own] |= has_models or bool(self.problem.region.balls)
        return found

    def guarded_variables(self) -> np.ndarray:
        found, start = self._read_by_formulas(), self.problem.start
        for model in self._cost.models:
            if not model.is_quadratic:
                found[model.hessian(start, 1.0, np.ones(len(model.lower))).indices] = True
        return found

    def _read_by_formulas(self) -> np.ndarray:
        """Or by other nonlinear terms of the cost, which are taken to read all of x."""
        found, start = np.zeros(self.size, bool), self.problem.start
        formulas = self._formulas + [
            parse(term.text)
            for term in self.problem.terms
            if isinstance(term, Expression) and not term.is_quadratic
        ]
        for formula in formulas:
            found[formula.gradient_entries(start)[0]] = True
        found[: self._own] |= self._cost.has_other_nonlinear_terms
        return found

    def variables_of(self, x: Array) -> Array:
        """All the variables, from the agent's x and whatever follows it."""
        full = np.zeros(self.size)
        full[: len(x)] = x
        full[self._lifted] = np.abs(full[self._kinked])
        return full

    def point_of(self, estimate: Estimate, x: Array, coupling: Array, floor: Array) -> Point:
        """A method's multipliers at the common x. Its proximal terms count by their last subgradients.

        `floor` is a size below which those have as good as vanished.
        """
        given, weights = estimate.multipliers, self._slope[self._lifted]
        own, tilt = estimate.x[self._kinked], 0.0 if given.kinks is None else given.kinks[self._kinked]
        tilt = np.where(own == 0, np.clip(tilt, -weights, weights), weights * np.sign(own))
        if estimate.proximal:
            slopes = np.array([subgradient for _, subgradient in estimate.proximal])
            self._given[:, : self._own] = slopes.sum(axis=0), np.abs(slopes).sum(axis=0) + floor
        parts = [
            self._box.split(given.box),
            self._linear.split(given.rows),
            (weights + tilt) / 2,
            (weights - tilt) / 2,
        ]
        parts += [self._bent.split(np.append(given.balls, given.curves)), coupling]
        return Point(self.variables_of(x), np.concatenate(parts))

    def estimate_of(self, point: Point) -> Estimate:
        """The reverse of `point_of`. The multipliers of models follow those of the curves."""
        box, linear, lifted, bent, coupling = np.split(point.y, self._parts)
        balls, curves = np.split(self._bent.join(bent), [len(self.problem.region.balls)])
        kinks = None
        if self._cost.kinks is not None:
            kinks = np.zeros(self._own)
            kinks[self._kinked] = lifted[: len(self._kinked)] - lifted[len(self._kinked) :]
        multipliers = Multipliers(self._box.join(box), self._linear.join(linear), balls, curves, kinks)
        return Estimate(point.x[: self._own], multipliers, coupling if self.coupled else None)

    def objective(self, x: Array) -> float:
        """The cost as the user stated it, without proximal terms."""
        own = x[: self._own]
        added = 0.0 if self._block is None else 0.5 * self._block.regularization * float(own @ own)
        return self.heights(self.variables_of(x))[0] - added

    def _bent_sides(self) -> Sides:
        region, models = self.problem.region, self._cost.models
        lower = [np.full(len(region.balls), -np.inf), np.where(region.level_curves, 0.0, -np.inf)]
        upper = [np.zeros(len(region.balls) + len(region.curves))]
        return Sides(
            np.concatenate(lower + [m.lower for m in models]),
            np.concatenate(upper + [m.upper for m in models]),
        )

    def _convex_bends(self) -> np.ndarray:
        region = self.problem.region
        curves = map(_is_convex, self._formulas, region.level_curves)
        models = (np.full(len(model.lower), model.is_quadratic) for model in self._cost.models)
        return np.concatenate([np.ones(len(region.balls), bool), np.fromiter(curves, bool), *models])

    def _straight_rows(self) -> Matrix:
        box, linear, count = self._box, self._linear, len(self._kinked)
        bounds = from_entries(np.arange(len(box)), box.index, box.sign, (len(box), self.size), self.is_sparse)
        rows = scaled(self._fitted(self.problem.region.rows)[linear.index], linear.sign, None)
        columns = np.concatenate([self._kinked, self._kinked, self._lifted, self._lifted])
        signs = np.repeat([1.0, -1.0, -1.0, -1.0], count)
        lifts = from_entries(
            np.tile(np.arange(2 * count), 2), columns, signs, (2 * count, self.size), self.is_sparse
        )
        return stacked([bounds, rows, lifts])

    def _assembled(self, normals: list[Matrix]) -> Matrix:
        """The Jacobian. Sparse normals keep their pattern, so where each entry goes is worked out
        only once."""
        if not (self.is_sparse and all(map(is_sparse, normals))):
            return self._stacked(self._straight, normals, self._uses)
        parts = [self._straight, *normals, self._uses]
        if self._places is None:
            firsts = np.cumsum([1] + [part.nnz for part in parts])
            straight, *numbered, uses = (
                with_values(part, first + np.arange(part.nnz, dtype=float))
                for part, first in zip(parts, firsts, strict=False)
            )
            self._places = self._stacked(straight, numbered, uses)
        places = self._places.data
        return with_values(
            self._places,
            np.concatenate([part.data for part in parts])[np.abs(places).astype(int) - 1] * np.sign(places),
        )

    def _stacked(self, straight: Matrix, normals: list[Matrix], uses: Matrix) -> Matrix:
        bent = stacked(list(map(self._fitted, normals)))[self._bent.index]
        return stacked([straight, scaled(bent, self._bent.sign, None), uses])

    def _normals(self, own: Array) -> list[Matrix]:
        normals = [(own - ball.center)[None] for ball in self.problem.region.balls]
        if self._formulas:
            columns, values = zip(*(formula.gradient_entries(own) for formula in self._formulas), strict=True)
            rows = np.repeat(np.arange(len(columns)), list(map(len, columns)))
            shape = (len(columns), self._own)
            normals.append(
                from_entries(rows, np.concatenate(columns), np.concatenate(values), shape, self.is_sparse)
            )
        return normals

    def _block_hessian(self) -> Matrix:
        """Each agent takes half of an entry of Q that lies between its variables and another's."""
        if self._block is None:
            return None
        every = np.arange(self._own)
        half = widened(self._fitted(self._block.matrix()), self.size, self.size) / 2
        shift = np.full(self._own, self._block.regularization)
        return self._square(half + half.T + from_entries(every, every, shift, half.shape, self.is_sparse))

    def _fitted(self, rows: Matrix) -> Matrix:
        return widened(compressed(rows) if self.is_sparse else dense(rows), rows.shape[0], self.size)

    def _square(self, matrix: Matrix) -> Matrix:
        if matrix is None:
            return None
        matrix = compressed(matrix) if self.is_sparse and is_sparse(matrix) else dense(matrix)
        return widened(matrix, self.size, self.size)


def _is_convex(formula: Formula, is_level: bool) -> bool:
    if formula.degree is None or formula.degree > 2:
        return False
    return formula.degree < 2 or (not is_level and is_semidefinite(formula.hessian(np.zeros(formula.size))))
