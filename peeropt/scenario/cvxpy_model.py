"""An agent's local problem written in CVXPY, as a cost with a proximal step."""

import warnings
from typing import Any

import numpy as np

from ..protocols.arrays import Array
from ..protocols.errors import InfeasibleError
from ..protocols.matrices import dense
from .conic import ConicProgram
from .fields import Fields


class CvxpyModel:
    """Other variables of the model are the agent's own, and are minimized out."""

    def __init__(self, problem: Any, variable: Any) -> None:
        self._problem, self._variable = problem, variable
        self._proximal: tuple[Any, Any, Any] | None = None
        self._value = np.nan
        self._unit = 1.0

    def prox(self, v: Array, t: float) -> Array:
        import cvxpy as cp

        model = self._problem
        cost = model.objective.expr if isinstance(model.objective, cp.Minimize) else -model.objective.expr
        if self._proximal is None:
            # Asked once and apart, since a solver can as well miss a conflict as make one up.
            if ConicProgram(model).is_shown_empty():
                raise InfeasibleError("its CVXPY model has no feasible point")
            # In the move from v, and not in x, the objective has no large terms that cancel.
            centre, weight = cp.Parameter(len(v)), cp.Parameter(nonneg=True)
            move = cp.Variable(len(v))
            linked = [*model.constraints, cp.vec(self._variable, order="C") == centre + move]
            problem = cp.Problem(cp.Minimize(cost + weight * cp.sum_squares(move)), linked)
            self._proximal = (problem, centre, weight)
        problem, centre, weight = self._proximal
        centre.value, weight.value = v, 0.5 / t
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            unit = ConicProgram(problem).solve(self._unit)
            if unit is None:
                raise RuntimeError(
                    "Clarabel could neither solve its CVXPY model nor show it to be infeasible; "
                    "bring the model's numbers nearer to each other in size"
                )
            self._unit, self._value = unit, float(cost.value)
        return np.ravel(self._variable.value).astype(float)

    def value(self, x: Array) -> float:
        """At the last proximal point, which is the only place where the runtime asks."""
        return self._value

    def parameter_values(self) -> list[Any]:
        return [
            None if each.value is None else np.ravel(dense(each.value)).tolist()
            for each in self._problem.parameters()
        ]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_proximal": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Each process numbers CVXPY's objects from 1, so new ones must skip the model's numbers."""
        from cvxpy.lin_ops import lin_utils

        vars(self).update(state)
        lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, 10**9)


def read_cvxpy(entry: Fields) -> tuple[CvxpyModel, int]:
    """The model, and how many variables it shares."""
    try:
        import cvxpy as cp
    except ImportError:
        entry.fail("kind", "this needs CVXPY: install peeropt with its cvxpy extra")
    problem, variable = entry.raw("problem"), entry.raw("variable")
    if not isinstance(problem, cp.Problem):
        entry.fail("problem", "expected a cvxpy.Problem, so this kind works only from Python")
    if not isinstance(variable, cp.Variable):
        entry.fail("variable", "expected the cvxpy.Variable that stands for x")
    if all(variable is not other for other in problem.variables()):
        entry.fail("variable", "is not a variable of this problem")
    if not problem.is_dcp() or problem.is_mixed_integer():
        entry.fail("problem", "must be convex by CVXPY's rules (DCP), with no integer variables")
    return CvxpyModel(problem, variable), variable.size
