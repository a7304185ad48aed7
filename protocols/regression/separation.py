"""Separation: a direction along which some rows fit ever better and none worse, so that no fit is best.

Whether there is one depends only on the terms' `pattern`. Newton's method on that either comes to rest, or
its steps settle on such a direction. A direction counts only once the sites have tried it on their rows.
"""

import numpy as np

from ..arrays import Array, norm
from ..tree.waves import Task
from .poll import Poll
from .span import Span, find_span, newton_step

SLIGHT_LOSS = 1e-9
"""What all rows together may lose along the direction, against a large gain. It is left by the rounding."""

INVOLVED = 1e-6
"""A column takes part in a direction if it has this share of the largest part. Less is error."""

# Along such a direction a step moves some predictor by about 1, and so has a length near 1 in the span.
_AT_REST = 1e-4
# The rows that are separated lose a factor of e in weight with each step, and must reach `SLIGHT_LOSS`.
_MOST_STEPS = 100
_HALVINGS = 30
# A rise of the cost by this share is rounding, and no reason to shorten a step.
_LEVEL = 1e-12


def separating_columns(poll: Poll, span: Span, has_intercept: bool) -> Task[list[int]]:
    """Columns that separate the outcomes together, or none."""
    direction = yield from _direction(poll, span)
    if direction is None:
        return []
    found = _involved(direction, span)
    if len(found) < poll.size:
        return found
    # Once all rows are separated, any column may come along. Few of them are the cause, as a rule.
    ranked = np.argsort(-np.abs(direction) / np.linalg.norm(span.basis, axis=1))
    for count in (2**power for power in range((poll.size - 1).bit_length())):
        columns = np.unique([*ranked[:count], *[poll.size - 1] * has_intercept])
        narrow = yield from find_span(poll, columns)
        if (fewer := (yield from _direction(poll, narrow))) is not None:
            return _involved(fewer, narrow)
    return found


def _direction(poll: Poll, span: Span) -> Task[Array | None]:
    x = np.zeros(poll.size)
    here = yield from span.slopes(poll, x, of_pattern=True)
    for _ in range(_MOST_STEPS):
        step = newton_step(here)
        if not norm(step) > _AT_REST:
            return None
        move = span.basis @ step
        for candidate in (move, x + move):
            gains, squares, losses = yield from poll.leanings(candidate)
            if gains > 0 and np.sqrt(losses) <= SLIGHT_LOSS * squares / gains:
                return candidate
        for _ in range(_HALVINGS):
            there = yield from span.slopes(poll, x + move, of_pattern=True)
            if there.value <= here.value + _LEVEL * abs(here.value):
                break
            move = move / 2
        else:
            return None
        x, here = x + move, there
    return None


def _involved(direction: Array, span: Span) -> list[int]:
    parts = np.abs(direction) / span.units
    return np.flatnonzero(parts > INVOLVED * parts.max()).tolist()
