"""The measurements. Each takes a scratch folder and a number of repeats, and gives figures by name."""

import statistics
import sys
import time

import contestants as run
import numpy as np
from chain import chain
from contestants import converged, watched
from levels import levels
from live import live, series
from maros_meszaros import maros_meszaros
from power import cases, ipopt
from scipy import sparse
from workload import ROOT, fit_optimum, fit_part

STEP = 0.002
FIT = ROOT / "examples" / "breast-cancer.toml"


def medians(repeats, **measures):
    """The contestants take turns, so that a slow spell of the machine hits them all alike."""
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in measures}


def with_ratio(figures, ours, theirs):
    return figures | {f"ratio of {ours} to {theirs}": figures[ours] / figures[theirs]}


def rounds(folder, repeats):
    """Rounds per second of lockstep gradient tracking: ring of 8, 30 variables."""
    scenario, spec = run.fit_scenario(folder, intercept=False), {"agents": 8, "step": STEP}
    measures = {
        "peeropt": lambda: 3000 / run.peeropt(scenario, run.tracking(3000, STEP))["solve_seconds"],
        "pyzmq": lambda: 3000 / run.bare_zmq(**spec, rounds=3000)["seconds"],
        "pyzmq with CURVE": lambda: 3000 / run.bare_zmq(**spec, rounds=3000, curve=True)["seconds"],
    }
    for contestant, count in (("mpi", 3000), ("disropt-by-hand", 500), ("disropt", 30)) * run.has_peers():
        measures[contestant] = lambda c=contestant, n=count: (
            n / run.over_mpi(**spec, contestant=c, rounds=n)["seconds"]
        )
    return with_ratio(medians(repeats, **measures), "peeropt", "pyzmq")


def best_tracking(raw):
    """The step with which gradient tracking gets every agent to 1e-6 soonest, its rounds and error."""
    parts, optimum = [fit_part(index, 8, raw, intercept=True) for index in range(8)], fit_optimum(raw)
    signed = np.array([np.pad(rows, ((0, 72 - len(rows)), (0, 0))) for rows, _ in parts])
    mixing = sum(np.roll(np.eye(8), side, axis=0) for side in (-1, 0, 1)) / 3
    steps = np.geomspace(1e-9, 1e-5, 9) if raw else np.geomspace(0.002, 0.05, 15)

    def gradients(x):
        return parts[0][1] * x - (1 / (1 + np.exp(x @ signed.transpose(0, 2, 1)))) @ signed

    x = np.zeros((8, len(steps), 31))
    y = g = gradients(x)
    with np.errstate(all="ignore"):
        for count in range(1, 20_001):
            x = np.tensordot(mixing, x, 1) - steps[:, None] * y
            new = gradients(x)
            y, g = np.tensordot(mixing, y, 1) + new - g, new
            errors = np.linalg.norm(x - optimum, axis=2).max(axis=0) / np.linalg.norm(optimum)
            if np.nanmin(errors) < 1e-6:
                return float(steps[np.nanargmin(errors)]), count, 1e-6
    return float(steps[np.nanargmin(errors)]), None, float(np.nanmin(errors))


def whole_fit(folder, repeats):
    """Seconds for the whole command, to 1e-6, on the breast-cancer fit with 8 agents."""
    measures, figures = {}, {}
    for columns, raw in (("standardized", False), ("raw", True)):
        scenario, (step, count, error) = run.fit_scenario(folder, raw), best_tracking(raw)
        measures[f"peeropt, {columns}"] = lambda s=scenario: converged(
            run.peeropt(s, {"run.tolerance": 1e-6})
        )["whole"]
        figures |= {f"tracking rounds, {columns}": count, f"tracking error, {columns}": error}
        if count and run.has_peers():
            spec = {"agents": 8, "step": step, "rounds": count, "raw": raw, "intercept": True}
            measures[f"disropt-by-hand, {columns}"] = lambda s=spec: run.over_mpi(
                **s, contestant="disropt-by-hand"
            )["whole"]
    return medians(repeats, **measures) | figures


def start_up(folder, repeats):
    """Seconds to start 32 agents, take one step and end."""
    return beside_imports(repeats, lambda: run.peeropt(FIT, {"split.agents": 32, "run.max_steps": 1}))


def demo(folder, repeats):
    """Seconds for the whole command of `make demo`."""
    return beside_imports(repeats, lambda: converged(run.peeropt(FIT)))


def beside_imports(repeats, command):
    imports = [sys.executable, "-c", "import numpy, scipy.linalg, zmq, msgpack; print('{}')"]
    figures = medians(
        repeats, peeropt=lambda: command()["whole"], imports=lambda: run.timed(imports)["whole"]
    )
    return with_ratio(figures, "peeropt", "imports")


def cpu(process):
    return sum(process.cpu_times()[:2])


def ridge_scenario(folder, agents, size=5):
    """Ten rows for each agent, with the optimum."""
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(10 * agents, size - 1))
    targets, design = (
        rows @ np.arange(1, size) + generator.normal(size=len(rows)),
        np.c_[rows, np.ones(len(rows))],
    )
    optimum = np.linalg.solve(design.T @ design + np.diag([1] * (size - 1) + [0]), design.T @ targets)
    return run.table_scenario(folder, "ridge", rows, targets, "least-squares", agents, True), optimum


