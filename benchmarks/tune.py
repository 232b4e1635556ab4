"""Does `tune` cover the closed-loop front better than NSGA-II or random weights, for the runs that it takes?

The rivals draw the logarithms of the weights' ratios within four decades of the ratio of the objectives' ranges, which
they are given for free, and every tuning that they try counts. Of `tune` only the reported points count. It has no
chance in it, so the seeds are the rivals'. Hypervolumes are normalised by the best front that any of them found.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem

import motune
from motune.pareto.indicators import dominated, hypervolume
from motune.progress import silently
from motune.runner.archive import Archive
from motune.runner.runs import Runner
from motune.runner.workers import Workers
from motune.tuners.goals import limited_goals
from motune.tuners.tune.pool import Pool

_DECADES, _POPULATION, _MORE = 4, 8, 5
_HORIZON = {"step": 0.25, "intervals": 12}
PLANTS: dict[str, dict] = {
    "nonlinear tank, wrong valve": {
        "parameters": {"valve": 1.0},
        "states": {"h": {"initial": 1, "min": 0.1}},
        "inputs": {"q": {"initial": 1, "min": 0, "max": 4}},
        "derivatives": {"h": "q - valve * sqrt(h)"},
        "setpoints": {"h": 2},
        "horizon": _HORIZON,
        "objectives": {"error": {"track": "h"}, "moves": {"moves": "q"}},
        "scenarios": {"wrong": {"duration": 6, "plant": {"valve": 0.8}}},
    },
    "unstable, at rest, noisy": {
        "parameters": {"d": 0.0},
        "states": {"x": 0.0},
        "inputs": {"u": {"initial": 0, "min": -5, "max": 5}},
        "updates": {"x": "1.1 * x + 0.25 * (u + d)"},
        "setpoints": {"x": 0},
        "horizon": _HORIZON,
        "objectives": {"error": {"track": "x"}, "moves": {"moves": "u"}},
        "measurements": {"x": {"noise": 0.01}},
        "estimator": {"parameters": {"d": 0.05}},
        "scenarios": {"load": {"duration": 8, "plant": {"d": {"at": 1, "to": 0.5}}}},
    },
    "two inputs, three objectives": {
        "parameters": {"gain": 1.0},
        "states": {"a": 1.0, "b": -1.0},
        "inputs": {name: {"initial": 0, "min": -3, "max": 3} for name in "uv"},
        "updates": {"a": "0.9 * a + 0.2 * gain * u + 0.1 * v", "b": "0.8 * b + 0.1 * (a + u) + 0.2 * v"},
        "setpoints": {"a": 0, "b": 0},
        "horizon": _HORIZON,
        "objectives": {"A": {"track": "a"}, "B": {"track": "b"}, "moves": {"moves": ["u", "v"]}},
        "scenarios": {"strong": {"duration": 6, "plant": {"gain": 1.3}}},
    },
}


def measure(quick: bool) -> Iterator[dict]:
    seeds = range(1 if quick else 10)
    for name, content in list(PLANTS.items())[: 1 if quick else None]:
        case = motune.load(content)
        tuned = motune.tune(case, seeds=1, jobs=1)
        ours, budget, ratios = (
            np.array([each.objectives for each in tuned.points]),
            tuned.runs,
            len(tuned.objectives) - 1,
        )
        with Workers(1, None) as workers:
            runner, goals = Runner(workers, Archive(None, "", light=True), silently), limited_goals(case.problem, [])
            pool = Pool(case, tuned.limit, np.array(tuned.limit.ranges), goals, list(case.scenarios), range(1), runner)

            def run(logarithms: np.ndarray, pool: Pool = pool) -> np.ndarray:
                weights = 10 ** np.pad(logarithms, ((0, 0), (0, 1))) / pool.ranges
                tried = pool.judged([pool.tuning(tuple(each / each.sum())) for each in weights], range(1), "")
                return pool.goals.minimized([each.score for each in tried])

            evolved = [_evolved(run, ratios, _MORE * budget, seed) for seed in seeds]
            drawn = [run(np.random.default_rng(seed).uniform(-_DECADES, _DECADES, (budget, ratios))) for seed in seeds]
        volume = _volume_among(np.vstack([ours, *evolved, *drawn]))
        longer = [volume(each) for each in evolved]
        means = [np.mean([volume(each[:count]) for each in evolved]) for count in range(1, _MORE * budget + 1)]
        needed = next((count for count, mean in enumerate(means, 1) if mean >= volume(ours)), None)
        yield {
            "plant": name,
            "runs": budget,
            "tune": volume(ours),
            "NSGA-II": means[budget - 1],
            "random": float(np.mean([volume(each) for each in drawn])),
            f"NSGA-II with {_MORE} times the runs": float(np.mean(longer)),
            "tune beats that in": f"{sum(volume(ours) >= each for each in longer)} of {len(seeds)}",
            "runs that NSGA-II needs to match": needed or f"over {_MORE * budget}",
        }


def _evolved(run: Callable[[np.ndarray], np.ndarray], ratios: int, budget: int, seed: int) -> np.ndarray:
    """The objectives of all that it tried, in order."""
    found: list[np.ndarray] = []

    class Weights(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            found.extend(values := run(x))
            out["F"] = np.minimum(values, 1e30)

    algorithm = NSGA2(pop_size=_POPULATION)
    algorithm.setup(Weights(ratios, ratios + 1, xl=-_DECADES, xu=_DECADES), termination=("n_eval", budget), seed=seed)
    algorithm.run()
    return np.array(found[:budget])


def _volume_among(values: np.ndarray) -> Callable[[np.ndarray], float]:
    best = values[np.isfinite(values).all(axis=1) & ~dominated(values)]
    return lambda each: hypervolume((each[np.isfinite(each).all(axis=1)] - best.min(axis=0)) / np.ptp(best, axis=0))
