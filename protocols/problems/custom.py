"""The user's own functions, made safe to call and completed where they lack a Hessian."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, Indices

Code = Mapping[str, Any]
"""The user's objects that are present at an agent, by key. They never come from a socket."""

# Balances the truncation and the rounding of a central difference.
_NUDGE = 6e-6


def look_up(code: Code, key: str) -> Any:
    if key not in code:
        raise LookupError(
            f"it has no code for {key}; code is taken only from the agent's own machine (--agent)"
        )
    return code[key]


def _checked(result: Any, shape: tuple[int, ...], what: str) -> Array:
    array = np.array(result.toarray() if hasattr(result, "toarray") else result, dtype=float)
    if array.size != math.prod(shape) or (len(shape) == 2 and array.size > 1 and array.shape != shape):
        raise ValueError(f"its {what} has shape {array.shape}, but must have shape {shape}")
    return array.reshape(shape)


class SmoothFunction:
    """weight × an object with `value(x)`, `gradient(x)` and perhaps `hessian(x)`."""

    is_quadratic = False

    def __init__(self, function: Any, weight: float) -> None:
        self._function = function
        self._weight = weight

    def value(self, x: Array) -> float:
        return self._weight * float(_checked(self._function.value(x.copy()), (), "value"))

    def gradient(self, x: Array) -> Array:
        return self._weight * _checked(self._function.gradient(x.copy()), x.shape, "gradient")

    def hessian(self, x: Array) -> Array:
        if getattr(self._function, "hessian", None) is not None:
            matrix = self._weight * _checked(self._function.hessian(x.copy()), (len(x), len(x)), "Hessian")
        else:
            matrix = np.array([self._difference(x, k) for k in range(len(x))])
        return (matrix + matrix.T) / 2

    def _difference(self, x: Array, k: int) -> Array:
        """One row of the Hessian. The nudge shrinks until halving it changes nothing, whatever x's units."""
        size = _NUDGE * max(abs(x[k]), 1.0)
        row = self._quotient(x, k, size)
        for _ in range(8):
            size /= 16
            finer = self._quotient(x, k, size)
            if abs(finer[k] - row[k]) <= 1e-4 * abs(finer[k]):
                return row
            if np.isfinite(row).all() and (finer[k] == 0 or size < 1e-3 * _NUDGE * abs(x[k])):
                return row
            row = finer
        return row

    def _quotient(self, x: Array, k: int, size: float) -> Array:
        above, below = x.copy(), x.copy()
        above[k] += size
        below[k] -= size
        quotient: Array = (self.gradient(above) - self.gradient(below)) / (above[k] - below[k])
        return quotient


class ProximalFunction:
    """weight × a convex object with `prox(v, t)` = argmin f(x) + ‖x − v‖²/(2t), and perhaps `value(x)`."""

    def __init__(self, function: Any, weight: float) -> None:
        self._function = function
        self._weight = weight

    def prox(self, v: Array, t: float) -> Array:
        return _checked(self._function.prox(v.copy(), t * self._weight), v.shape, "proximal step")

    def value(self, x: Array) -> float:
        if getattr(self._function, "value", None) is None:
            return math.nan
        return self._weight * float(_checked(self._function.value(x.copy()), (), "value"))


class OnPart:
    """The user's object for some entries of x, as one for the whole of it."""

    def __init__(self, function: Any, places: Indices) -> None:
        self.function, self._places = function, places
        self._smooth, self._proximal = SmoothFunction(function, 1.0), ProximalFunction(function, 1.0)

    def value(self, x: Array) -> float:
        return self._proximal.value(x[self._places])

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self._places] = self._smooth.gradient(x[self._places])
        return gradient

    def hessian(self, x: Array) -> Array:
        hessian = np.zeros((len(x), len(x)))
        hessian[np.ix_(self._places, self._places)] = self._smooth.hessian(x[self._places])
        return hessian

    def prox(self, v: Array, t: float) -> Array:
        x = v.copy()
        x[self._places] = self._proximal.prox(v[self._places], t)
        return x
