"""A live network in a control loop, beside OSQP on the whole problem."""

import os
import signal
import statistics
import sys
import time

import numpy as np
import psutil
from workload import ROOT

import peeropt

sys.path.append(str(ROOT / "tests"))
from support import masses


def loop(network, count, samples):
    """Gives each sample's state, result and seconds."""
    rng, state = np.random.default_rng(0), masses.first_state(count)
    for _ in range(samples):
        changes, began = masses.changes(*state), time.perf_counter()
        result = network.solve(changes)
        seconds = time.perf_counter() - began
        assert result.status == "converged", result.message
        yield state, result, seconds
        state = masses.moved(*state, masses.forces(result), rng)


def overshoots(network, seconds):
    """How many milliseconds after their deadline 50 solves return."""
    found = []
    for _ in range(50):
        began = time.perf_counter()
        if network.solve(max_seconds=seconds).status == "limit":
            found.append(1e3 * (time.perf_counter() - began - seconds))
    return found


def live(folder, repeats):
    """Milliseconds for each of 200 samples of a chain of masses, one process each, and for OSQP to 1e-6."""
    figures = {}
    for count in (6, 30):
        central, ours, theirs, errors = masses.Central(count), [], [], []
        with peeropt.Network(peeropt.Scenario(**masses.tables(count))) as network:
            for state, result, seconds in loop(network, count, 200):
                sides, began = central.sides(*state), time.perf_counter()
                central.forces(*sides, 1e-6)
                theirs.append(1e3 * (time.perf_counter() - began))
                ours.append(1e3 * seconds)
                errors.append(abs(masses.forces(result) - central.forces(*sides)).max())
            busy = overshoots(network, statistics.median(ours) / 4e3)
            os.kill(result.agents["m2"].pid, signal.SIGSTOP)
            frozen = overshoots(network, 0.05)
        own = {
            "median": statistics.median(ours),
            "99th percentile": np.quantile(ours, 0.99),
            "OSQP, set-up and solve": statistics.median(theirs),
            "ratio of the medians": statistics.median(ours) / statistics.median(theirs),
            "worst error of a force": max(errors),
            "past a short deadline, median": statistics.median(busy),
            "past a short deadline, most": max(busy),
            "past a deadline, one frozen, median": statistics.median(frozen),
            "past a deadline, one frozen, most": max(frozen),
        }
        figures |= {f"{count} masses: {label}": value for label, value in own.items()}
    return figures


def series(folder, repeats):
    """10,000 samples of three masses: the last thousand against the second thousand."""
    central, times, memory, me = masses.Central(3), [], {}, psutil.Process()
    with peeropt.Network(peeropt.Scenario(**masses.tables(3)), out=folder / "run") as network:
        for state, result, seconds in loop(network, 3, 10_000):
            # Over so long a run the machine's speed drifts, so OSQP's time is the unit.
            sides, began = central.sides(*state), time.perf_counter()
            central.forces(*sides, 1e-6)
            times.append(seconds / (time.perf_counter() - began))
            if result.sample in (2_000, 10_000):
                processes = me, *me.children(recursive=True)
                memory[result.sample] = sum(each.memory_info().rss for each in processes)
    early, late = (statistics.median(times[end - 1_000 : end]) for end in memory)
    return {
        "ratio of the median times": late / early,
        "ratio of the memory, all processes": memory[10_000] / memory[2_000],
    }
