"""Moving horizon estimation with bounds. The window grows to its length and then slides."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np

from motune.errors import SolveError
from motune.loop.belief import Belief, Design
from motune.loop.estimators.base import Estimate, Estimator, Setup, extended_scales
from motune.loop.estimators.kalman import updated
from motune.loop.estimators.window import Window, Windows
from motune.loop.reuse import reused
from motune.model.model import column
from motune.solvers.program import Instance, Iterate


@dataclass(eq=False)
class _Sample:
    readings: np.ndarray
    u: np.ndarray  # acting when it was read
    known: np.ndarray
    smoothed: np.ndarray  # the latest estimate of this sample
    filtered: np.ndarray  # the estimate made at its own time
    applied: np.ndarray | None = None  # the input from here to the next sample
    pull: np.ndarray | None = None  # the slope of the cost up to the next sample, in that sample's extended state


def _windows(design: Design, scales: list[float]) -> Windows:
    return Windows(reused(Belief, design), np.array(scales))


class MovingHorizon(Estimator):
    """The arrival cost's covariance follows the Kalman recursion along the estimates. Its centre is:

    - `filtering`: the prediction from the estimate made one sample before the window's start;
    - `smoothing`: such that dropping the oldest sample leaves the last window's solution optimal.

    On a linear plant without active bounds, both give the Kalman filter.
    """

    reads = (*Estimator.reads, "window", "arrival", "bounds")

    def __init__(self, setup: Setup) -> None:
        self.belief, self.settings, self.spread = setup.belief, setup.settings, setup.spread
        self.scales = scales = extended_scales(self.belief, self.spread)
        self.windows = reused(_windows, self.belief.design, scales.tolist())
        self._centre, self._covariance, self._next = setup.mean, setup.covariance, setup.mean
        self._samples: list[_Sample] = []
        model, walks = self.belief.model, self.belief.estimated.values()
        self._bounds = [
            (
                np.append(
                    column(model.states, side), [none if getattr(w, side) is None else getattr(w, side) for w in walks]
                )
                / scales,
                column(model.algebraics, side) / column(model.algebraics, "scale"),
            )
            for side, none in (("min", -np.inf), ("max", np.inf))
        ]

    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        covariance = self._covariance
        with suppress(SolveError, np.linalg.LinAlgError):
            for sample in self._samples:
                covariance = self._carried(covariance, sample, sample.smoothed)
        return self._next, covariance

    def forked(self, mean: np.ndarray, covariance: np.ndarray) -> MovingHorizon:
        fork = copy(self)
        fork._centre, fork._next, fork._covariance, fork._samples = mean, mean, covariance, []
        return fork

    def predict(self, u: np.ndarray, known: np.ndarray) -> None:
        last = self._samples[-1]
        last.applied, self._next = u, last.smoothed
        with suppress(SolveError):  # only a guess
            self._next = self.belief.predict(last.smoothed, u, known)

    def correct(self, readings: np.ndarray, u: np.ndarray, known: np.ndarray) -> Estimate:
        self._samples.append(_Sample(readings, u, known, self._next, self._next))
        failure = self._slide() if len(self._samples) > self.settings.window + 1 else None
        window = self.windows[len(self._samples) - 1]
        instance, guess = self._posed(window)
        outcome = window.ipopt.minimize(instance, np.ones(1), Iterate(guess))
        if not outcome.converged:
            return Estimate(self._next, str(outcome.failure))
        for sample, found in zip(self._samples, outcome.iterate.variables[window.extended], strict=True):
            sample.smoothed = found * self.scales
        for sample, pull in zip(self._samples, np.asarray(outcome.iterate.row_multipliers)[window.links], strict=False):
            sample.pull = pull / self.scales
        self._samples[-1].filtered = self._samples[-1].smoothed
        return Estimate(self._samples[-1].smoothed, failure, float(outcome.costs[0]))

    def _carried(self, covariance: np.ndarray, sample: _Sample, at: np.ndarray) -> np.ndarray:
        read = np.isfinite(sample.readings)
        seen = self.belief.observe(at, sample.u, sample.known)[1]
        slopes = self.belief.transition(at, np.asarray(sample.applied), sample.known)[1]
        return slopes @ updated(covariance, seen[read], self.spread.measurement[read])[1] @ slopes.T + np.diag(
            self.spread.process**2
        )

    def _slide(self) -> str | None:
        oldest = self._samples.pop(0)
        smoothing = self.settings.arrival == "smoothing" and oldest.pull is not None
        try:
            self._covariance = self._carried(
                self._covariance, oldest, oldest.smoothed if smoothing else oldest.filtered
            )
            if smoothing:
                self._centre = self._samples[0].smoothed - self._covariance @ np.asarray(oldest.pull) / 2
            else:
                self._centre = self.belief.predict(oldest.filtered, np.asarray(oldest.applied), oldest.known)
        except (SolveError, np.linalg.LinAlgError) as error:
            self._centre = self._samples[0].smoothed
            return f"the arrival cost could not be updated: {error}"
        return None

    def _posed(self, window: Window) -> tuple[Instance, np.ndarray]:
        program, samples, scales, nx = window.ipopt.program, self._samples, self.scales, self.belief.state_count
        data, guess = np.zeros(program.data_size), np.zeros(program.size)
        values, vectors = np.linalg.eigh(np.nan_to_num(self._covariance / np.outer(scales, scales)))
        data[window.arrival_data] = np.append(self._centre / scales, vectors * np.sqrt(np.maximum(values, 0)))
        for sample, at in zip(samples, window.sample_data, strict=True):
            weights = np.isfinite(sample.readings) / self.spread.measurement
            data[at] = np.concatenate([sample.u, sample.known, np.nan_to_num(sample.readings), weights])
        for sample, at in zip(samples, window.interval_data, strict=False):
            data[at] = np.concatenate([np.asarray(sample.applied), sample.known, self.spread.process / scales])
        guess[window.extended] = [each.smoothed / scales for each in samples]
        guess[window.algebraics] = self.belief.equations.start()[1] / column(self.belief.model.algebraics, "scale")
        variable = self.windows.interval.variable
        guess[window.inner] = np.hstack([guess[window.extended[1:, :nx]], guess[window.algebraics[1:]]])[:, variable]
        bounds = [np.full(program.size, none) for none in (-np.inf, np.inf)]
        for whole, (extended, algebraics) in zip(bounds, self._bounds if self.settings.bounds else (), strict=False):
            whole[window.extended], whole[window.algebraics] = extended, algebraics
        rows = np.zeros(program.row_count)
        return Instance(data, bounds[0], bounds[1], rows, rows), guess
