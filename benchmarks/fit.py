"""`motune.fit` against SciPy's least_squares, on the same model, log and first guess, with the start estimated.

SciPy gets the faster of two simulations: odeint over each stretch of constant input, or one Runge–Kutta step a row in
plain floats. Its parameters are scaled by their guesses, and each signal is weighted by its true noise.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

import motune


@dataclass(frozen=True)
class Study:
    derivatives: dict[str, str]
    rates: Callable[..., tuple[float, ...]]  # of the states, the input and the parameters
    true: dict[str, float]
    guess: tuple[float, ...]
    start: tuple[float, ...]
    noise: dict[str, float]  # of the measured states
    step: float
    u: np.ndarray
    plant: Callable[..., tuple[float, ...]] | None = None  # if it differs from the model

    def by_odeint(self, start: list[float], p: list[float], rates: Callable | None = None) -> np.ndarray:
        own, found = rates or self.rates, [np.array([start])]
        ends = np.r_[0, np.flatnonzero(np.diff(self.u[:-1])) + 1, len(self.u) - 1]
        for first, last in zip(ends, ends[1:], strict=False):
            times, u = self.step * np.arange(last - first + 1), float(self.u[first])
            found.append(odeint(lambda x, _, u=u: own(*x.tolist(), u, *p), found[-1][-1], times, rtol=1e-9)[1:])
        return np.vstack(found)

    def by_runge_kutta(self, start: list[float], p: list[float]) -> np.ndarray:
        found, h = [start], self.step
        for u in self.u[:-1].tolist():
            slopes = [self.rates(*found[-1], u, *p)]
            for part in (h / 2, h / 2, h):
                slopes.append(self.rates(*[x + part * k for x, k in zip(found[-1], slopes[-1], strict=True)], u, *p))
            found.append([x + h * (a + 2 * (b + c) + d) / 6 for x, a, b, c, d in zip(found[-1], *slopes, strict=True)])
        return np.array(found)


def _steps(rows: int, hold: int, low: float, high: float) -> np.ndarray:
    return np.repeat(np.random.default_rng(1).uniform(low, high, rows // hold), hold)


def _reactor(c: float, temperature: float, u: float, k0: float, energy: float, cooling: float) -> tuple[float, float]:
    rate = k0 * math.exp(-energy / temperature) * c
    return 1 - c - rate, 350 - temperature + 209 * rate + cooling * (u - temperature)


def _tanks(a: float, b: float, u: float, pump: float, upper: float, lower: float) -> tuple[float, float]:
    flow = upper * math.sqrt(max(a, 0))
    return pump * u - flow, flow - lower * math.sqrt(max(b, 0))


STUDIES = {
    "lag": Study(
        {"y": "(K * u - y) / tau"},
        lambda y, u, gain, lag: ((gain * u - y) / lag,),
        {"K": 2, "tau": 5},
        *((1, 2), (0.5,), {"y": 0.03}, 1.0, _steps(1000, 10, -1, 1)),
    ),
    "reactor": Study(
        {"c": "1 - c - k0 * exp(-E / T) * c", "T": "350 - T + 209 * k0 * exp(-E / T) * c + UA * (u - T)"},
        _reactor,
        {"k0": 7.2e10, "E": 8750, "UA": 2.09},
        *((1e10, 8300, 1.5), (0.87, 324), {"c": 0.003, "T": 0.2}, 0.05, _steps(600, 20, 290, 302)),
    ),
    "tanks, whose pump is not as modelled": Study(
        {"a": "pump * u - k1 * sqrt(a)", "b": "k1 * sqrt(a) - k2 * sqrt(b)"},
        _tanks,
        {"pump": 0.04, "k1": 0.06, "k2": 0.05},
        *((0.05, 0.05, 0.03), (4, 5), {"b": 0.02}, 4.0, 3 + np.sin(np.outer(range(1000), [0.011, 0.04, 0.09])).mean(1)),
        plant=lambda a, b, u, *p: _tanks(a, b, u**2 / 3, *p),
    ),
}


def compared(study: Study) -> dict[str, float]:
    states, count, noise = list(study.derivatives), len(study.true), np.array(list(study.noise.values()))
    read = [states.index(name) for name in study.noise]
    clean = study.by_odeint(list(study.start), list(study.true.values()), study.plant)[:, read]
    readings = clean + noise * np.random.default_rng(0).standard_normal(clean.shape)
    log = {"time": study.step * np.arange(len(clean)), "u": study.u, **dict(zip(study.noise, readings.T, strict=True))}
    case = {
        "parameters": dict(zip(study.true, study.guess, strict=True)),
        "states": dict(zip(states, study.start, strict=True)),
        "inputs": {"u": float(study.u[0])},
        "derivatives": study.derivatives,
        "horizon": {"step": study.step, "intervals": 10},
        "objectives": {"state": {"integral": f"{states[0]}^2"}, "moves": {"moves": "u"}},
    }

    def misses(values: np.ndarray, simulate: Callable = study.by_odeint) -> np.ndarray:
        return ((simulate(values[count:].tolist(), values[:count].tolist())[:, read] - readings) / noise).ravel()

    began = time.process_time()
    ours = motune.fit(case, log, parameters=list(study.true))
    seconds, guess, peers = time.process_time() - began, np.array([*study.guess, *study.start], dtype=float), []
    for simulate in (study.by_odeint, study.by_runge_kutta):
        began = time.process_time()
        found = least_squares(misses, guess, x_scale=guess, diff_step=1e-6, args=(simulate,))
        peers.append((time.process_time() - began, np.linalg.norm(misses(found.x))))
    # Both answers are scored by odeint.
    values = [*(each.value for each in ours.parameters.values()), *ours.initial_states["the data"].values()]
    peer_seconds, peer_error = np.min(peers, axis=0)
    ratios = {
        "faster": peer_seconds / seconds,
        "error over SciPy's": np.linalg.norm(misses(np.array(values))) / peer_error,
    }
    return {"motune s": seconds, "SciPy s": peer_seconds, **ratios}


def measure(quick: bool) -> Iterator[dict]:
    compared(STUDIES["lag"])  # so that no import is timed
    for name, study in STUDIES.items():
        runs = [compared(study) for _ in range(1 if quick else 3)]
        yield {"plant": name} | {key: float(np.median([each[key] for each in runs])) for key in runs[0]}
