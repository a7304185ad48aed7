"""The contestants that run under mpirun: a bare mpi4py loop, and DISROPT."""

import json
import sys
import time

import numpy as np
from mpi4py import MPI
from workload import announce, fit_part, local_problem, track

WORLD = MPI.COMM_WORLD
NEIGHBOURS = [(WORLD.rank + side) % WORLD.size for side in (-1, 1)]


def bare(spec):
    def exchange(own):
        heard = [np.empty_like(own) for _ in NEIGHBOURS]
        sends = [WORLD.Isend(own, other) for other in NEIGHBOURS]
        MPI.Request.Waitall(sends + [WORLD.Irecv(*pair) for pair in zip(heard, NEIGHBOURS, strict=True)])
        return heard

    gradient, size = local_problem(WORLD.rank, spec)
    return lambda: track(gradient, size, spec, exchange)


def with_disropt(spec):
    from disropt.agents import Agent
    from disropt.algorithms import GradientTracking
    from disropt.functions import Logistic, QuadraticForm, Variable
    from disropt.problems import Problem

    signed, weights = fit_part(WORLD.rank, WORLD.size, spec.get("raw", False), spec.get("intercept", False))
    x = Variable(len(weights))
    cost = QuadraticForm(x, np.diag(weights / 2))
    if spec["contestant"] == "disropt":
        for row in signed:
            cost += Logistic(-row[:, None] @ x)
    problem = Problem(cost)
    if spec["contestant"] == "disropt-by-hand":
        gradient = local_problem(WORLD.rank, spec)[0]
        problem.objective_function.subgradient = lambda x: gradient(x.ravel())[:, None]
    mixing = [1 / 3 if other in [WORLD.rank, *NEIGHBOURS] else 0.0 for other in range(WORLD.size)]
    agent = Agent(in_neighbors=list(NEIGHBOURS), out_neighbors=list(NEIGHBOURS), in_weights=mixing)
    agent.set_problem(problem)
    algorithm = GradientTracking(agent, np.zeros((len(weights), 1)))

    def run():
        algorithm.run(iterations=spec["rounds"], stepsize=spec["step"])
        return algorithm.get_result()

    return run


def main():
    spec = json.loads(sys.argv[1])
    run = (bare if spec["contestant"] == "mpi" else with_disropt)(spec)
    WORLD.Barrier()
    began = time.perf_counter()
    x = run()
    WORLD.Barrier()
    if WORLD.rank == 0:
        announce(time.perf_counter() - began, x)


if __name__ == "__main__":
    main()
