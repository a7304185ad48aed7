"""Large quadratic programs, by changing many active constraints at once (a primal-dual active set method).

It needs a few factorizations where a solver that pivots one constraint at a time needs thousands
of updates. It may cycle, and then it gives up. Whatever it returns meets the optimality conditions.
"""

import numpy as np

from ..arrays import Array
from ..lapack import cholesky, solve_factored

_MOST_TURNS = 40


class BlockPivoting:
    """min ½d'Hd + g'd with lower ≤ (d, rows d) ≤ upper. The last active set starts the next solve."""

    def __init__(self, hessian: Array, rows: Array) -> None:
        self._hessian, self._rows = hessian, rows
        self._sides = np.zeros(len(hessian) + len(rows), np.int8)
        """1 for a constraint held at its upper bound, and -1 at its lower."""
        self._factorized = b""

    def solve(self, force: Array, lower: Array, upper: Array, slack: float) -> tuple[Array, Array] | None:
        """The step, and the multipliers of its bounds followed by those of the rows."""
        fixed, sides = lower == upper, self._sides.copy()
        sides[np.isinf(np.where(sides > 0, upper, lower))] = 0
        sides[fixed] = 1
        for _ in range(_MOST_TURNS):
            try:
                step, multipliers = self._held_at(sides, force, np.where(sides > 0, upper, lower))
            except np.linalg.LinAlgError:
                return None
            values = np.concatenate([step, self._rows @ step])
            above, below = values > upper + slack, values < lower - slack
            released = (multipliers * sides < -slack) & ~fixed
            if (above | below)[sides != 0].any() or not np.isfinite(values).all():
                return None
            if not (above | below | released).any():
                self._sides = sides
                return step, np.where((multipliers * sides < 0) & ~fixed, 0.0, multipliers)
            sides[released], sides[above], sides[below] = 0, 1, -1
        return None

    def _held_at(self, sides: np.ndarray, force: Array, bounds: Array) -> tuple[Array, Array]:
        size = len(force)
        free, active = sides[:size] == 0, sides[size:] != 0
        rows = self._rows[active]
        if sides.tobytes() != self._factorized:
            self._factorized = b""
            self._factor = cholesky(self._hessian[np.ix_(free, free)])
            self._moves = solve_factored(self._factor, rows[:, free].T)
            self._coupling = cholesky(rows[:, free] @ self._moves)
            self._factorized = sides.tobytes()
        step, multipliers = np.where(free, 0.0, bounds[:size]), np.zeros(len(sides))
        step[free] = -solve_factored(self._factor, (force + self._hessian @ step)[free])
        held = solve_factored(self._coupling, rows @ step - bounds[size:][active])
        step[free] -= self._moves @ held
        multipliers[size:][active] = held
        multipliers[:size] = np.where(free, 0.0, -(force + self._hessian @ step + held @ rows))
        return step, multipliers
