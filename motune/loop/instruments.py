"""Sensors and actuators, with their errors and faults."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from motune.loop.scenario import Fault, Scenario
from motune.loop.signals import stream


class Sensors:
    def __init__(self, measured: Sequence[str], signals: Sequence[str], scenario: Scenario, seed: int) -> None:
        self.names, self._positions = list(measured), [signals.index(name) for name in measured]
        stated = scenario.measurements
        self._errors = {i: (stated[n], stream(seed, "sensor", n)) for i, n in enumerate(measured) if n in stated}
        self.last: np.ndarray | None = None

    def read(self, signals: np.ndarray, faults: Mapping[str, Fault]) -> np.ndarray:
        """NaN stands for a sensor that is known to be out."""
        readings = signals[self._positions]
        for i, (sensor, random) in self._errors.items():
            readings[i] += sensor.bias + sensor.noise * random.standard_normal()
        faulty = {self.names.index(name): fault for name, fault in faults.items() if name in self.names}
        for i, fault in faulty.items():
            readings[i] = fault.value if fault.mode == "fail" else (readings if self.last is None else self.last)[i]
        self.last = readings.copy()
        readings[[i for i, fault in faulty.items() if fault.known]] = np.nan
        return readings


def actuated(
    command: np.ndarray, last: np.ndarray, inputs: Sequence[str], faults: Mapping[str, Fault]
) -> tuple[np.ndarray, np.ndarray]:
    """The input that the plant gets, and the one that the controller believes it gets."""
    actual, believed = command.copy(), command.copy()
    for name, fault in faults.items():
        j = inputs.index(name)
        actual[j] = fault.value if fault.mode == "fail" else last[j]
        believed[j] = actual[j] if fault.known else command[j]
    return actual, believed
