"""A 3 × 3 plant with dead times of up to 100 steps, against the same plant without them, in CPU time.

It is the Shell heavy oil fractionator (Prett and Morari, 1987), over a horizon of 200 steps with 20 moves.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

import motune
from benchmarks.sizes import POINTS, step_seconds

_GAINS = [[4.05, 1.77, 5.88], [5.39, 5.72, 6.9], [4.38, 4.42, 7.2]]
_LAGS = [[50, 60, 50], [50, 60, 40], [33, 44, 19]]
_DEAD_TIMES = np.array([[27, 28, 27], [18, 14, 15], [20, 22, 0]])


def fractionator(dead_times: np.ndarray, step: float, intervals: int) -> dict:
    def response(i: int, j: int) -> str:
        return f"{_GAINS[i][j]} * exp(-{dead_times[i][j]} * s) / ({_LAGS[i][j]} * s + 1)"

    return {
        "inputs": {"u[0..2]": {"initial": 0, "min": -0.5, "max": 0.5}},
        "transfer": {f"y_{i}": {f"u_{j}": response(i, j) for j in range(3)} for i in range(3)},
        "setpoints": {"y[0..2]": [0.3, -0.2, 0.1]},
        "horizon": {"step": step, "intervals": intervals, "control_intervals": 20},
        "objectives": {"error": {"track": "y[0..2]"}, "moves": {"moves": "u[0..2]"}},
        "scenarios": {"nominal": {"duration": step * intervals}},
    }


def measure(quick: bool) -> Iterator[dict]:
    step, intervals = (1.4, 40) if quick else (0.28, 200)
    motune.front(fractionator(_DEAD_TIMES, 4, 20), methods="ennc", points=3)  # the imports
    plants = {"none": 0 * _DEAD_TIMES, "whole steps": np.round(_DEAD_TIMES / step) * step, "fractions": _DEAD_TIMES}
    first = None
    for name, dead_times in plants.items():
        began = time.process_time()
        case = motune.load(fractionator(dead_times, step, intervals))
        front = motune.front(case, methods="ennc", points=POINTS)
        times = np.array([time.process_time() - began, step_seconds(case, front)])
        first = times if first is None else first
        yield {
            "dead times": name,
            "verified": sum(each.status == "verified" for each in front.points),
            "front, seconds": times[0],
            "× that without": times[0] / first[0],
            "step, ms": 1e3 * times[1],
            "step × that without": times[1] / first[1],
        }
