"""Input sequences that make a plant show its dynamics."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from motune import limits
from motune.errors import InputError, Mistake


def excitation(
    bounds: Mapping[str, tuple[float, float]],
    samples: int,
    hold: tuple[int, int] = (5, 30),
    seed: int = 0,
    *,
    log_uniform: bool = False,
) -> dict[str, np.ndarray]:
    """For each input, `samples` values: random levels within its bounds, each held for hold[0]..hold[1] samples.

    The inputs move independently. `log_uniform` gives every decade the same share of the levels.
    """
    mistakes = []
    if not 1 <= samples <= limits.SIMULATED_STEPS:
        mistakes.append(Mistake("samples", f"Give a number from 1 to {limits.SIMULATED_STEPS:,}, not {samples}."))
    if not 1 <= hold[0] <= hold[1] <= limits.SIMULATED_STEPS:
        mistakes.append(Mistake("hold", f"Give the shortest and then the longest hold, 1 or more, not {hold}."))
    if seed < 0:
        mistakes.append(Mistake("seed", f"Give 0 or more, not {seed}."))
    for name, (low, high) in bounds.items():
        if not (np.isfinite(high - low) and low < high):
            mistakes.append(Mistake(name, "An excited input needs a finite min and a larger, finite max."))
        elif log_uniform and low <= 0:
            mistakes.append(Mistake(name, "Log-uniform levels need a min above 0. Raise it, or use uniform levels."))
    if mistakes:
        raise InputError(*mistakes)

    random = np.random.default_rng(seed)
    sequences = {}
    for name, (low, high) in bounds.items():
        ends = np.cumsum(random.integers(hold[0], hold[1], samples // hold[0] + 1, endpoint=True))
        shares = random.random(len(ends))
        levels = low * (high / low) ** shares if log_uniform else low + (high - low) * shares
        sequences[name] = levels[np.searchsorted(ends, np.arange(samples), side="right")]
    return sequences
