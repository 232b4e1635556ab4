"""The reactor's ENNC front as a plain CasADi/IPOPT script: one solver, each point and each check started cold.

python plain_front.py POINTS OUT.json. It does not use motune.
"""

from __future__ import annotations

import json
import sys
from typing import Any

import casadi as ca
import numpy as np

STEP, INTERVALS = 40, 50
X_SCALE, U_SCALE = np.array([2.14, 1.09, 1.1, 114.2, 112.9]), np.array([32.0, 9000.0])
U_START, U_MIN, U_MAX = np.array([14.19, -1113.5]), np.array([3.0, -9000.0]), np.array([35.0, 0.0])


def reactor() -> Any:
    """Scaled rates, and the two squared errors. The start is all ones."""
    x, u = ca.SX.sym("x", 5), ca.SX.sym("u", 2)
    (a, b, c, t, jacket), (flow, duty) = ca.vertsplit(x * X_SCALE), ca.vertsplit(u * U_SCALE)
    k = 1.287e12 * ca.exp(-9758.3 / (t + 273.15))
    r1, r2, r3, cooling = k * a, k * b, 9.043e9 * ca.exp(-8560 / (t + 273.15)) * a**2, 4032 * 0.215 * (t - jacket)
    heat = (cooling / 10 + 4.2 * r1 - 11 * r2 - 41.85 * r3) / (0.9342 * 3.01)
    rates = [
        flow * (5.1 - a) - r1 - r3,
        r1 - r2 - flow * b,
        r2 - flow * c,
        flow * (104.9 - t) - heat,
        (duty + cooling) / 10,
    ]
    return ca.Function(
        "reactor", [x, u], [ca.vertcat(*rates) / 3600 / X_SCALE, ca.vertcat((b - 1.0082) ** 2, (c - 0.55) ** 2)]
    )


def front(points: int) -> list[list[float]]:
    slopes, _, shares = ca.collocation_coeff(ca.collocation_points(3, "radau"))
    inputs, states, at_points = ca.SX.sym("u", 2, INTERVALS), ca.SX.sym("x", 5, 3 * INTERVALS), reactor().map(3)
    left, rows, costs = ca.SX.ones(5), [], 0
    for k in range(INTERVALS):
        inner = states[:, 3 * k : 3 * k + 3]
        rates, errors = at_points(inner, inputs[:, k])
        rows.append(ca.vec(ca.horzcat(left, inner) @ slopes - STEP * rates))
        costs, left = costs + STEP * errors @ shares, inner[:, 2]

    def laid_out(u: np.ndarray, x: list[float]) -> np.ndarray:
        return np.append(np.tile(u / U_SCALE, INTERVALS), np.tile(x, 3 * INTERVALS))

    start = {
        "x0": laid_out(U_START, [1] * 5),
        "lbx": laid_out(U_MIN, [0, 0, 0, -np.inf, -np.inf]),
        "ubx": laid_out(U_MAX, [np.inf] * 5),
    }
    return ennc(ca.veccat(inputs, states), ca.vertcat(*rows), costs, start, points)


def ennc(w: Any, rows: Any, costs: Any, start: dict[str, np.ndarray], points: int) -> list[list[float]]:
    """The verified front of two costs subject to rows = 0."""
    weights, normal = ca.SX.sym("weights", 2), ca.SX.sym("normal", 2)
    problem = {
        "x": w,
        "p": ca.vertcat(weights, normal),
        "f": ca.dot(weights, costs),
        "g": ca.vertcat(rows, ca.dot(normal, costs)),
    }
    solver = ca.nlpsol("front", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    evaluate, zeros = ca.Function("costs", [w], [costs]), np.zeros(rows.numel())

    def solve(weights: np.ndarray, normal: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
        found = solver(
            p=np.append(weights, normal), lbg=np.append(zeros, -np.inf), ubg=np.append(zeros, limit), **start
        )
        if not solver.stats()["success"]:
            raise RuntimeError("a solve failed")
        return evaluate(found["x"]).full().ravel(), float(found["lam_g"][-1])

    ranges = np.ones(2)
    for _ in range(2):  # the second pass breaks ties in the first one's ranges
        anchors = np.array([solve(each / ranges, np.zeros(2), 1)[0] for each in ([1, 1e-4], [1e-4, 1])])
        ranges = np.ptp(anchors, axis=0)
    found, normal, last = [anchors[0]], np.array([1, -1]) / ranges, np.array([0, 1]) / ranges
    for share in np.linspace(0, 1, points)[1:-1]:
        values, multiplier = solve(last, normal, normal @ ((1 - share) * anchors[0] + share * anchors[1]))
        if np.abs((solve(last + multiplier * normal, np.zeros(2), 1)[0] - values) / ranges).max() > 1e-3:
            raise RuntimeError("a point was not verified")
        found.append(values)
    return np.array([*found, anchors[1]]).tolist()


if __name__ == "__main__":
    with open(sys.argv[2], "w") as file:
        json.dump(front(int(sys.argv[1])), file)
