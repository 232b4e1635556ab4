"""A generated plant's front as a plain CasADi/IPOPT script: one solver, each point and each check started cold.

python -m benchmarks.plain_plant PLANT STATES POINTS OUT.json. It does not use motune.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

import casadi as ca
import numpy as np

from benchmarks import plants
from benchmarks.plain_front import ennc


def front(case: plants.Case, points: int) -> list[list[float]]:
    states, algebraics, horizon = case["states"], case.get("algebraics", {}), case["horizon"]
    own = states | algebraics
    symbols = {name: ca.SX.sym(name) for name in own | case["inputs"]}

    def vector(texts: list[str]) -> ca.SX:
        return ca.vcat(
            [eval(each.replace("^", "**").replace("==", "- 1 *"), {"exp": ca.exp} | symbols) for each in texts]
        )

    rates = [case.get("derivatives", case.get("updates"))[name] for name in states]
    outputs = [rates, [each["equation"] for each in algebraics.values()], [case["objectives"]["error"]["integral"]]]
    plant = ca.Function("plant", [vector(list(own)), vector(list(case["inputs"]))], list(map(vector, outputs)))
    slopes, _, shares = ca.collocation_coeff(ca.collocation_points(3, "radau"))
    count, step, degree = horizon["intervals"], horizon["step"], 1 if "updates" in case else 3

    def laid_out(key: str, default: float) -> np.ndarray:
        u, x = ([each.get(key, default) for each in group.values()] for group in (case["inputs"], own))
        return np.append(np.tile(u, count), np.tile(x, degree * count))

    inputs, inner = ca.SX.sym("u", len(case["inputs"]), count), ca.SX.sym("x", len(own), degree * count)
    left, previous = (ca.SX([each["initial"] for each in group.values()]) for group in (states, case["inputs"]))
    rows, costs = [], 0
    for u, x in zip(ca.horzsplit(inputs), ca.horzsplit(inner, degree), strict=True):
        rate, consistent, error = plant(x, u)
        if degree == 1:
            rows.append(x - plant(left, u)[0])
        else:
            rows += [ca.horzcat(left, x[: len(states), :]) @ slopes - step * rate, consistent]
            error = error @ shares
        costs += ca.vertcat(step * error, ca.sumsqr(u - previous))
        left, previous = x[: len(states), -1], u
    start = {"x0": laid_out("initial", 0), "lbx": laid_out("min", -np.inf), "ubx": laid_out("max", np.inf)}
    return ennc(ca.veccat(inputs, inner), ca.veccat(*rows), costs, start, points)


if __name__ == "__main__":
    name, size, points, out = sys.argv[1:]
    Path(out).write_text(json.dumps(front(getattr(plants, name)(int(size)), int(points))))
