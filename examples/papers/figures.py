"""Redraw the papers' experiments from simulated runs, and print the figures that the docs quote.

Usage: python examples/papers/figures.py [FOLDER]    (default: docs/figures)
"""

import math
import sys
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from recording import EXAMPLES, record

TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-6)
BAD_NETWORK = {"faults.loss": 0.3, "faults.delay_ms": [0, 3]}


def panels(count):
    figure = Figure(figsize=(3.7 * count, 3.1), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def lockstep(name, step, seconds, changes=None):
    """Model time, and the run. The flow's time is the step times the rounds."""
    settings = {"run.timing": "lockstep", "method.step": step} | (changes or {})
    return step * np.arange(round(seconds / step) + 1), record(name, round(seconds / step), settings)


def errors(run, optimum):
    """The worst agent's error at each step."""
    return np.abs(run.values("x") - optimum).max(axis=(1, 2))


def report_times(label, times, error):
    """When the error falls below each tolerance for good."""
    last = [np.flatnonzero(error >= tolerance)[-1] for tolerance in TOLERANCES]
    reached = [f"{times[k + 1]:.0f}" if k + 1 < len(times) else "never" for k in last]
    print(f"{label}: time to {TOLERANCES}: {', '.join(reached)}; at the end {error[-1]:.2g}")


def nonconvex_qp():
    figure, (left, right) = panels(2)
    optimum = np.array([-0.5, -1, 0.5])
    times, run = lockstep("nonconvex-qp", 0.05, 15)
    for k in range(3):
        left.plot(times, run.values("x")[:, :, k], color=f"C{k}")[0].set_label(f"y[{k}]")
        left.axhline(optimum[k], color="grey", linestyle=":", zorder=0)
    left.set(xlabel="time", title="Each agent's y, in lockstep")
    left.legend(loc=(0.7, 0.42))
    for label, changes in (("lockstep", {"run.timing": "lockstep"}), ("async, 30% loss", BAD_NETWORK)):
        error = errors(record("nonconvex-qp", 600, changes), optimum)
        right.semilogy(error, label=label)
        print(f"projected flow, {label}: error after 600 default steps {error[-1]:.2g}")
    right.set(xlabel="steps", title="Largest error, default step")
    right.legend()
    return figure


def two_surfaces():
    figure, (left, right) = panels(2)
    times, run = lockstep("two-surfaces", 0.05, 150)
    for k in range(3):
        left.plot(times, run.values("x")[:, :, k], color=f"C{k}")[0].set_label(f"x[{k}]")
    left.set(xlabel="α × steps", title="Each agent's x, α = 0.05", xlim=(0, 60))
    mu = np.array([np.concatenate([state.mu for state in states]) for states in run.states])
    right.plot(times, mu, label=["sphere", "saddle"])
    right.set(xlabel="α × steps", title="Multipliers μ", xlim=(0, 60))
    left.legend()
    right.legend()
    print(f"lagrangian: x {run.values('x')[-1, 0]}, multipliers {mu[-1]}")
    return figure


def scalar_optimum(name):
    """From the default method, which has nothing in common with the flows."""
    return record(name, 400, {"method.name": "auto", "run.timing": "lockstep"}).values("x")[-1, 0]


def draw_x_and_y(axes, times, run, optimum):
    for panel, letter, level in zip(axes, "xy", (optimum[0], 0), strict=False):
        panel.plot(times, run.values(letter)[:, :, 0])
        panel.axhline(level, color="grey", linestyle=":", zorder=0)
        panel.set(xlabel="time", title=f"Each agent's {letter}")


def heavy_ball():
    figure, axes = panels(2)
    draw_x_and_y(axes, *lockstep("heavy-ball", 0.1, 200), scalar_optimum("heavy-ball"))
    return figure


def heavy_ball_directed():
    figure, axes = panels(3)
    optimum = scalar_optimum("heavy-ball-directed")
    times, run = lockstep("heavy-ball-directed", 0.05, 400)
    report_times("heavy-ball-directed", times, errors(run, optimum))
    draw_x_and_y(axes, times, run, optimum)
    r = run.values("r")[:, :, 0]
    for k in range(4):
        axes[2].plot(times, r[:, :, k], color=f"C{k}")[0].set_label(f"r[{k}] → {r[-1, 0, k]:.4f}")
    axes[2].set(xlabel="time", title="Each agent's r", xlim=(0, 4))
    axes[2].legend()
    for panel in axes[:2]:
        panel.set_xlim(0, 100)
    print(f"heavy-ball-directed: x {run.values('x')[-1, 0]}, r {r[-1, 0]}")
    return figure


def second_against_first_order():
    figure, (left, right) = panels(2)
    optimum = scalar_optimum("heavy-ball")
    for method in ("heavy-ball", "pi-flow", "heavy-ball-diminishing"):
        times, run = lockstep("heavy-ball", 0.2, 3000, {"method.name": method})
        right.semilogy(times, error := errors(run, optimum), label=method)
        report_times(method, times, error)
        print(f"{method}: error at 160 and 300: {error[800]:.2g}, {error[1500]:.2g}")
        if method == "pi-flow":
            draw_x_and_y([left], times, run, optimum)
    left.set(title="Each agent's x under pi-flow", xlim=(0, 400))
    right.set(xlabel="time", title="Largest error", ylim=(1e-8, 10))
    right.legend()
    return figure


def block_qp():
    figure, (panel,) = panels(1)
    figure.set_figwidth(5.5)
    Q, r = (np.load(EXAMPLES / "data" / f"block_{letter}.npy") for letter in "Qr")
    optimum = np.linalg.solve(Q, -r)
    schedule = {"faults.loss": 0.9, "faults.skip": 0.9, "run.max_staleness": math.inf, "blocks.step_ms": 1}
    # From the origin, the regularized run would begin about as near the optimum as it ends.
    starts = np.random.default_rng(0).normal(size=(25, 4))
    schedule["agents"] = [{"name": f"block{k}", "start": start} for k, start in enumerate(starts, 1)]
    targets = {"method.target_condition": 10, "method.max_error": 0.1}
    for label, changes in (("unregularized", schedule), ("regularized", schedule | targets)):
        times, x, run = record_ticks(changes)
        alphas = np.repeat([settings["regularization"] for settings in run.settings], 4)
        goal = np.linalg.solve(Q + np.diag(alphas), -r)
        line = panel.semilogy(times, np.linalg.norm(x - optimum, axis=1), label=label)[0]
        left = np.linalg.norm(x - goal, axis=1)
        if alphas.any():
            panel.semilogy(times, left, ":", color=line.get_color(), label="to its own optimum")
        print(
            f"{label}: error shrinks by {left[-1] / left[0]:.2g}, ends {np.linalg.norm(x[-1] - optimum):.3g} "
            f"from the optimum; condition number {np.linalg.cond(Q + np.diag(alphas)):.3g}; "
            f"{run.messages / (25 * 24 * times[-1]):.2f} messages offered per link and tick"
        )
    panel.axhline(0.1, color="grey", linestyle="-.", label="max_error")
    panel.set(xlabel="ticks", title="Distance to the optimum, 10% schedule", ylim=(1e-5, 20))
    panel.legend(loc="lower right")
    return figure


def record_ticks(changes):
    """An agent takes one in ten of its chances to step, so 2,000 ticks are 200 steps on average."""
    run = record("block-qp", 200, changes, by_mean=True)
    return 10 * np.arange(201), run.values("x").reshape(201, -1), run


FIGURES = (nonconvex_qp, two_surfaces, heavy_ball, heavy_ball_directed, second_against_first_order, block_qp)


def main(folder):
    matplotlib.rcParams.update({"font.size": 9, "lines.linewidth": 1.1, "axes.titlesize": 10})
    folder.mkdir(parents=True, exist_ok=True)
    for draw in FIGURES:
        draw().savefig(folder / f"{draw.__name__.replace('_', '-')}.png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else EXAMPLES.parent / "docs" / "figures")
