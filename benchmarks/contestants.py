"""Starting each contestant as a whole command, and reading what it measured."""

import contextlib
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from workload import fit_data, wide_part

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# Without cached bytecode every start would compile the package, which no installed copy does.
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)
PEEROPT = [sys.executable, "-P", "-m", "peeropt"]
# Everyone uses TCP on loopback, and a waiting rank gives up its core.
MPI_FLAGS = (
    "--oversubscribe --bind-to none --mca pml ob1 --mca btl tcp,self --mca btl_tcp_if_include lo "
    "--mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
)


def has_peers():
    return bool(shutil.which("mpirun")) and all(map(importlib.util.find_spec, ("mpi4py", "disropt")))


def timed(command):
    """The command's JSON output, with its wall time as `whole`."""
    began = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), env=ENVIRONMENT, capture_output=True, text=True, timeout=1800
    )
    whole = time.perf_counter() - began
    if done.returncode > 1 or "{" not in done.stdout:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return json.loads(done.stdout[done.stdout.index("{") :]) | {"whole": whole}


def bare_zmq(**spec):
    return timed([sys.executable, HERE / "bare_zmq.py", json.dumps(spec)])


def over_mpi(**spec):
    root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    launcher = ["mpirun", *root, *MPI_FLAGS.split(), "-np", spec["agents"]]
    return timed([*launcher, sys.executable, HERE / "over_mpi.py", json.dumps(spec)])


def settings(overrides):
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={json.dumps(value)}")]


def peeropt(scenario, overrides=None, command="run"):
    return timed([*PEEROPT, command, scenario, "--json", *settings(overrides or {})])


def converged(result):
    if result["status"] != "converged":
        raise RuntimeError(result["message"])
    return result


def watched(folder, scenario, overrides, sample):
    """Run, and `sample(launcher, nodes, steps)` twice a second once all step. Gives the result too."""
    out = folder / f"run-{time.monotonic_ns()}"
    command = [*PEEROPT, "run", scenario, "--out", out, *settings(overrides)]
    quiet, samples = subprocess.DEVNULL, []
    with psutil.Popen(list(map(str, command)), env=ENVIRONMENT, stdout=quiet, stderr=quiet) as launcher:
        while launcher.poll() is None:
            with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):
                agents = json.loads((out / "status.json").read_text())["agents"].values()
                if agents and all(agent["steps"] for agent in agents):
                    nodes = [psutil.Process(agent["pid"]) for agent in agents]
                    samples.append(sample(launcher, nodes, sum(agent["steps"] for agent in agents)))
            time.sleep(0.5)
    result = json.loads((out / "result.json").read_text())
    return samples, result | {"folder": out}


def with_cpu_times(folder, scenario, overrides):
    """The result of a run, the CPU seconds of its coordinator from start to exit, and those of its nodes."""
    printed = folder / "printed.json"
    command = [*PEEROPT, "run", scenario, "--json", "--quiet", *settings(overrides)]
    with (
        printed.open("w") as file,
        psutil.Popen(list(map(str, command)), env=ENVIRONMENT, stdout=file) as run,
    ):
        # Its times can still be read until it is reaped.
        os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOWAIT)
        times = run.cpu_times()
    return (
        json.loads(printed.read_text()),
        times.user + times.system,
        times.children_user + times.children_system,
    )


def row(cells):
    return f"| {' | '.join(cells)} |"


def heading(labels):
    """The first two lines of a Markdown table."""
    return f"{row(labels)}\n{row('---' for _ in labels)}"


def steps(result):
    return [agent["steps"] for agent in result["agents"].values()]


def tracking(rounds, step):
    method = {"method.name": "gradient-tracking", "method.step": step}
    return method | {"run.timing": "lockstep", "run.tolerance": 0, "run.max_steps": rounds}


def table_scenario(folder, name, rows, targets, kind, agents, intercept):
    header = ",".join([f"c{k}" for k in range(rows.shape[1])] + ["y"])
    np.savetxt(
        folder / f"{name}.csv", np.column_stack([rows, targets]), "%.12g", ",", header=header, comments=""
    )
    cost = f'{{ kind = "{kind}", data = "{name}.csv", target = "y", intercept = {json.dumps(intercept)} }}'
    path = folder / f"{name}.toml"
    path.write_text(
        f'[split]\nagents = {agents}\ncost = {cost}\n[common]\ncost = {{ kind = "l2", weight = 1 }}\n'
    )
    return path


def fit_scenario(folder, raw=False, intercept=True):
    return table_scenario(folder, f"fit-{raw}-{intercept}", *fit_data(raw), "logistic", 8, intercept)


def wide_scenario(folder, agents, size):
    text = ""
    for index in range(agents):
        np.save(folder / f"q{index}.npy", wide_part(index, size))
        text += f'[[agents]]\nname = "n{index}"\ncost = {{ kind = "quadratic", Q = 1, q = "q{index}.npy" }}\n'
    (folder / "wide.toml").write_text(text)
    return folder / "wide.toml"
