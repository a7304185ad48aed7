"""Distributed gradient descent as a user's method. Its constant step stops it beside the optimum.

Run it with `python examples/own_method.py`.
"""

from typing import ClassVar

import peeropt


@peeropt.register_method
class Descent(peeropt.Method):
    name = "descent"
    settings: ClassVar = {"step": 0.01}

    def start(self):
        return self.agent.start

    def message(self, x, to):
        return x

    def step(self, x, heard):
        mixed = x + sum(weight * (heard[name] - x) for name, weight in self.agent.mixing.items())
        return mixed - self.agent.settings["step"] * self.agent.gradient(x)


if __name__ == "__main__":
    agents = [{"name": f"a{k}", "cost": {"kind": "quadratic", "Q": [[k]], "q": [-1]}} for k in (1, 2, 3)]
    for name in ("descent", "auto"):
        scenario = peeropt.Scenario(agents=agents, method={"name": name}, run={"max_steps": 500})
        result = peeropt.simulate(scenario)
        print(f"{result.method}: {result.status} at x = {result.x[0]:.6f}")
