"""Can the sensors tell the states and disturbances apart? Asked before a run, of the linearised model."""

from __future__ import annotations

import numpy as np

from motune.errors import SolveError
from motune.loop.belief import Belief
from motune.loop.estimators.base import Deviations, extended_scales
from motune.loop.estimators.kalman import scaled_system
from motune.model.model import column

_RANK = 1e-9


def hidden_at(belief: Belief, spread: Deviations, extended: np.ndarray, u: np.ndarray) -> list[str]:
    """Hautus' test: the names in a lasting or growing motion that no sensor sees. Empty when detectable."""
    scales = extended_scales(belief, spread)
    a, c = scaled_system(belief, scales, extended, u)
    c = c / belief.sensor_scales[:, None]
    for eigenvalue in np.linalg.eigvals(a):
        if abs(eigenvalue) >= 1 - 1e-9:
            matrix = np.vstack([a - eigenvalue * np.eye(len(a)), c])
            # A disturbance's scale is a guess, so its column must not decide the rank by its size.
            sizes = np.abs(matrix).max(axis=0)
            sizes[: belief.state_count] = 1.0
            _, values, vectors = np.linalg.svd(matrix / np.where(sizes > 1e-14, sizes, 1.0))
            if values[-1] < _RANK:
                motion = np.abs(vectors[values < _RANK]).max(axis=0)
                return [name for name, share in zip(belief.names, motion, strict=True) if share > 1e-4 * motion.max()]
    return []


def hidden_everywhere(belief: Belief, spread: Deviations, extended: np.ndarray, u: np.ndarray) -> list[str]:
    """What stays hidden at points nearby too, so that moving the plant will not reveal it."""
    random, hidden = np.random.default_rng(0), hidden_at(belief, spread, extended, u)
    for _ in range(3 if hidden else 0):
        moved = extended + 0.02 * random.random(len(extended)) * extended_scales(belief, spread)
        try:
            if not hidden_at(
                belief, spread, moved, u + 0.02 * random.random(len(u)) * column(belief.model.inputs, "scale")
            ):
                return []
        except SolveError:
            continue
    return hidden


def explanation(belief: Belief, hidden: list[str]) -> str:
    walks, sensors = len(belief.estimated), belief.design.sensors
    lasting = [name for name in hidden if name in belief.estimated]
    shown = [*lasting, *(name for name in hidden if name not in lasting)]
    text = f"a lasting change in {', '.join(shown[:6])} leaves the measurements ({', '.join(sensors[:8])}) as they are"
    if walks > len(sensors):
        return f"{text}: {walks} disturbances need at least {walks} sensors. Estimate fewer, or measure more"
    if lasting:
        return f"{text}. Model the disturbance elsewhere (an integrating plant needs it at the input), or measure more"
    return f"{text}. Measure one of them, or a signal that depends on it"
