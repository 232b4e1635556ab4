"""The way down to a local minimum of the misfit: least squares with weights 1/σ that are renewed in rounds."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from motune.identification.physical.accuracy import is_strained, stable
from motune.identification.physical.misfit import Misfit, Trial

_DRIFT = 30.0  # e-folds: a faint pull to the first guess keeps a parameter that the logs leave open from running off


class _Strained(Exception):
    """The model has become too fast for its mesh, whose limit would pass for a minimum."""


def descended(misfit: Misfit, trial: Trial, *, rough: bool = False, only: np.ndarray | None = None) -> Trial:
    """The minimum downhill, in all unknowns or `only` in some. A `rough` one is good enough to compare."""
    errors, free = misfit.errors(trial) / misfit.spread, ~misfit.held if only is None else only & ~misfit.held
    if not errors.max() < 1e12:
        return replace(trial, converged=False)
    # Far from the data, weights from the misses would give up on the signal that is worst.
    noise = misfit.spread * min(errors.max(), 0.1) if errors.max() > 0.5 else misfit.noise(trial)
    for _ in range(2 if rough else 8):
        trial = _solved(misfit, trial, noise, free, misfit.unknowns.by_ratio, rough)
        earlier, noise = noise, misfit.noise(trial)
        change = np.log(noise / earlier)[misfit.counts > 0]
        if np.ptp(change) < (0.5 if rough else 0.02) and change.min() > -1.5:
            break
    # A parameter that is searched by ratios shrinks for ever if its sign is wrong.
    shrunk = misfit.unknowns.by_ratio & ~misfit.unknowns.signed & free
    if shrunk.any() and (_crossing(misfit, trial, noise, free) & shrunk).any():
        trial = _solved(misfit, trial, noise, free, misfit.unknowns.signed, rough)
        trial = _solved(misfit, trial, misfit.noise(trial), free, misfit.unknowns.signed, rough)
    return trial


def newton_step(misfit: Misfit, trial: Trial, noise: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, float]:
    """Gauss and Newton's step in the `free` unknowns, and the sum of squares that it promises."""
    unknowns, weights = misfit.unknowns, 1 / noise[misfit.signal]
    slopes = np.vstack([weights[:, None] * misfit.slopes(trial), np.diag(1 / unknowns.width)])[:, free]
    misses = np.append(weights * misfit.misses(trial), (trial.values - unknowns.guess) / unknowns.width)
    step, lengths = np.zeros(len(free)), np.linalg.norm(slopes, axis=0) + 1e-300
    step[free] = np.linalg.lstsq(slopes / lengths, -misses, rcond=1e-7)[0] / lengths
    return step, float(np.sum((misses + slopes @ step[free]) ** 2))


def _crossing(misfit: Misfit, trial: Trial, noise: np.ndarray, free: np.ndarray) -> np.ndarray:
    small = np.abs(trial.values) < 0.1 * misfit.unknowns.sizes
    if not (small & misfit.unknowns.by_ratio).any():
        return np.zeros(len(free), dtype=bool)
    return small & (trial.values * (trial.values + newton_step(misfit, trial, noise, free)[0]) < 0)


def _solved(
    misfit: Misfit, trial: Trial, noise: np.ndarray, free: np.ndarray, by_ratio: np.ndarray, rough: bool
) -> Trial:
    """By the trust-region reflective method, in coordinates whose unit is a factor of e or an unknown's size."""
    if not free.any():
        return replace(trial, converged=True)
    unknowns, weights = misfit.unknowns, 1 / noise[misfit.signal]
    start, guess, width = trial.values[free], unknowns.guess[free], unknowns.width[free]
    ratio, sizes = by_ratio[free] & (start != 0), unknowns.sizes[free]
    sizes = np.where(np.isfinite(width), sizes, np.maximum(sizes, np.abs(start)))
    origin = np.full(len(start), len(start) ** -0.5)  # the method takes its first radius from this one's length
    pull = np.where(ratio, 1 / _DRIFT, sizes / width)
    centre = origin + np.where(ratio, np.log(np.abs(guess / start)), (guess - start) / sizes)
    ends = [
        origin + np.where(ratio, np.log(np.maximum(each[free] / start, 0)), (each[free] - start) / sizes)
        for each in (unknowns.lower, unknowns.upper)
    ]
    latest, steps = {origin.tobytes(): trial}, itertools.count()

    def at(point: np.ndarray) -> Trial:
        if point.tobytes() not in latest:
            values = trial.values.copy()
            values[free] = np.where(ratio, start * np.exp(point - origin), start + sizes * (point - origin))
            latest[point.tobytes()] = replace(trial, values=np.clip(values, unknowns.lower, unknowns.upper))
        return latest[point.tobytes()]

    def residuals(point: np.ndarray) -> np.ndarray:
        misses = np.clip(np.nan_to_num(weights * misfit.misses(at(point)), nan=1e30), -1e30, 1e30)
        return np.append(misses, pull * (point - centre))

    def jacobian(point: np.ndarray) -> np.ndarray:
        if next(steps) % 3 == 2 and is_strained(misfit, at(point)):
            raise _Strained(at(point))
        units = np.where(ratio, at(point).values[free], sizes)
        return np.vstack([weights[:, None] * misfit.slopes(at(point))[:, free] * units, np.diag(pull)])

    options: dict[str, Any] = {"ftol": 1e-3, "max_nfev": 30} if rough else {"ftol": 1e-7, "max_nfev": 150}
    bounds = np.min(ends, axis=0), np.max(ends, axis=0)
    try:
        found = least_squares(residuals, origin, jacobian, bounds, xtol=1e-10, gtol=1e-13, **options)
    except _Strained as stop:
        finer = stable(misfit, stop.args[0])
        return (
            replace(finer, converged=False)
            if rough and finer.mesh.method == "adaptive"
            else _solved(misfit, finer, noise, free, by_ratio, rough)
        )
    except (ValueError, np.linalg.LinAlgError):  # slopes beyond the range of numbers
        return replace(trial, converged=False)
    return replace(at(found.x), converged=found.status > 0)
