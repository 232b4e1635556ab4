"""How far a model is from its logs.

The misses e_jk of signal j are taken as Gaussian, of an unknown size σ_j. The likelihood is then greatest where
Σ_j N_j·log Σ_k e_jk² is least.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from motune.identification.physical.log import Log, Pieces
from motune.identification.physical.predictor import Course, Mesh, Predictor
from motune.identification.physical.unknowns import Unknowns

EXACT = 1e-6  # of a signal's spread: misses below this are those of the arithmetic


@dataclass(frozen=True, eq=False)
class Trial:
    """Values of the unknowns, and the way in which they are turned into signals."""

    values: np.ndarray
    mesh: Mesh
    gains: tuple[np.ndarray, ...] | None = None  # for each log; None: the model runs free
    read_first: bool = False
    converged: bool = False

    @property
    def way(self) -> tuple[Mesh, bool]:
        return self.mesh, self.read_first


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
        last = self._last and self._last[0]
        if not (last and last.values is trial.values and last.gains is trial.gains and last.way == trial.way):
            parts = zip(self.prepared(trial), trial.gains or [None] * len(self.logs), strict=True)
            self._last = trial, [self.predictor.course(*each, trial.mesh, gains) for each, gains in parts]
        assert self._last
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
