"""What a step aims at, given how far a first direction got. Each correction reuses the step's factors."""

import numpy as np

from ...arrays import Array, ratio
from ...tree.waves import Task
from .path import Direction, Path

_MOST_CORRECTIONS = 2
# A longer step needs no help. A shorter one is cut by curvature, and forcing it only drives x to its bounds.
_SHORTEST, _LONG_ENOUGH = 0.2, 0.8
# Products within this factor of μ are left alone.
_CENTRED = 10.0
_LEAST_GAIN = 1.02


def centring(path: Path, predictor: Direction) -> float:
    """Mehrotra's rule: the further the step towards μ = 0 gets, the lower the next μ."""
    primal, dual = _shares(predictor)
    first, second, third = predictor.products
    predicted = path.mean + (dual * first + primal * second + primal * dual * third) / path.count
    return path.mean * min(max(ratio(predicted, path.mean), 0.0), 1.0) ** 3


def lengthened(path: Path, direction: Direction, targets: Array, mu: float) -> Task[tuple[Direction, Array]]:
    """Gondzio's corrections: products s × z that would stray in a longer step are aimed back towards μ."""
    for _ in range(_MOST_CORRECTIONS):
        primal, dual = _shares(direction)
        if not _SHORTEST < min(primal, dual) < _LONG_ENOUGH:
            break
        further = [min(1.5 * share + 0.1, 1.0) for share in (primal, dual)]
        products = (path.s + further[0] * direction.ds) * (path.y + further[1] * direction.dy)
        aims = targets + np.maximum(
            np.clip(products, mu / _CENTRED, mu * _CENTRED) - products, -mu * _CENTRED
        )
        other = yield from path.direction(aims, is_final=False)
        if other is None or not np.prod(_shares(other)) > _LEAST_GAIN * primal * dual:
            break
        direction, targets = other, aims
    return direction, targets


def _shares(direction: Direction) -> tuple[float, float]:
    return min(direction.primal, 1.0), min(direction.dual, 1.0)
