"""Predictive control of six masses in closed loop, as one script or as separate programs."""

import matplotlib.pyplot as plt
import numpy as np
from chain import COUNT, STEP, Mass

import peeropt

masses = [Mass(index) for index in range(COUNT)]
scenario = peeropt.Scenario(kind="partitioned", agents=[mass.entry() for mass in masses])
positions, forces = [], []

with peeropt.Network(scenario) as network:
    for _ in range(60):
        changes = {f"agents.{mass.name}.constraints.0.b": mass.measure() for mass in masses}
        result = network.solve(changes, max_seconds=5)
        if result.status != "converged":
            print(f"sample {result.sample}: {result.message}")
        plans = [result.agents[mass.name]["values"] for mass in masses]
        positions.append([mass.position for mass in masses])
        forces.append([plan["force"][0] for plan in plans])
        for mass, plan in zip(masses, plans, strict=True):
            mass.move(plan)

for mass in masses:
    print(f"{mass.name} ends at {mass.position:+.3f}")

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
seconds = STEP * np.arange(len(forces))
above.plot(seconds, positions, label=[mass.name for mass in masses])
below.step(seconds, forces, where="post")
above.set(ylabel="position")
below.set(ylabel="force", xlabel="seconds")
above.legend(ncols=3)
figure.savefig("control-loop.png", dpi=90)
