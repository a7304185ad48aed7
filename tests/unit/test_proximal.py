"""An agent's own minimization in ADMM, against SciPy's."""

import numpy as np
import pytest
from scipy import optimize, special

import peeropt
from peeropt.protocols.local_solvers.proximal import Proximal
from peeropt.protocols.problems.costs import Cost
from peeropt.protocols.problems.problem import Estimate
from peeropt.protocols.problems.terms import Logistic

SIZE, SOLVES, PENALTY = 4, 60, 10.0
# How much one step misses is forecast from an earlier move, whose direction was another.
MOST_MISSED = 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("reach", "most_gradients"), [(0.2, 1.5), (3, 3.5)])
def test_solves_along_a_path_stay_close_and_take_one_step_where_the_curvature_holds(
    seed, reach, most_gradients, monkeypatch
):
    rng = np.random.default_rng(seed)
    rows, labels = rng.normal(size=(50, SIZE)), rng.choice([-1.0, 1.0], 50)
    agents = [{"name": "a", "cost": {"kind": "quadratic", "Q": np.eye(SIZE)}}]
    region = peeropt.Scenario(kind="consensus", agents=agents)._briefs[0].problem.region
    cost, points = Cost([Logistic(rows, labels, 1.0)], SIZE, {}), []
    monkeypatch.setattr(cost, "gradient", lambda x: points.append(x) or Cost.gradient(cost, x))
    solve, goal = Proximal(cost, region, PENALTY * np.eye(SIZE)), reach * rng.normal(size=SIZE)

    def slope(x, anchor):
        return PENALTY * (x - anchor) - (labels * special.expit(-labels * (rows @ x))) @ rows

    estimate = Estimate(optimize.root(slope, np.zeros(SIZE), (0.0,)).x, region.no_multipliers())
    for k in range(1, SOLVES + 1):
        anchor, before = goal * (1 - 0.8**k), estimate.x
        estimate = solve(anchor, np.zeros(SIZE), estimate)
        exact = optimize.root(slope, before, (anchor,), tol=1e-14).x
        assert np.linalg.norm(estimate.x - exact) < MOST_MISSED * np.linalg.norm(before - exact)
    assert len(points) < most_gradients * SOLVES
