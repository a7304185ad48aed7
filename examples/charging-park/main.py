"""A day at a charging park, planned anew each hour as cars arrive and leave."""

import matplotlib.pyplot as plt
import numpy as np

import peeropt

HOURS, GRID_KW, CHARGER_KW = np.arange(24), 30, 11
TARIFF = 0.25 + 0.1 * np.exp(-(((HOURS - 8) / 2) ** 2)) + 0.2 * np.exp(-(((HOURS - 18) / 2.5) ** 2))
# The hours at which each car arrives and leaves, and the kWh that it needs.
CARS = {
    "van": (0, 7, 55),
    "taxi": (2, 6, 35),
    "commuter": (7, 17, 40),
    "courier": (8, 13, 45),
    "estate": (9, 16, 50),
    "visitor": (11, 14, 25),
    "late shift": (15, 24, 45),
    "shuttle": (17, 22, 30),
}


def car(name):
    """x is its power in each hour. A slight quadratic cost spares the battery."""
    return {
        "name": name,
        "present": False,
        "uses": np.eye(24),
        "cost": [{"kind": "quadratic", "Q": 0.002, "q": TARIFF}],
        "constraints": [
            {"kind": "equality", "A": np.ones((1, 24)), "b": [0]},
            {"kind": "box", "lower": 0, "upper": np.zeros(24)},
        ],
    }


# The park itself is always there, and so keeps the cars connected. It draws 4 kW for its lights.
park = {"name": "park", "uses": np.ones((24, 1)), "constraints": {"kind": "box", "lower": 4, "upper": 4}}
scenario = peeropt.Scenario(
    kind="coupled",
    agents=[park, *map(car, CARS)],
    coupling={"sense": "<=", "total": np.full(24, GRID_KW)},
    graph={"shape": "star"},
)
power = {name: np.zeros(24) for name in CARS}

with peeropt.Network(scenario) as network:
    for hour in HOURS:
        changes = {}
        for name, (arrives, leaves, need) in CARS.items():
            changes[f"agents.{name}.present"] = is_here = bool(arrives <= hour < leaves)
            if is_here:
                changes[f"agents.{name}.constraints.0.b"] = [max(need - power[name].sum(), 0)]
                changes[f"agents.{name}.constraints.1.upper"] = CHARGER_KW * (
                    (hour <= HOURS) & (leaves > HOURS)
                )
        result = network.solve(changes)
        if result.status != "converged":
            raise SystemExit(f"hour {hour}: {result.status}: {result.message}")
        for name in result.present[1:]:
            power[name][hour] = result.agents[name].x[hour]

print(f"delivered {sum(power.values()).sum():.1f} of {sum(need for *_, need in CARS.values())} kWh")
print(f"peak {4 + sum(power.values()).max():.1f} kW")

figure, axes = plt.subplots(figsize=(7, 3.4), layout="constrained")
below = np.full(24, 4.0)
axes.bar(HOURS, below, 1, align="edge", color="lightgrey", label="lights")
for name, own in power.items():
    axes.bar(HOURS, own, 1, below, align="edge", label=name)
    below = below + own
axes.axhline(GRID_KW, color="black", linestyle="--", label="grid's limit")
axes.set(xlabel="hour", ylabel="kW", xlim=(0, 24), ylim=(0, 33), xticks=range(0, 25, 3))
figure.legend(loc="outside right upper")
figure.savefig("charging-park.png", dpi=90)
