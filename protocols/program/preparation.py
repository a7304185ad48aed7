"""The first waves: what the whole problem is like, how its data is centred, and where to start."""

from dataclasses import dataclass

import numpy as np
from msgspec import structs

from ..arrays import NOISE, Array, largest
from ..errors import UndefinedError
from ..local_solvers.quadratic import seems_empty
from ..matrices import Matrix, is_positive, is_sparse
from ..problems.centring import OFF_CENTRE, Centring, column_sums, has_data, tied
from ..problems.costs import NUDGE, Cost, seems_convex
from ..problems.problem import Problem
from ..problems.standard_form import StandardForm
from ..problems.starts import alternatives, inside
from ..problems.terms import Custom, Quadratic
from ..tree.joint import Joint, Trait
from ..tree.unknowns import Unknowns, find_borders
from ..tree.waves import Task
from .host import Host

_NO_START = "its cost or a constraint overflows or has no value at its start; rescale it, or set start"


@dataclass
class Prepared:
    joint: Joint
    form: StandardForm
    centring: Centring | None
    start: Array
    """The agent's own, centred, at which its formulas have a value and a slope."""
    is_given: bool
    """Whether the user chose it."""
    has_handed_over: bool


def prepare(host: Host) -> Task[Prepared]:
    solver, waves, agents = host.solver, host.waves, host.brief.place.agents
    problem, cost = solver.brief.problem, solver.cost
    borders = yield from find_borders(waves, problem)
    variables, own = Unknowns(waves, borders, borders.size, 0), problem.size
    form = StandardForm(problem, cost, borders.size, agents)
    facts = np.full((3, borders.size), -np.inf)
    facts[:, :own] = problem.region.lower, -problem.region.upper, tied(problem)
    traits = _traits(form, cost)
    if (
        solver.method is not None
        and solver.running == solver.method.name
        and seems_empty(solver.method.region)
    ):
        traits |= Trait.SEEMS_EMPTY
    flags = [solver.running != host.brief.method, *(trait in traits for trait in Trait)]
    (lower, upper, is_tied), (_, (has_handed_over, *found)) = yield from variables.share(
        facts, np.maximum, lambda _: ((), flags)
    )
    traits = Trait(sum(trait.value for trait, holds in zip(Trait, found, strict=True) if holds))

    is_given = bool(problem.start.any())
    start = _sound_start(form, problem.start, lower[:own], -upper[:own], is_given)
    keeps_start = solver.method is not None and not solver.method.is_affine_invariant
    if not np.array_equal(start, problem.start) and not (
        (keeps_start or is_given) and is_defined(form, problem.start)
    ):
        problem = structs.replace(problem, start=start)
        solver.set_problem(problem, cost, None)
    centring = None
    if Trait.DATA in traits:
        centring, is_off = yield from _centre(problem, variables, is_tied[:own])
        traits |= Trait.UNCENTRED if is_off else Trait(0)
    if centring is not None:
        problem, start = centring.applied(problem), centring.centred(start)
        cost = Cost(problem.terms, own, solver.code)
        form = StandardForm(problem, cost, borders.size, agents)
        if not keeps_start:
            solver.set_problem(problem, cost, centring)
    free = np.full(form.size - borders.size, np.inf)
    joint = Joint(form, waves, borders, traits, np.append(lower, -free), np.append(-upper, free))
    return Prepared(joint, form, centring, start, is_given, has_handed_over > 0)


def common_start(prepared: Prepared, own: Array, is_given: bool, nudge: float = 0.0) -> Task[Array]:
    """One value for each shared variable, strictly within its bounds, at which all formulas are defined.

    The origin is a saddle of many symmetric problems, so a nonconvex one starts beside it.
    """
    joint, form = prepared.joint, prepared.form
    parts = np.zeros((3, form.size))
    parts[1, : len(own)] = 1.0 if is_given else 1e-6
    parts[0, : len(own)], parts[2] = own * parts[1, : len(own)], joint.variables.scatter(joint.waves.number)
    (total, weights, pattern), _ = yield from joint.variables.share(parts)
    x = total / np.where(weights > 0, weights, 1.0)
    if nudge or joint.has(Trait.NONCONVEX):
        x = x + np.maximum(nudge, NUDGE * (weights < 0.5)) * (1 + np.abs(x)) * pattern
    if not joint.has(Trait.NONLINEAR):
        return form.variables_of(np.clip(x, joint.lower, np.maximum(joint.lower, joint.upper)))
    x = inside(x, joint.lower, joint.upper)
    trials = alternatives(x, pattern)
    while (yield from joint.waves.anyone(not is_defined(form, x))):
        if (trial := next(trials, None)) is None:
            raise UndefinedError("no start was found at which all agents' formulas have a value; set start")
        x = inside(trial, joint.lower, joint.upper)
    return form.variables_of(x)


