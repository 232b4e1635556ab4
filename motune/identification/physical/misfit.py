"""How far a model is from its logs, and the way down to a local minimum of that.

The misses e_jk of signal j are taken as Gaussian, of an unknown size σ_j. The likelihood is then greatest where
Σ_j N_j·log Σ_k e_jk² is least, which is reached by least squares with weights 1/σ_j that are renewed in rounds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from motune.identification.physical.log import Log, Pieces
from motune.identification.physical.predictor import Course, Mesh, Predictor
from motune.identification.physical.unknowns import Unknowns

EXACT = 1e-6  # of a signal's spread: misses below this are those of the arithmetic
_DRIFT = 30.0  # e-folds: a faint pull to the first guess keeps a parameter that the logs leave open from running off


@dataclass(frozen=True, eq=False)
class Trial:
    """Values of the unknowns, and the way in which they are turned into signals."""

    values: np.ndarray
    mesh: Mesh
    gains: tuple[np.ndarray, ...] | None = None  # for each log; None: the model runs free
    read_first: bool = False
    converged: bool = False


class Misfit:
    def __init__(self, predictor: Predictor, logs: Sequence[Log], unknowns: Unknowns) -> None:
        self.predictor, self.system, self.logs, self.unknowns = predictor, predictor.system, logs, unknowns
        self.readings = np.vstack([log.readings for log in logs])
        self.seen = np.isfinite(self.readings)
        self.counts, self.signal = self.seen.sum(axis=0), np.nonzero(self.seen)[1]
        masked = np.ma.masked_invalid(self.readings)
        self.spread = np.maximum(masked.std(axis=0).filled(0), 1e-6 * abs(masked).max(axis=0).filled(0))
        self.spread[self.spread == 0] = 1.0
        self.held = np.isin(np.arange(len(unknowns.guess)), unknowns.stepped) | (unknowns.lower == unknowns.upper)
        self._last: tuple[Trial, list[Course]] | None = None

    def prepared(self, trial: Trial) -> Iterator[tuple[Pieces, np.ndarray, np.ndarray]]:
        """For each log its pieces, their rows and its start."""
        p = trial.values[: self.unknowns.count]
        for log, place in zip(self.logs, self.unknowns.places, strict=True):
            parts = self.predictor.prepared(log, p, trial.values[place.guesses], trial.mesh, trial.read_first)
            yield *parts, self.unknowns.start(trial.values, place)

    def courses(self, trial: Trial) -> list[Course]:
        if not (self._last and self._last[0] is trial):
            parts = zip(self.prepared(trial), trial.gains or [None] * len(self.logs), strict=True)
            self._last = trial, [self.predictor.course(*each, trial.mesh, gains) for each, gains in parts]
        return self._last[1]

    def misses(self, trial: Trial) -> np.ndarray:
        """Model less log, for each reading."""
        return (np.vstack([each.signals for each in self.courses(trial)]) - self.readings)[self.seen]

    def slopes(self, trial: Trial) -> np.ndarray:
        found, first, count = np.zeros((len(self.signal), len(trial.values))), 0, self.unknowns.count
        for log, place, course in zip(self.logs, self.unknowns.places, self.courses(trial), strict=True):
            own = self.predictor.slopes(log, course, trial.mesh, place.free)[log.seen]
            found[first : first + len(own), np.r_[:count, place.states, place.guesses]] = own
            first += len(own)
        return np.clip(np.nan_to_num(found), -1e100, 1e100)

    def errors(self, trial: Trial) -> np.ndarray:
        """The root mean square of each signal's misses."""
        squares = np.bincount(self.signal, self.misses(trial) ** 2, len(self.counts))
        return np.nan_to_num(np.sqrt(squares / np.maximum(self.counts, 1)), nan=np.inf, posinf=np.inf)

    def noise(self, trial: Trial) -> np.ndarray:
        """σ. A signal with so few readings that the fit could pass through them is not trusted beyond the rest."""
        shares = np.maximum(self.errors(trial) / self.spread, EXACT)
        few = self.counts < 2 * np.sum(~self.held[: self.unknowns.count]) + 2 * len(self.logs) + 2
        return self.spread * np.where(few, np.maximum(shares, np.average(shares, weights=self.counts)), shares)

    def cost(self, trial: Trial) -> float:
        """Less the logarithm of the likelihood, but for a constant."""
        return float(self.counts @ np.log(self.noise(trial) / self.spread))

    def descended(self, trial: Trial, *, rough: bool = False, only: np.ndarray | None = None) -> Trial:
        """The minimum downhill, in all unknowns or `only` in some. A `rough` one is good enough to compare."""
        errors, free = self.errors(trial) / self.spread, ~self.held if only is None else only & ~self.held
        if not errors.max() < 1e12:
            return replace(trial, converged=False)
        # Far from the data, weights from the misses would give up on the signal that is worst.
        noise = self.spread * min(errors.max(), 0.1) if errors.max() > 0.5 else self.noise(trial)
        for _ in range(2 if rough else 8):
            trial = self._solved(trial, noise, free, self.unknowns.by_ratio, rough)
            earlier, noise = noise, self.noise(trial)
            change = np.log(noise / earlier)[self.counts > 0]
            if np.ptp(change) < (0.5 if rough else 0.02) and change.min() > -1.5:
                break
        # A parameter that is searched by ratios shrinks for ever if its sign is wrong.
        shrunk = self.unknowns.by_ratio & ~self.unknowns.signed & free
        if shrunk.any() and (self._crossing(trial, noise, free) & shrunk).any():
            trial = self._solved(trial, noise, free, self.unknowns.signed, rough)
            trial = self._solved(trial, self.noise(trial), free, self.unknowns.signed, rough)
        return trial

    def step(self, trial: Trial, noise: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, float]:
        """Gauss and Newton's step in the `free` unknowns, and the sum of squares that it promises."""
        unknowns, weights = self.unknowns, 1 / noise[self.signal]
        slopes = np.vstack([weights[:, None] * self.slopes(trial), np.diag(1 / unknowns.width)])[:, free]
        misses = np.append(weights * self.misses(trial), (trial.values - unknowns.guess) / unknowns.width)
        step, lengths = np.zeros(len(free)), np.linalg.norm(slopes, axis=0) + 1e-300
        step[free] = np.linalg.lstsq(slopes / lengths, -misses, rcond=1e-7)[0] / lengths
        return step, float(np.sum((misses + slopes @ step[free]) ** 2))

    def _crossing(self, trial: Trial, noise: np.ndarray, free: np.ndarray) -> np.ndarray:
        small = np.abs(trial.values) < 0.1 * self.unknowns.sizes
        if not (small & self.unknowns.by_ratio).any():
            return np.zeros(len(free), dtype=bool)
        return small & (trial.values * (trial.values + self.step(trial, noise, free)[0]) < 0)

    def _solved(self, trial: Trial, noise: np.ndarray, free: np.ndarray, by_ratio: np.ndarray, rough: bool) -> Trial:
        """By the trust-region reflective method, in coordinates whose unit is a factor of e or an unknown's size."""
        if not free.any():
            return replace(trial, converged=True)
        unknowns, weights = self.unknowns, 1 / noise[self.signal]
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
        latest: dict[bytes, Trial] = {origin.tobytes(): trial}

        def at(point: np.ndarray) -> Trial:
            if point.tobytes() not in latest:
                values = trial.values.copy()
                values[free] = np.where(ratio, start * np.exp(point - origin), start + sizes * (point - origin))
                latest[point.tobytes()] = replace(trial, values=np.clip(values, unknowns.lower, unknowns.upper))
            return latest[point.tobytes()]

        def residuals(point: np.ndarray) -> np.ndarray:
            misses = np.clip(np.nan_to_num(weights * self.misses(at(point)), nan=1e30), -1e30, 1e30)
            return np.append(misses, pull * (point - centre))

        def jacobian(point: np.ndarray) -> np.ndarray:
            units = np.where(ratio, at(point).values[free], sizes)
            return np.vstack([weights[:, None] * self.slopes(at(point))[:, free] * units, np.diag(pull)])

        options: dict[str, Any] = {"ftol": 1e-3, "max_nfev": 30} if rough else {"ftol": 1e-8, "max_nfev": 150}
        bounds = np.min(ends, axis=0), np.max(ends, axis=0)
        try:
            found = least_squares(residuals, origin, jacobian, bounds, xtol=1e-10, gtol=None, **options)
        except (ValueError, np.linalg.LinAlgError):  # slopes beyond the range of numbers
            return replace(trial, converged=False)
        result = replace(at(found.x), converged=found.status > 0)
        if self._last and self._last[0] is at(found.x):
            self._last = result, self._last[1]
        return result
