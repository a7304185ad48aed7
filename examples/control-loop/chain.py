"""Six masses on springs between two walls: what each controller plans with, and how its mass really moves."""

import numpy as np

COUNT, HORIZON, STEP = 6, 10, 0.2
FIRST_POSITIONS = [1, -1, 0.5, 2, -1.5, 0.3]


class Mass:
    def __init__(self, index):
        self.name, self.position, self.speed = f"m{index}", FIRST_POSITIONS[index], 0.0
        self.own = f"p{index}"
        self.copies = [f"p{other}" for other in (index - 1, index + 1) if 0 <= other < COUNT]
        self._gusts = np.random.default_rng(index)

    def entry(self):
        """Positions and speeds run from now to the horizon. The first constraint is the measurement."""
        now, then = np.eye(HORIZON, HORIZON + 1), np.eye(HORIZON, HORIZON + 1, 1)
        push = STEP * np.eye(HORIZON)
        motion = [
            [then - now, -STEP * then, 0 * push, *[0 * now for _ in self.copies]],
            [2 * STEP * now, then - 0.98 * now, -push, *[-STEP * now for _ in self.copies]],
        ]
        firsts = np.kron(np.eye(2), np.eye(1, HORIZON + 1))
        return {
            "name": self.name,
            "variables": {self.own: HORIZON + 1, "speed": HORIZON + 1, "force": HORIZON}
            | dict.fromkeys(self.copies, HORIZON + 1),
            "shared": [self.own, *self.copies],
            "cost": [
                {"kind": "l2", "on": self.own, "weight": 10},
                {"kind": "l2", "on": "speed"},
                {"kind": "l2", "on": "force", "weight": 0.1},
            ],
            "constraints": [
                {"kind": "equality", "on": [self.own, "speed"], "A": firsts, "b": self.measure()},
                {"kind": "equality", "A": np.block(motion), "b": np.zeros(2 * HORIZON)},
                {"kind": "box", "on": "force", "lower": -1, "upper": 1},
            ],
        }

    def measure(self):
        return [self.position, self.speed]

    def move(self, plan):
        """Apply the plan's first force. This stands in for the real world, gusts included."""
        springs = sum(plan[copy][0] for copy in self.copies) - 2 * self.position
        self.speed = 0.98 * self.speed + STEP * (springs + plan["force"][0]) + 0.05 * self._gusts.normal()
        self.position += STEP * self.speed
