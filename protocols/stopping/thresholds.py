"""Every number on which a verdict depends, beside `run.tolerance` and `arrays.NOISE`. All are relative."""

ROUNDING = 1e-14
"""A residual this small is what rounding leaves of a sum of some hundred terms. No step can reduce it."""

LEVEL = 1e-12
"""What Newton's step may leave of the residuals. Along a flat direction the slope is the same everywhere,
and dependent rows conflict by the same amount everywhere, so anything clearly above rounding is real."""

ROUNDING_MARGIN = 100.0
"""Once the residuals are down to rounding, Newton's step is noise, and may exceed the tolerance so much."""

CANCELLING = 1e-3
"""The weight of multipliers and of curvature in the gradient's size. In full, two opposed rows with
huge multipliers, or one huge entry of x, would hide any slope."""

SMALL_ROW = 1e-4
"""Noise in a right-hand side is absolute, but rows with entries below this are taken to be in tiny units."""

SMALL_AGENT = 1e-5
"""An agent's rows must hold against its own x, down to this share of the largest x of all. Below it, the
others' rounding would reach the default tolerance."""

ORIGIN = 1e-4
"""The origin has no size, so errors there count against this share of the problem's own length."""

FLAT = 1e-11
"""A direction with less curvature than this counts as flat, and a price with less response as not unique."""

CLEAR = 1e3
"""Pivots this many times the regularization show that nothing is flat, with no need to probe."""

WEAK_COORDINATE = 1e-2
"""A proximal term shows no curvature, so stationarity must hold in each coordinate, to the tolerance
over this."""

PAST = 1e-6
"""How far past the point the agents look. It outreaches rounding, and stays within any ordinary valley."""

OVERSHOOT = 30.0
"""They look at least this many Newton steps far."""

RISE = 1e-10
"""A change of the cost that is clearly above the rounding of its terms."""

FAR = 1e12
"""At an x this large, matrix entries that are rounding noise weigh as much as the others."""

GAP = 1e-10
"""By how much a ray must show rows to conflict, or the cost to fall. Its residual is `ROUNDING` at most."""

SOFTEST = 30.0
"""A bound from the least curvature assumes that all the error lies in the softest variable. That is rare
enough to allow it this margin in the user's units. In equilibrated ones it gets none."""

HIDDEN_SLOPE = 1e-6
"""A slope along one flat direction that is clearly above the error with which the direction is known."""

UNEXPLAINED = 1e9
"""Where x or the multipliers so far exceed what the data accounts for, their rounding hides any slope."""

FAR_SLOPE = 1e-8
"""Short of that, the slope along a flat direction must be this small beside the data's own gradients, too."""

ORDINARY = 1e3
"""An x up to this size, in the user's units, needs no such account. It may be only a start."""

IDLE = 10.0
"""Beyond that, x's size counts only up to this many times what the data or its gradients account for."""

CONFLICT = 1e3
"""A ray must show this many times the noise of the right-hand sides, which a change of units magnifies."""

SLIGHT_CURVATURE = 1e-9
"""Negative curvature below this makes no saddle. Over the whole size of x it changes the gradient by less
than the default tolerance, and rounding noise in a matrix reaches it after a change of units."""