def crowd(folder, repeats):
    """A ridge fit by 256 processes on a random graph of degree 4, and 8 that wait for a slow agent."""
    scenario, memory = ridge_scenario(folder, 256)[0], []

    def sample(launcher, nodes, steps):
        memory.append(max(node.memory_full_info().pss for node in nodes[::16]) / 1e6)
        return cpu(launcher), sum(map(cpu, nodes))

    runs = [watched(folder, scenario, {"graph.shape": "random"}, sample) for _ in range(repeats)]
    waiting = {"run.timing": "lockstep", "split.step_ms": [4000] + [0] * 7, "run.max_steps": 3}
    idle, _ = watched(folder, FIT, waiting, lambda _, nodes, __: (time.monotonic(), cpu(nodes[1])))
    return {
        "seconds": statistics.median(converged(result)["seconds"] for _, result in runs),
        "largest PSS in MB": max(memory),
        "coordinator's share of CPU": statistics.median(s[-1][0] / sum(s[-1]) for s, _ in runs),
        "waiting agent's share of a core": (idle[-1][1] - idle[0][1]) / (idle[-1][0] - idle[0][0]),
    }


def thousand(folder, repeats):
    """One ridge fit of 3 variables by 1,000 processes with default settings: random graph of degree 4."""
    scenario, optimum = ridge_scenario(folder, 1000, 3)
    result, coordinator, nodes = run.with_cpu_times(folder, scenario, {"graph.shape": "random"})
    return {
        "seconds": converged(result)["seconds"],
        "relative error": np.linalg.norm(result["x"] - optimum) / np.linalg.norm(optimum),
        "CPU seconds": coordinator + nodes,
        "coordinator's share of CPU": coordinator / (coordinator + nodes),
    }


def wide(folder, repeats):
    """Rounds per second of gradient tracking with 100,000 variables, on a ring of 4."""
    scenario, spec = (
        run.wide_scenario(folder, 4, 100_000),
        {"agents": 4, "step": 0.1, "rounds": 150, "wide": 100_000},
    )
    return medians(
        repeats,
        **{
            "peeropt": lambda: 150 / run.peeropt(scenario, run.tracking(150, 0.1))["solve_seconds"],
            "pyzmq": lambda: 150 / run.bare_zmq(**spec)["seconds"],
            "pyzmq with CURVE": lambda: 150 / run.bare_zmq(**spec, curve=True)["seconds"],
        },
    )


def rows_scenario(folder, count):
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(count, 10)).round(4)
    labels = rows.sum(axis=1) + generator.logistic(size=count) > 0
    return run.table_scenario(folder, f"rows-{count}", rows, labels, "logistic", 8, True)


def large(folder, repeats):
    """Megabytes (PSS, all processes) and CPU time as the data grows tenfold, over 8 agents."""
    figures = {}

    def measure(name, scenario):
        def sample(launcher, nodes, steps):
            return sum(process.memory_full_info().pss for process in [launcher, *nodes]) / 1e6, sum(
                map(cpu, nodes)
            ) / steps

        # Unhurried steps give the sampler time to look.
        samples, result = watched(folder, scenario, {f"{name.split()[0]}.step_ms": 100}, sample)
        converged(result)
        figures[f"{name}: MB"] = max(memory for memory, _ in samples)
        return samples[-1][1]

    for size in (10_000, 100_000):
        sparse.save_npz(
            folder / "Q.npz",
            sparse.diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(size, size), format="csr"),
        )
        (folder / "blocks.toml").write_text('kind = "blocks"\n[blocks]\nQ = "Q.npz"\nr = 1\nagents = 8\n')
        measure(f"blocks of {size} variables", folder / "blocks.toml")
    for count in (100_000, 1_000_000):
        seconds = measure(f"split of {count} rows", rows_scenario(folder, count))
        figures[f"split of {count} rows: CPU ns per row and step"] = 1e9 * seconds / (count / 8)
    return figures


def growth(folder, repeats):
    """Microseconds of wall time per agent-step, and the size of the run folder, as agents and steps grow."""
    figures = {}
    for agents, count in ((8, 1000), (80, 1000), (8, 10_000)):
        overrides = {"split.agents": agents} | run.tracking(count, 1e-9)
        results = [watched(folder, FIT, overrides, lambda *_: None)[1] for _ in range(repeats)]
        name = f"{agents} agents, {count} steps"
        figures[name] = (
            1e6 * statistics.median(result["solve_seconds"] for result in results) / agents / count
        )
        files = [file for file in results[0]["folder"].iterdir() if file.is_file()]
        figures[f"{name}: kB in the folder"] = sum(file.stat().st_size for file in files) / 1e3
    return figures


def ten_thousand(folder, repeats):
    """One simulation of a ridge fit of 5 variables by 10,000 agents of degree 4."""
    scenario, optimum = ridge_scenario(folder, 10_000)
    result = converged(run.peeropt(scenario, {"graph.shape": "random"}, "simulate"))
    agents = result["agents"].values()
    return {
        "steps": statistics.median(run.steps(result)),
        "kB sent per agent": statistics.mean(agent["bytes_sent"] for agent in agents) / 1e3,
        "messages per agent": statistics.mean(agent["messages_sent"] for agent in agents),
        "virtual seconds": result["seconds"],
        "wall seconds": result["whole"],
        "worst error": max(np.linalg.norm(agent["x"] - optimum) for agent in agents)
        / np.linalg.norm(optimum),
    }


def timings(folder, repeats):
    """Seconds from the first step to the last, on the raw breast-cancer fit with steps of 2 ms."""
    cases = {"even": {}, "one slow": {"split.step_ms": [20] + [2] * 7}, "10% loss": {"faults.loss": 0.1}}
    return medians(
        repeats,
        **{
            f"{timing}, {name}": lambda o={"split.step_ms": 2, "run.timing": timing} | case: converged(
                run.peeropt(FIT, o)
            )["solve_seconds"]
            for name, case in cases.items()
            for timing in ("async", "lockstep")
        },
    )


ALL = [rounds, whole_fit, demo, start_up, crowd, thousand, wide, large, growth, ten_thousand, timings]
ALL += [levels, maros_meszaros, ipopt, cases, chain, live, series]
