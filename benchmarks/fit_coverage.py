"""How often the 95 % intervals of `motune.fit` hold the truth, on seeded logs that are simulated without motune."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

import motune

TRUE = {"K": 2.0, "tau": 5.0, "theta": 3.4}
CASE = {
    "parameters": {"K": 1, "tau": 2, "theta": 1},
    "inputs": {"u": 0},
    "transfer": {"y": {"u": "K * exp(-theta * s) / (tau * s + 1)"}},
    "setpoints": {"y": 1},
    "horizon": {"step": 1, "intervals": 20},
    "objectives": {"error": {"track": "y"}, "moves": {"moves": "u"}},
}
KINDS = ("white noise", "uneven times and gaps", "drifting noise")


def log_of(kind: str, seed: int, rows: int = 240) -> dict[str, np.ndarray]:
    random = np.random.default_rng([seed, KINDS.index(kind)])
    time, u = np.arange(float(rows)), np.repeat(random.uniform(-1, 1, rows // 12), 12)
    noise = 0.05 * random.standard_normal(rows)
    if kind == "drifting noise":  # each sample keeps 0.9 of the one before
        noise = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)
    elif kind == "uneven times and gaps":
        time += random.uniform(0, 0.6, rows)
        noise[random.random(rows) < 0.2] = np.nan
    since = np.maximum(time[:, None] - time - TRUE["theta"], 0)
    return {"time": time, "u": u, "y": TRUE["K"] * -np.expm1(-since / TRUE["tau"]) @ np.diff(u, prepend=0) + noise}


def measure(quick: bool) -> Iterator[dict]:
    case, true = motune.load(CASE), np.array(list(TRUE.values()))
    for kind in KINDS:
        fits = [motune.fit(case, log_of(kind, seed), parameters=list(TRUE)) for seed in range(3 if quick else 100)]
        # A parameter without an interval counts as a miss.
        low, high = np.array([[each.intervals[name] or (np.nan, np.nan) for name in TRUE] for each in fits]).T
        shares = 100 * np.mean((true >= low.T) & (true <= high.T), axis=0)
        scores = [[(e.value - TRUE[n]) / (e.std or np.nan) for n, e in each.parameters.items()] for each in fits]
        yield {
            "logs": kind,
            **{f"{name} covered, %": share for name, share in zip(TRUE, shares, strict=True)},
            "rms error over standard error": np.sqrt(np.mean(np.square(scores))),
        }
