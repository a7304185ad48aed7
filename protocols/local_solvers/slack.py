"""An agent's problem with extra variables at the end that cost nothing and may not be negative."""

import numpy as np
from msgspec import structs

from ..arrays import Array
from ..problems.costs import Cost
from ..problems.custom import ProximalFunction
from ..problems.problem import Estimate
from ..problems.region import Region


class _SlackProximal:
    def __init__(self, term: ProximalFunction, size: int) -> None:
        self._term, self._size = term, size

    def prox(self, v: Array, t: float) -> Array:
        return np.concatenate([self._term.prox(v[: self._size], t), v[self._size :]])


class SlackCost:
    """As much of a `Cost` as a local solve needs."""

    def __init__(self, cost: Cost, slacks: int) -> None:
        self._cost, self._padding = cost, (0, slacks)
        self._zeros = np.zeros(slacks)
        self.is_quadratic, self.is_general = cost.is_quadratic, cost.is_general
        self.kinks = None if cost.kinks is None else np.pad(cost.kinks, self._padding)
        self.proximal = [_SlackProximal(term, cost.size) for term in cost.proximal]

    def value(self, x: Array) -> float:
        return self._cost.value(x[: self._cost.size])

    def gradient(self, x: Array) -> Array:
        return np.concatenate([self._cost.gradient(x[: self._cost.size]), self._zeros])

    def hessian(self, x: Array) -> Array:
        return np.pad(self._cost.hessian(x[: self._cost.size]), self._padding)


def with_slack(region: Region, slacks: int) -> Region:
    """A ball goes on covering only the first variables, as many as its centre has."""
    return structs.replace(
        region,
        lower=np.pad(region.lower, (0, slacks)),
        upper=np.pad(region.upper, (0, slacks), constant_values=np.inf),
        rows=np.pad(region.rows, ((0, 0), (0, slacks))),
    )


def without_slack(estimate: Estimate, slacks: int) -> Estimate:
    given = estimate.multipliers
    kinks = None if given.kinks is None else given.kinks[:-slacks]
    return Estimate(
        estimate.x[:-slacks],
        structs.replace(given, box=given.box[:-slacks], kinks=kinks),
        proximal=tuple((point[:-slacks], subgradient[:-slacks]) for point, subgradient in estimate.proximal),
    )
