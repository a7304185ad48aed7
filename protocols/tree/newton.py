"""Newton's linear system, solved by elimination along the tree with nobody holding all of it.

    [ H  J' ] [dx]
    [ J  −W ] [dy] = a partial right-hand side

Going up, an agent adds its children's Schur complements to its own block, eliminates the unknowns that
it counts, and sends its parent the complement on its border. Going down, each substitutes back.

An agent's block is often singular, so the factors are those of the matrix with a small number added to
H's diagonal and to W. Iterative refinement takes that error out again. Where the matrix has eigenvalues
below that number refinement would crawl, and conjugate residuals (GCR) take over.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPSILON, Array, largest
from ..matrices import Matrix, compressed, dense, entries, from_entries, is_sparse, scaled
from .factors import Front, suits_dense
from .unknowns import Unknowns
from .waves import Task, merged

REGULARIZATION = 1e-8
"""Eliminating a row divides by it, so at the root of the rounding unit it costs as many digits as
it keeps."""
PATIENT_PASSES = 20
"""For a solve on which a verdict depends."""
_WITHOUT_ROWS = 1e-13
# A direction that the matrix shrinks by this much cannot be told from one of its null space.
_NULL = 1e-14
# Plain refinement takes one wave and GCR two, so it goes on while each pass gains this factor.
_QUICK = 1e-2
# A row with more entries than this would fill in too much if it were eliminated first.
_SHORT_ROW = 40
# A sparse product with this many operations for each entry of the result is slower than a dense one.
_DENSE_SPEEDUP = 10


class Solution(NamedTuple):
    vector: Array
    """Consistent."""
    left: float
    """The largest entry of the residual."""
    null: Array | None
    """If the target was missed, a direction that the matrix all but annuls."""


class NewtonSystem:
    """All in scaled units. `hessian` and the coupling rows of `jacobian` and `weights` are partial."""

    def __init__(
        self,
        unknowns: Unknowns,
        hessian: Matrix,
        jacobian: Matrix,
        weights: Array,
        coupled: int,
        damping: Array | float = 0.0,
        regularization: float | None = REGULARIZATION,
    ) -> None:
        """`damping` is added to H's diagonal in earnest. No `regularization`: no row is held."""
        self._unknowns, self._n = unknowns, hessian.shape[0]
        self._hessian, self._jacobian, self._weights = hessian, jacobian, weights
        self._transposed = jacobian.T
        self._damping = damping * unknowns.counted[: self._n]
        self._own_rows = len(weights) - coupled
        self.regularization = regularization or _WITHOUT_ROWS
        self._front: Front | None = None
        self.wrong_signs = 0
        """Once solved: by how many the negative eigenvalues exceed the rows. At a minimum, by none."""
        self.least_pivot = math.inf

    def carry_over(self, unknowns: Unknowns) -> None:
        """Go on with the same factors in a later program, which has waves of its own."""
        self._unknowns = unknowns

    def times(self, vector: Array) -> Array:
        dx, dy = vector[: self._n], vector[self._n :]
        return np.concatenate(
            [
                self._hessian @ dx + self._damping * dx + self._transposed @ dy,
                self._jacobian @ dx - self._weights * dy,
            ]
        )

    def solve(
        self, rhs: Array, target: float, share: float = 0.0, passes: int = 8, convex: bool = False
    ) -> Task[Solution]:
        """Until the residual is down to `target`, or to `share` of the right-hand side.

        With `convex`, it gives up after the first wave if the inertia is wrong.
        """
        solution, rest, last = np.zeros(len(rhs)), rhs, math.inf
        steps: list[Array] = []
        images: list[Array] = []
        step = None
        for count in range(passes + 1):
            null = step
            step, rest, left = yield from self._apply(rest, target if count < passes else math.inf)
            if not count:
                target = max(target, share * left)
            if step is None or (convex and self.wrong_signs):
                break
            image = self.times(step)
            if not steps and left <= _QUICK * last:
                solution, rest, last = solution + step, rest - image, left
                continue
            image, (products, (length,)) = yield from self._unknowns.assemble(
                image,
                lambda w, r=rest, z=step: ([w @ w, w @ r, *(w @ old for old in images)], [largest(z)]),  # type: ignore[misc]
            )
            square, along, *overlaps = products
            new = math.sqrt(max(square - sum(overlap**2 for overlap in overlaps), 0.0))
            # Below a millionth of the image's length, what is new in it has been lost to cancellation.
            if not new > max(_NULL * length, 1e-6 * math.sqrt(square)):
                return Solution(solution, left, step)
            for overlap, old_step, old_image in zip(overlaps, steps, images, strict=True):
                step, image = step - overlap * old_step, image - overlap * old_image
            steps.append(step / new)
            images.append(image / new)
            solution, rest = solution + along / new * steps[-1], rest - along / new * images[-1]
        return Solution(solution, left, None if left <= target else null)

    def rough(self, rhs: Array) -> Task[Array]:
        """The factors' solution as it is, in one wave."""
        step, _, _ = yield from self._apply(rhs, -1.0)
        return rhs * np.nan if step is None else step

    def _apply(self, rhs: Array, enough: float) -> Task[tuple[Array | None, Array, float]]:
        """One wave: the factors' solution unless the right-hand side is small `enough`, its sum,
        and its size.

        The first such wave also carries the factorization.
        """
        unknowns, waves = self._unknowns, self._unknowns.waves
        branches = yield from waves.collect()
        total = unknowns.up(rhs, [branch[0] for branch in branches])
        sent, is_new = total[unknowns.border], self._front is None
        total[unknowns.border] = 0.0
        if self._front is None:
            self._front = self._factor([branch[3] for branch in branches])
        front, first, kept = self._front, self._first, self._kept
        early = rhs[self._n + first] * self._inverses
        reduced = rhs[kept]
        reduced[: self._n] += self._first_columns @ early
        for places, branch in zip(self._children, branches, strict=True):
            reduced[places] += branch[1]
        solved, passed = front.forward(reduced)
        totals = merged(([self._surplus], [largest(total), -self._least]), [branch[2] for branch in branches])
        outer: Any = passed
        if not waves.is_leader:
            outer, totals = yield from waves.ask(
                [sent, passed, totals, _to_send(front.complement) if is_new else None]
            )
        (surplus,), (left, least) = totals
        self.wrong_signs, self.least_pivot = int(surplus) if math.isfinite(surplus) else 1, -least
        if outer is None or not left > enough:
            unknowns.down(None, totals)
            return None, total, left
        step = np.zeros(len(rhs))
        step[kept[front.inner]], step[unknowns.border] = front.backward(solved, outer), outer
        step[self._n + first] = (self._first_rows @ step[: self._n]) * self._inverses - early
        unknowns.down(step, totals)
        return step, total, left

    def _factor(self, complements: list[Matrix]) -> Front:
        """The agent's own rows go first, as no two of them meet. What is `kept` makes up the front."""
        unknowns, n, jacobian = self._unknowns, self._n, self._jacobian
        counted = unknowns.counted
        weights = self._weights + self.regularization * counted[n:]
        is_first = np.arange(len(weights)) < self._own_rows
        if is_sparse(jacobian) and is_sparse(self._hessian) and counted[:n].any():
            is_first &= np.diff(jacobian.indptr) <= _SHORT_ROW
        self._first, later = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        self._first_rows, self._inverses = (
            jacobian[self._first] if len(later) else jacobian,
            1 / weights[self._first],
        )
        self._first_columns = self._first_rows.T if len(later) else self._transposed
        self._kept = kept = np.append(np.arange(n), n + later)
        self._children = [np.searchsorted(kept, child) for child in unknowns.children]
        inner, outer = np.flatnonzero(counted[kept]), np.searchsorted(kept, unknowns.border)
        # In the front, what is eliminated comes first.
        rank = np.empty(len(kept), np.int64)
        rank[np.append(inner, outer)] = np.arange(len(kept))
        gram = _gram(self._first_rows, self._inverses)
        # Where many rows meet, the rounding of their sum would outweigh the regularization.
        floor = self.regularization * counted[:n] + 4 * EPSILON * gram.diagonal()
        parts = [(rank[:n], rank[:n], self._hessian), (rank[:n], rank[:n], gram)]
        if len(later):
            across = jacobian[later]
            parts += [(rank[n:], rank[:n], across), (rank[:n], rank[n:], across.T)]
        parts += [
            (rank[places], rank[places], part)
            for places, part in zip(self._children, complements, strict=True)
        ]
        diagonal = np.append(self._damping + floor, -weights[later])[np.append(inner, outer)]
        front = Front(_sum(parts, diagonal), inner, outer)
        pivots = front.pivots.values
        self._surplus = (
            float((pivots < 0).sum() - counted[n + later].sum()) if np.isfinite(pivots).all() else math.nan
        )
        self._least = float(np.abs(pivots).min(initial=math.inf))
        return front


