"""The reactor's verified ENNC front as a whole process, against a plain script and against NSGA-II."""

from __future__ import annotations

import json
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

import motune
from benchmarks import plain_front, processes
from motune.pareto.indicators import hypervolume


def measure(quick: bool) -> Iterator[dict]:
    points, ours, plain = 5 if quick else 41, [], []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(1 if quick else 9):  # by turns, so that both meet the same load
            ours.append(
                processes.motune(
                    "front", "van_de_vusse", "--method", "ennc", "--points", points, "--no-plots", "--out", folder
                ).seconds
            )
            plain.append(processes.python(plain_front.__file__, points, Path(folder, "plain.json")).seconds)
        front, theirs = (
            motune.Front.read(Path(folder, "front.json")),
            json.loads(Path(folder, "plain.json").read_text()),
        )
    found, seconds = front.normalized([each.objectives for each in front.points]), statistics.median(ours)
    yield {
        "work": f"{sum(each.status == 'verified' for each in front.points)} verified points",
        "seconds": seconds,
        "plain script": statistics.median(plain),
        "times faster": statistics.median(plain) / seconds,
        "reach": 4,
        "points differ by, in ranges": float(np.abs(found - front.normalized(theirs)).max()),
    }
    evolved = minimize(
        _InputSequence(), NSGA2(pop_size=100), TimeBasedTermination(seconds * (1 if quick else 10)), seed=1
    )
    yield {
        "work": "hypervolume",
        "motune": hypervolume(found),
        "NSGA-II": hypervolume(front.normalized(evolved.F)),
        "its evaluations": evolved.algorithm.evaluator.n_eval,
    }


class _InputSequence(Problem):
    """The 100 inputs as genes; a population is simulated at once, with two RK4 steps in each interval."""

    def __init__(self) -> None:
        count, scale = plain_front.INTERVALS, plain_front.U_SCALE
        super().__init__(
            n_var=2 * count,
            n_obj=2,
            xl=np.tile(plain_front.U_MIN / scale, count),
            xu=np.tile(plain_front.U_MAX / scale, count),
        )
        x, u = ca.SX.sym("x", 7), ca.SX.sym("u", 2)
        step = ca.simpleRK(ca.Function("rates", [x, u], [ca.vertcat(*plain_front.reactor()(x[:5], u))]), 2, 4).expand()
        inputs, state = ca.SX.sym("inputs", 2, count), ca.SX([1, 1, 1, 1, 1, 0, 0])
        for k in range(count):
            state = step(state, inputs[:, k], plain_front.STEP)
        self._costs = ca.Function("costs", [ca.vec(inputs)], [state[5:]])

    def _evaluate(self, genes: np.ndarray, out: dict, *_: Any, **__: Any) -> None:
        out["F"] = np.nan_to_num(self._costs(genes.T).full().T, nan=1e9)