def is_defined(form: StandardForm, x: Array) -> bool:
    if form.is_quadratic:
        return True
    values = form.values(form.variables_of(x))
    parts = values.gradient, values.rows, _entries(values.jacobian), np.array(values.cost)
    return all(largest(part) < 1e200 for part in parts)


def _sound_start(form: StandardForm, start: Array, lower: Array, upper: Array, is_given: bool) -> Array:
    x = inside(start, lower, upper)
    if is_defined(form, x):
        return x
    trials = () if is_given else alternatives(x, np.cos(2.4 * np.arange(1, len(x) + 1)))
    for trial in trials:
        if is_defined(form, moved := inside(trial, lower, upper)):
            return moved
    raise UndefinedError(_NO_START)


def _traits(form: StandardForm, cost: Cost) -> Trait:
    problem = form.problem
    matrices = [problem.region.rows, *(term.Q for term in problem.terms if isinstance(term, Quadratic))]
    matrices.append(None if problem.coupling is None else problem.coupling.uses)
    is_convex = seems_convex(problem.terms, problem.start) and all(
        model.is_quadratic and is_positive(model.hessian(problem.start, 1.0, 0 * model.lower))
        for model in cost.models
    )
    present = {
        Trait.ROWS: len(form.is_inequality) > form.bounds,
        Trait.NONLINEAR: not form.is_quadratic,
        Trait.GENERAL: cost.is_general
        or bool(problem.region.curves)
        or not all(m.is_quadratic for m in cost.models),
        Trait.CODE: any(type(term) is Custom for term in problem.terms),
        Trait.PROXIMAL: bool(cost.proximal),
        Trait.NONCONVEX_COST: not is_convex,
        Trait.NONCONVEX_ROWS: not form.convex_rows.all(),
        Trait.DATA: has_data(problem),
        Trait.NOISY: any(_is_noisy(_entries(matrix)) for matrix in matrices if matrix is not None),
    }
    return Trait(sum(trait.value for trait, holds in present.items() if holds))


def _entries(matrix: Matrix) -> Array:
    entries: Array = matrix.data if is_sparse(matrix) else matrix
    return entries


def _is_noisy(entries: Array) -> bool:
    return bool(((entries != 0) & (np.abs(entries) <= NOISE * max(largest(entries), 1.0))).any())


def _centre(problem: Problem, variables: Unknowns, is_tied: Array) -> Task[tuple[Centring | None, bool]]:
    """The centring, if one is needed and possible, and whether any agent's data stays off centre.

    Only counts, sums and sums of squares travel, which the Hessian would show anyway.
    """
    own, sums = problem.size, np.zeros((3, variables.size))
    sums[:, :own] = column_sums(problem, np.zeros(own))

    def is_off(count: Array, total: Array, squares: Array) -> np.ndarray:
        return np.asarray(total**2 * (1 + OFF_CENTRE**-2) > count * squares)

    sums, ((suspects,), _) = yield from variables.share(
        sums, measure=lambda part: ([is_off(*part).sum()], ())
    )
    # The intercept alone is one such column.
    if suspects < 2:
        return None, False
    count, means, far = sums[0, :own], sums[1, :own] / np.maximum(sums[0, :own], 1), is_off(*sums)[:own]
    squares = np.zeros(variables.size)
    squares[:own] = column_sums(problem, means)[2]
    squares = (yield from variables.share(squares))[0][:own]
    is_constant = far & (squares <= count * (NOISE * means) ** 2)
    # Where only some variables are shared, their holders would not agree on the new coordinates.
    intercepts = np.flatnonzero(is_constant & (is_tied <= 0) & (not len(problem.sharing.places)))
    centring, is_needed = None, (far & ~is_constant).any() and far.sum() > 1
    if is_needed and len(intercepts):
        centring = Centring(int(intercepts[-1]), np.where(is_constant, 0.0, means) / means[intercepts[-1]])
    return centring, (yield from variables.waves.anyone(is_needed and centring is None))
