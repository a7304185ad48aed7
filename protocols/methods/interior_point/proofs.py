"""The search for a ray, for whichever method has reason to think that the problem has no answer."""

from typing import Literal, NamedTuple

import numpy as np

from ...arrays import Array, largest
from ...matrices import from_entries
from ...problems.form import Form, Point
from ...problems.starts import inside
from ...stopping.examiner import Examiner
from ...stopping.rays import proves_infeasible, proves_unbounded
from ...stopping.thresholds import LEVEL, ROUNDING
from ...tree.joint import Joint, Linearization, Magnitudes, Trait
from ...tree.newton import PATIENT_PASSES
from ...tree.scales import Scales, equilibrate
from ...tree.waves import Task
from .auxiliary import LeastViolation, Recession
from .path import Outset
from .solver import Pace, Solver

# The rays are checked at rounding level, so the problems that give them are solved as far as they can be.
_TOLERANCE = 1e-13
# A row with less than this share of the greatest weight is no part of the conflict.
_NEGLIGIBLE = 1e-9
# A last Newton step this short gives the final digits. A longer one follows noise along a flat direction.
_SHORT_STEP = 1e-8


class Proof(NamedTuple):
    kind: Literal["infeasible", "unbounded"]
    point: Point
    """Where the rows were linearized, with their weights. Or a feasible point."""
    direction: Array | None = None


def find_proof(
    joint: Joint, pace: Pace, start: Array, far: Array, is_fixed: np.ndarray
) -> Task[Proof | None]:
    """`far` is where the method has got to, and `is_fixed` marks what nonlinear terms read."""
    form, none = joint.form, np.zeros(len(joint.form.is_inequality))
    values, hessian = form.values(start), form.hessian(Point(start, none))
    scales = yield from equilibrate(form, joint.unknowns, start, values, hessian)
    relaxed = LeastViolation(joint, scales, form.convex_rows, keeps_bounds=False)
    is_bent = yield from joint.waves.anyone(form.has_curved_rows)
    found = yield from _solve(joint, relaxed, Trait.NONLINEAR if is_bent else Trait(0), pace, start)
    x, y = relaxed.restored(found)
    y = yield from _balanced(joint, scales, Point(x, y))
    _, (strongest,) = yield from joint.waves.reduce(maxima=[largest(y / scales.rows)])
    ray = Point(x, np.where(np.abs(y / scales.rows) > LEVEL * strongest, y / (strongest or 1.0), 0.0))
    if (yield from proves_infeasible(joint, scales, ray)):
        return Proof("infeasible", ray)
    if joint.has(Trait.PROXIMAL):
        # Such a term may hide constraints, so x is not known to be feasible.
        return None
    is_held = (yield from joint.variables.share(1.0 * is_fixed))[0] > 0
    wishes = [(hessian, -(values.gradient - hessian @ start) * ~is_held * scales.columns**2)]
    if joint.has(Trait.NONCONVEX_COST):
        wishes.append((None, (far - start) * joint.variables.counted))
    for bend, wish in wishes:
        cone = Recession(joint, scales, values.jacobian, bend, wish, is_fixed)
        found = yield from _solve(joint, cone, Trait(0), pace, 0 * start)
        _, (size, plain) = yield from joint.waves.reduce(
            maxima=[largest(found.x / scales.columns), largest(found.x)]
        )
        direction = np.where(np.abs(found.x / scales.columns) > LEVEL * size, found.x / (plain or 1.0), 0.0)
        if (yield from proves_unbounded(joint, scales, x, direction, is_fixed)):
            return Proof("unbounded", Point(x, none), direction)
    return None


def _balanced(joint: Joint, scales: Scales, ray: Point) -> Task[Array]:
    """The nearest weights whose normals cancel to the last digits, however slight the conflict is."""
    form, (x, y) = joint.form, ray
    _, (strongest,) = yield from joint.waves.reduce(maxima=[largest(y / scales.rows)])
    y = np.where(np.abs(y / scales.rows) > _NEGLIGIBLE * strongest, y / (strongest or 1.0), 0.0)
    jacobian, every = form.values(x).jacobian, np.arange(form.size)
    metric = from_entries(
        every, every, joint.variables.counted / scales.columns**2, (form.size,) * 2, form.is_sparse
    )
    model = Linearization(
        joint, Magnitudes.even(scales, 1.0, 1.0), (metric, jacobian), np.where(y != 0, 0.0, np.inf)
    )
    _, dy, _ = yield from model.solve(-(y @ jacobian), 0 * y, 1e-3 * ROUNDING, passes=PATIENT_PASSES)
    return y + dy


def restore(joint: Joint, scales: Scales, pace: Pace, x: Array) -> Task[Array]:
    """A point near x that comes closer to meeting the rows, for a line search that finds no step."""
    relaxed = LeastViolation(joint, scales, np.ones(len(scales.rows), bool), keeps_bounds=True)
    solver = _solver(
        joint, relaxed, joint.traits & (Trait.NONLINEAR | Trait.NONCONVEX_ROWS), pace, x, keeps_bounds=True
    )
    yield from solver.run(lambda errors: errors.worst < 1e-4)
    return inside(solver.path.x[: len(x)], joint.lower, joint.upper)


def _solver(
    joint: Joint, form: Form, traits: Trait, pace: Pace, x: Array, keeps_bounds: bool = False
) -> Solver:
    lower, upper, start = np.full(form.size, -np.inf), np.full(form.size, np.inf), np.zeros(form.size)
    if keeps_bounds:
        lower[: len(x)], upper[: len(x)] = joint.lower, joint.upper
    start[: len(x)] = x
    other = Joint(form, joint.waves, joint.borders, traits | Trait.ROWS, lower, upper)
    return Solver(other, Examiner(other, _TOLERANCE, wants_remarks=False), pace, start, Outset())


def _solve(joint: Joint, form: Form, traits: Trait, pace: Pace, x: Array) -> Task[Point]:
    solver = _solver(joint, form, traits, pace, x)
    forces: list[float] = []

    def is_at_rest(_: object) -> bool:
        """With no force left, the rows are met, and further steps would only drift."""
        forces.append(solver.path.force)
        return forces[-1] < 1e-3 * _TOLERANCE * forces[0]

    while (reason := (yield from solver.run(is_at_rest))) == "runaway":
        pass
    if reason == "enough" or solver.finding is None:
        return Point(solver.path.x, solver.path.y)
    finding = solver.finding
    if finding.better is None or finding.error is None or finding.error > _SHORT_STEP:
        return finding.point
    x, y = finding.better
    return Point(x, np.where(form.is_inequality, np.maximum(y, 0.0), y))
