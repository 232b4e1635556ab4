"""Kalman filters on the extended state."""

from __future__ import annotations

from copy import copy

import numpy as np

from motune.errors import SolveError
from motune.loop.belief import Belief
from motune.loop.estimators.base import Estimate, Estimator, Setup, extended_scales
from motune.model.model import names


def updated(covariance: np.ndarray, slopes: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain and the covariance after a reading, in Joseph's form, which stays symmetric and positive."""
    whitened = slopes / noise[:, None]
    gain = np.linalg.solve(whitened @ covariance @ whitened.T + np.eye(len(noise)), whitened @ covariance).T
    kept = np.eye(len(covariance)) - gain @ whitened
    return gain / noise, kept @ covariance @ kept.T + gain @ gain.T


class ExtendedKalman(Estimator):
    """Linearises the model anew at every estimate."""

    def __init__(self, setup: Setup) -> None:
        self.belief, self.spread, self.mean, self.covariance = setup.belief, setup.spread, setup.mean, setup.covariance
        self._failure: str | None = None

    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.covariance

    def forked(self, mean: np.ndarray, covariance: np.ndarray) -> ExtendedKalman:
        fork = copy(self)
        fork.mean, fork.covariance = mean, covariance
        return fork

    def _gain(self, slopes: np.ndarray, read: np.ndarray) -> np.ndarray:
        gain, self.covariance = updated(self.covariance, slopes[read], self.spread.measurement[read])
        return gain

    def correct(self, readings: np.ndarray, u: np.ndarray, known: np.ndarray) -> Estimate:
        read, failure, self._failure = np.isfinite(readings), self._failure, None
        try:
            expected, slopes = self.belief.observe(self.mean, u, known)
            with np.errstate(all="ignore"):
                mean = self.mean + self._gain(slopes, read) @ (readings - expected)[read]
            if not np.isfinite(mean).all():
                raise SolveError("the filter's covariance overflowed")
            self.mean = mean
        except (SolveError, np.linalg.LinAlgError) as error:
            failure = str(error)
        return Estimate(self.mean, failure)

    def predict(self, u: np.ndarray, known: np.ndarray) -> None:
        try:
            self.mean, slopes = self.belief.transition(self.mean, u, known)
        except (SolveError, np.linalg.LinAlgError) as error:
            self._failure, slopes = str(error), np.eye(len(self.mean))
        with np.errstate(all="ignore"):
            self.covariance = slopes @ self.covariance @ slopes.T + np.diag(self.spread.process**2)


class SteadyKalman(ExtendedKalman):
    """The constant gain of the model linearised at the operating point; computed anew when the sensors change.

    It predicts with the controller's model, so under a linear controller it is the textbook filter.
    """

    constant_gain, reads = True, (*Estimator.reads, "linearize_at")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._gains: dict[bytes, np.ndarray] = {}

    def _gain(self, slopes: np.ndarray, read: np.ndarray) -> np.ndarray:
        if read.tobytes() not in self._gains:
            self._gains[read.tobytes()] = self.steady_gain(read)
        return self._gains[read.tobytes()]

    def steady_gain(self, read: np.ndarray) -> np.ndarray:
        scales, noise = extended_scales(self.belief, self.spread), self.spread.measurement[read]
        a, c = scaled_system(self.belief, scales, *operating_point(self.belief))
        covariance = steady_covariance(a, c[read], self.spread.process / scales, noise)
        return scales[:, None] * updated(covariance, c[read], noise)[0]


def steady_covariance(a: np.ndarray, c: np.ndarray, process: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What the covariance before a reading tends to, for these standard deviations."""
    from scipy.linalg import solve_discrete_are

    covariance = added = np.diag(process**2)
    try:
        return solve_discrete_are(a.T, (c / noise[:, None]).T, added, np.eye(len(noise)))
    except (np.linalg.LinAlgError, ValueError):
        # With sensors out some modes may be hidden, and have no steady covariance; the others' gain still settles.
        for _ in range(500):
            covariance = a @ updated(covariance, c, noise)[1] @ a.T + added
        return covariance


def operating_point(belief: Belief) -> tuple[np.ndarray, np.ndarray]:
    """The extended state and the input there."""
    x, u = (
        np.array([belief.operating_point[n] for n in names(group)])
        for group in (belief.model.states, belief.model.inputs)
    )
    return np.append(x, belief.nominal[len(x) :]), u


def scaled_system(
    belief: Belief, scales: np.ndarray, extended: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A and C for the extended state divided by `scales`, with the input at `u` for longer than any dead time."""
    known, inputs = belief.equations.nominal[: len(belief.known)].copy(), names(belief.model.inputs)
    for name, (signal, _) in belief.model.taps.items():
        known[belief.known.index(name)] = u[inputs.index(signal)]
    a, c = belief.transition(extended, u, known)[1], belief.observe(extended, u, known)[1]
    return a * scales / scales[:, None], c * scales
