"""A chain of masses under predictive control, and its central solution by OSQP."""

import numpy as np
import osqp
from scipy import sparse

HORIZON, STEP = 10, 0.2
WEIGHTS = {"position": 10, "speed": 1, "force": 0.1}


def neighbours(index, count):
    return [other for other in (index - 1, index + 1) if 0 <= other < count]


def first_state(count):
    return np.resize([1, -1, 0.5, 2, -1.5, 0.3], count).astype(float), np.zeros(count)


def right_side(index, position, speed):
    b = np.zeros(2 * HORIZON)
    pull = position[neighbours(index, len(position))].sum() - 2 * position[index]
    b[0], b[HORIZON] = position[index], 0.98 * speed[index] + STEP * pull
    return b


def entry(index, position, speed):
    eye, lag, near = np.eye(HORIZON), np.eye(HORIZON, k=-1), neighbours(index, len(position))
    A = np.block(
        [
            [eye - lag, -STEP * eye, 0 * eye, *[0 * eye for _ in near]],
            [2 * STEP * lag, eye - 0.98 * lag, -STEP * eye, *[-STEP * lag for _ in near]],
        ]
    )
    own, copies = f"p{index}", [f"p{other}" for other in near]
    return {
        "name": f"m{index}",
        "variables": dict.fromkeys([own, "speed", "force", *copies], HORIZON),
        "shared": [own, *copies],
        "cost": [
            {"kind": "l2", "on": on, "weight": weight}
            for on, weight in zip((own, "speed", "force"), WEIGHTS.values(), strict=True)
        ],
        "constraints": [
            {"kind": "equality", "A": A, "b": right_side(index, position, speed)},
            {"kind": "box", "on": "force", "lower": -1, "upper": 1},
        ],
    }


def tables(count):
    return {"kind": "partitioned", "agents": [entry(index, *first_state(count)) for index in range(count)]}


def changes(position, speed):
    return {f"agents.m{k}.constraints.0.b": right_side(k, position, speed) for k in range(len(position))}


def forces(result):
    return np.array([agent["values"]["force"][0] for agent in result.agents.values()])


def moved(position, speed, force, rng, shake=0.1):
    """The plant, one step later."""
    pull = np.append(position[1:], 0) + np.append(0, position[:-1]) - 2 * position
    speed = 0.98 * speed + STEP * (pull + force) + shake * rng.standard_normal(len(speed))
    return position + STEP * speed, speed


class Central:
    """x is all positions, then all speeds, then all forces, each mass by mass."""

    def __init__(self, count):
        self.count, size = count, count * HORIZON
        eye, lag = sparse.eye(size), sparse.kron(sparse.eye(count), sparse.eye(HORIZON, k=-1))
        springs = sparse.kron(
            sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (count, count)), sparse.eye(HORIZON, k=-1)
        )
        rows = [
            [eye - lag, -STEP * eye, None],
            [-STEP * springs, eye - 0.98 * lag, -STEP * eye],
            [None, None, eye],
        ]
        self.A = sparse.csc_matrix(sparse.bmat(rows))
        self.A.eliminate_zeros()
        self.P = sparse.csc_matrix(sparse.diags(np.repeat(list(WEIGHTS.values()), size)))

    def sides(self, position, speed):
        b = np.array([right_side(k, position, speed) for k in range(self.count)])
        level, limit = np.append(b[:, :HORIZON], b[:, HORIZON:]), np.ones(self.count * HORIZON)
        return np.append(level, -limit), np.append(level, limit)

    def forces(self, lower, upper, accuracy=1e-10):
        solver = osqp.OSQP()
        settings = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iter": 100_000, "verbose": False}
        solver.setup(self.P, np.zeros(self.P.shape[0]), self.A, lower, upper, **settings)
        return solver.solve(raise_error=True).x[2 * self.count * HORIZON :: HORIZON]