def _gram(rows: Matrix, weights: Array) -> Matrix:
    """Σ weight × row row'."""
    if is_sparse(rows) and (np.diff(rows.indptr) ** 2.0).sum() < _DENSE_SPEEDUP * rows.shape[1] ** 2:
        return scaled(rows, weights, None).T.tocsr() @ rows
    root = scaled(dense(rows), np.sqrt(weights), None)
    return root.T @ root


def _sum(parts: list[tuple[Any, Any, Matrix]], diagonal: Array) -> Matrix:
    """A square matrix from its diagonal and from blocks, each with the rows and columns where it goes."""
    size = len(diagonal)
    if suits_dense(size, max(part.nnz if is_sparse(part) else part.size for *_, part in parts)):
        total = np.diag(diagonal)
        for rows, columns, part in parts:
            if is_sparse(part):
                at, across, values = entries(part)
                np.add.at(total.ravel(), rows[at] * size + columns[across], values)
            else:
                total[rows[:, None], columns] += part
        return total
    listed = [(np.arange(size), np.arange(size), diagonal)]
    for rows, columns, part in parts:
        at, across, values = entries(part)
        listed.append((rows[at], columns[across], values))
    at, across, values = map(np.concatenate, zip(*listed, strict=True))
    return from_entries(at, across, values, (size, size), True)


def _to_send(complement: Matrix) -> Matrix:
    """Exactly symmetric if it is dense, so that the codec can leave one triangle out."""
    if is_sparse(complement) and not suits_dense(complement.shape[0], complement.nnz):
        return compressed(complement)
    full = dense(complement)
    return (full + full.T) / 2
