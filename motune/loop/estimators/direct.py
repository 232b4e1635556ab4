"""Estimators that take the readings as they are: state feedback, and the disturbance of dynamic matrix control."""

from __future__ import annotations

from copy import copy

import numpy as np

from motune.errors import SolveError
from motune.loop.estimators.base import Estimate, Estimator, Setup
from motune.ocp.rewrites import disturbance_name


class Direct(Estimator):
    """For each sensor, one of three:

    - a state's reading replaces the state;
    - an identified output's does too, and its bias becomes the reading minus the uncorrected prediction;
    - an output with a disturbance leaves the model running beside the plant, and the disturbance takes the difference.

    Whatever is not read follows the model.
    """

    weighs_noise, reads, corrects_bias = False, (), False

    def __init__(self, setup: Setup) -> None:
        self.belief = belief = setup.belief
        self._mean, biased = setup.mean.copy(), setup.identified if self.corrects_bias else ()
        position, sensors = {name: i for i, name in enumerate(belief.names)}, belief.design.sensors
        self.offsets = {i: position[d] for i, name in enumerate(sensors) if (d := disturbance_name(name)) in position}
        self.states = {
            i: position[name] for i, name in enumerate(sensors) if name in position and i not in self.offsets
        }
        self.biases = {i: position[f"{name}_bias"] for i, name in enumerate(sensors) if name in biased}
        self._pending: tuple[np.ndarray, np.ndarray] | None = None
        self._started = False

    def forked(self, mean: np.ndarray, covariance: None) -> Direct:
        fork = copy(self)
        fork._mean, fork._pending = mean.copy(), None
        return fork

    def prior(self) -> tuple[np.ndarray, None]:
        if self._pending:
            pending, self._pending = self._pending, None
            self._mean = self.belief.predict(self._mean, *pending)
        return self._mean, None

    def correct(self, readings: np.ndarray, u: np.ndarray, known: np.ndarray) -> Estimate:
        read, failure = set(np.flatnonzero(np.isfinite(readings)).tolist()), None
        try:
            if len(read & set(self.states)) < len(self._mean):  # with every state read, nothing need be predicted
                self.prior()
            missed = readings - self.belief.observe(self._mean, u, known)[0] if self.offsets else readings
        except SolveError as error:
            failure, missed = str(error), np.zeros(len(readings))
        self._pending = None
        for i in read:
            if i in self.biases and self._started:
                self._mean[self.biases[i]] += readings[i] - self._mean[self.states[i]]
            if i in self.states:
                self._mean[self.states[i]] = readings[i]
            if i in self.offsets:
                self._mean[self.offsets[i]] += missed[i]
        return Estimate(self._mean.copy(), failure)

    def predict(self, u: np.ndarray, known: np.ndarray) -> None:
        self._pending, self._started = (u, known), True


class DynamicMatrix(Direct):
    corrects_bias = True
