"""What else a user should know about a point that passed."""

import numpy as np

from ..arrays import largest
from ..matrices import from_entries
from ..problems.form import Point
from ..tree.joint import Trait
from ..tree.newton import PATIENT_PASSES
from ..tree.waves import Task
from . import verdict
from .site import Site
from .thresholds import FLAT


def remarks(site: Site, tolerance: float) -> Task[list[str]]:
    found = [] if (yield from _is_convex(site)) else [verdict.NOT_CONVEX]
    has_price = site.joint.form.coupled and not site.joint.has(Trait.PROXIMAL)
    if has_price and not (yield from _has_one_price(site, tolerance)):
        found.append(verdict.PRICE_NOT_UNIQUE)
    return found


def _is_convex(site: Site) -> Task[bool]:
    joint, (x, y) = site.joint, site.point
    if not joint.has(Trait.NONCONVEX_COST) or joint.has(Trait.GENERAL | Trait.NONCONVEX_ROWS):
        return not joint.has(Trait.NONCONVEX)
    # Indefinite costs can add up to a convex one, or be convex where the equalities let x move.
    return not (yield from site.curves_down(~joint.form.is_inequality, joint.form.hessian(Point(x, 0 * y))))


def _has_one_price(site: Site, tolerance: float) -> Task[bool]:
    """The price is unique if the tight rows let x follow any small change of the totals."""
    joint, form, columns = site.joint, site.joint.form, site.scales.columns
    is_tight = ~form.is_inequality | (site.rows * site.scales.rows >= -tolerance * site.length)
    every, firm = np.arange(form.size), joint.variables.counted * (site.force / site.length) / columns**2
    model = yield from site.linearized(
        is_tight, from_entries(every, every, firm, (form.size,) * 2, form.is_sparse)
    )
    change = joint.unknowns.scatter(0) * np.append(0 * columns, is_tight)
    change[: -form.coupled] = 0.0
    found = yield from model.system.solve(change, 1e-4, passes=PATIENT_PASSES)
    _, (size,) = yield from joint.waves.reduce(maxima=[largest(found.vector)])
    return found.null is None and size <= 1 / FLAT
