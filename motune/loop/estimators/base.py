"""What a closed loop asks of an estimator, and the uncertainties that estimators assume."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from motune.loop.belief import Belief
from motune.loop.scenario import Scenario
from motune.loop.settings import EstimatorSettings
from motune.model.model import column, names

# As shares of a signal's scale, where the case states nothing.
INITIAL_STD = 1e-2
PROCESS_STD = 1e-4
MEASUREMENT_STD = 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    extended: np.ndarray
    failure: str | None = None
    cost: float | None = None


class Estimator(ABC):
    """A kind is built from a `Setup`. Each sample: `correct`, then `predict`. A reading of NaN is absent."""

    weighs_noise = True  # else it takes the readings as they are, and estimates no stated disturbance
    constant_gain = False
    reads: tuple[str, ...] = ("initial_std", "process_std", "measurement_std")  # settings that not every kind reads

    @abstractmethod
    def correct(self, readings: np.ndarray, u: np.ndarray, known: np.ndarray) -> Estimate: ...

    @abstractmethod
    def predict(self, u: np.ndarray, known: np.ndarray) -> None: ...

    @abstractmethod
    def prior(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The mean and covariance before the next reading, for an estimator that takes over."""

    @abstractmethod
    def forked(self, mean: np.ndarray, covariance: Any) -> Estimator:
        """A copy, in mid-run, whose `prior` is this."""


@dataclass(frozen=True, eq=False)
class Deviations:
    """Standard deviations. Those of the extended state's change are for one sample."""

    initial: np.ndarray
    process: np.ndarray
    measurement: np.ndarray


@dataclass(frozen=True, eq=False)
class Setup:
    belief: Belief
    settings: EstimatorSettings
    spread: Deviations
    mean: np.ndarray
    covariance: np.ndarray
    identified: tuple[str, ...] = ()  # the outputs of an identified model


def deviations(belief: Belief, settings: EstimatorSettings, scenario: Scenario) -> Deviations:
    def filled(stated: float | Mapping[str, float], signals: Sequence[str], defaults: Sequence[float]) -> list[float]:
        if not isinstance(stated, Mapping):
            return [stated] * len(signals)
        return [stated.get(name, default) for name, default in zip(signals, defaults, strict=True)]

    states, scales = names(belief.model.states), column(belief.model.states, "scale")
    walks = list(zip(belief.estimated.values(), belief.nominal[len(states) :], strict=True))
    first = [(10 * w.std or 0.1 * abs(value) or 1.0) if w.initial_std is None else w.initial_std for w, value in walks]
    shaken = [
        scenario.process_noise.get(name) or PROCESS_STD * scale for name, scale in zip(states, scales, strict=True)
    ]
    sensors = belief.design.sensors
    noises = [scenario.measurements[name].noise if name in scenario.measurements else 0.0 for name in sensors]
    noises = [noise or MEASUREMENT_STD * scale for noise, scale in zip(noises, belief.sensor_scales, strict=True)]
    return Deviations(
        np.array(filled(settings.initial_std, states, (INITIAL_STD * scales).tolist()) + first),
        np.array(filled(settings.process_std, states, shaken) + [walk.std for walk, _ in walks]),
        np.maximum(filled(settings.measurement_std, sensors, noises), 1e-9 * belief.sensor_scales),
    )


def extended_scales(belief: Belief, spread: Deviations) -> np.ndarray:
    own = np.maximum(np.abs(belief.nominal), np.maximum(spread.initial, spread.process))[belief.state_count :]
    return np.append(column(belief.model.states, "scale"), np.where(own > 0, own, 1.0))
