"""Every agent's state at every step of a simulated run. This reads peeropt's internals, which may change."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import peeropt
from peeropt.local.simulator import Simulation

EXAMPLES = Path(__file__).resolve().parent.parent


class Recording(NamedTuple):
    states: list
    """By step, then by agent."""
    points: list
    settings: list
    messages: int

    def values(self, letter):
        """One of the paper's variables, indexed by step, agent and coordinate."""
        if letter == "x":
            return np.array(self.points)
        return np.array([[getattr(state, letter) for state in states] for states in self.states])


@np.errstate(all="ignore")
def record(name, steps, changes, by_mean=False):
    """Entry k has each agent after its own step k or, `by_mean`, when the agents have averaged k steps."""
    scenario = peeropt.load(
        EXAMPLES / f"{name}.toml", changes | {"run.tolerance": 0, "run.max_steps": 10 * steps}
    )
    simulation = Simulation(scenario._briefs, {})
    solvers = [agent.solver for agent in simulation.agents.values()]
    tracks = [[] for _ in solvers]
    while min(map(len, tracks)) <= steps:
        if not simulation.running:
            raise RuntimeError(f"{name} ended early")
        simulation.next_event()
        clocks = [solver.steps for solver in solvers]
        if by_mean:
            clocks = [sum(clocks) // len(clocks)] * len(clocks)
        for track, solver, clock in zip(tracks, solvers, clocks, strict=True):
            if len(track) <= clock and solver.has_started:
                track.append((solver.state, solver.estimate.x))
    rows = list(zip(*tracks, strict=False))
    return Recording(
        [[state for state, _ in row] for row in rows],
        [[x for _, x in row] for row in rows],
        [solver.method.in_use() for solver in solvers],
        sum(agent.progress.messages_sent for agent in simulation.agents.values()),
    )
