"""The problems that every contestant gets, in plain NumPy."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent


def fit_data(raw=False, intercept=False):
    """The breast-cancer rows and their labels, as ±1."""
    table = np.loadtxt(ROOT / "examples" / "data" / "breast_cancer.csv", delimiter=",", skiprows=1)
    rows, labels = table[:, :-1], 2 * table[:, -1] - 1
    if not raw:
        rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    return np.column_stack([rows, np.ones(len(rows))]) if intercept else rows, labels


def fit_part(index, agents, raw=False, intercept=False):
    """One agent's rows times their labels, and its share of the l2 weights."""
    rows, labels = fit_data(raw, intercept)
    weights = np.full(rows.shape[1], 1 / agents)
    weights[-1] *= not intercept
    return np.array_split(rows * labels[:, None], agents)[index], weights


def fit_gradient(signed, weights):
    return lambda x: weights * x - (1 / (1 + np.exp(signed @ x))) @ signed


def fit_optimum(raw):
    """By Newton's method on all the data."""
    signed, weights = fit_part(0, 1, raw, intercept=True)
    x = np.zeros(len(weights))
    for _ in range(50):
        miss = 1 / (1 + np.exp(signed @ x))
        hessian = signed.T @ (signed * (miss * (1 - miss))[:, None]) + np.diag(weights)
        x -= np.linalg.solve(hessian, weights * x - miss @ signed)
    return x


def wide_part(index, size):
    """The q of a cost ½‖x‖² + q'x."""
    return np.random.default_rng(index).normal(size=size)


def local_problem(index, spec):
    """The gradient of one agent, and the number of variables."""
    if spec.get("wide"):
        q = wide_part(index, spec["wide"])
        return lambda x: x + q, len(q)
    signed, weights = fit_part(index, spec["agents"], spec.get("raw", False), spec.get("intercept", False))
    return fit_gradient(signed, weights), len(weights)


def track(gradient, size, spec, exchange):
    """Gradient tracking on a ring. `exchange` sends an array, and returns the two neighbours'."""
    x = np.zeros(size)
    y = g = gradient(x)
    for _ in range(spec["rounds"]):
        own = np.array((x, y))
        left, right = exchange(own)
        mixed = (own + left + right) / 3
        x = mixed[0] - spec["step"] * y
        new = gradient(x)
        y, g = mixed[1] + new - g, new
    return x


def announce(seconds, x):
    print(json.dumps({"seconds": seconds, "x": np.ravel(x)[:100].tolist()}), flush=True)
