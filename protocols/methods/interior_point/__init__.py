"""A primal-dual interior-point method whose Newton steps are solved along the tree.

Each inequality c(x) ≤ 0 gets a slack s > 0 and a multiplier z > 0, and Newton's method follows the path on
which every s × z is μ, towards μ = 0. All agents take the same steps as a central solver would. Whatever
they need of each other is a sum, a maximum, or a Schur complement (see `tree`), so there is no shared
clock, and a lost message only delays the step. The slowest agent sets the pace.

| file | job |
| --- | --- |
| `path` | The iterate, and its Newton directions. |
| `correctors` | Mehrotra's choice of μ, and Gondzio's corrections. |
| `line_search` | For nonlinear problems: the filter of Wächter and Biegler. |
| `solver` | The loop. |
| `polish` | Once the active rows are clear, Newton's method on them alone finishes exactly. |
| `active_set` | In a live network: a quadratic program, from the active rows of the one before. |
| `auxiliary`, `proofs` | Problems whose answers are rays, and the search for one. |
"""

from ..base import MethodSpec
from ..features import CONVEX_SETS, Feature


class InteriorPoint(MethodSpec):
    name = "interior-point"
    summary = (
        "exact Newton steps along a spanning tree; the default for linear, constrained and nonconvex problems"
    )
    kinds = ()
    handles = (
        Feature.COSTS | CONVEX_SETS | Feature.KINKS | Feature.CURVES | Feature.NONCONVEX | Feature.MODELS
    )
    handles |= Feature.UNEVEN | Feature.ONE_WAY | Feature.WIDE
    advice = "On a nonlinear problem, try another start, or bounds that keep x where the cost is moderate."
