"""A robust line fit across four sites, with a cost written in Python.

Run it with `python examples/own_cost.py`.
"""

import numpy as np

import peeropt

rng = np.random.default_rng(0)


def site(name):
    """Fifty points near y = 2t + 1, three of them wildly wrong."""
    rows = np.column_stack([rng.uniform(0, 10, 50), np.ones(50)])
    heights = rows @ [2, 1] + rng.normal(0, 0.1, 50)
    heights[:3] += 100

    def smooth_absolute_error(x):
        misfit = rows @ x - heights
        size = np.hypot(misfit, 0.1)
        return size.sum(), (misfit / size) @ rows

    return {"name": name, "cost": {"kind": "python", "ref": smooth_absolute_error, "size": 2}}


scenario = peeropt.Scenario(agents=[site(name) for name in ("north", "east", "south", "west")])
result = peeropt.solve(scenario)
print(result.status, "with slope and intercept", result.x.round(2))
