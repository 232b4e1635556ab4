"""An exported FMU, called through FMPy as `make_feedback()` is."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from motune.embedded.status import Status
from motune.errors import InputError, Mistake

FILE = "controller.fmu"


def ready() -> None:
    if not find_spec("fmpy"):
        raise InputError(Mistake("--exported", 'needs FMPy. Install motune with its extra: pip install ".[fmu]"'))


def load(folder: Path) -> Callable[[], Control]:
    import fmpy

    unpacked = fmpy.extract(str(folder / FILE), str(folder / "unpacked"))
    if fmpy.platform not in fmpy.supported_platforms(unpacked):
        raise InputError(f"{FILE} has no library for {fmpy.platform}. Export it again where there is a C compiler")
    description = fmpy.read_model_description(unpacked)
    return lambda: Control(description, unpacked)


class Control:
    def __init__(self, description: Any, folder: str) -> None:
        from fmpy import fmi2

        self._unit = unit = fmi2.FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier="controller")
        # With no logger it stays silent; the run reports its failures itself.
        unit.instantiate(callbacks=fmi2.fmi2CallbackFunctions())
        weakref.finalize(self, unit.freeInstance)
        self._variables = variables = {each.name: each for each in description.modelVariables}
        self._readings, self._inputs, self._weights = (
            [name for name, each in variables.items() if each.description.startswith(opening)]
            for opening in ("Reading", "Input", "Weight")
        )
        # As a simulation tool would, it takes the values that the description states.
        self._set({name: float(each.start) for name, each in variables.items() if each.type == "Real"})
        self._step, self._sample = float(variables["mpc.sample_time"].start), 0
        self.failure: str | None = None
        unit.setupExperiment(startTime=0)
        unit.enterInitializationMode()
        unit.exitInitializationMode()

    def _set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            variable = self._variables[name]
            getattr(self._unit, f"set{variable.type}")([variable.valueReference], [value])

    def __call__(
        self,
        readings: Sequence[float],
        setpoints: Mapping[str, float],
        parameters: Mapping[str, float],
        weights: Sequence[float] = (),
        *,
        preview: Mapping[str, np.ndarray] | None = None,
        applied: Sequence[float] = (),
        stuck: Mapping[str, float] | None = None,
    ) -> np.ndarray:
        unit, variables, inputs, stuck = self._unit, self._variables, self._inputs, stuck or {}
        self._set(dict(zip(self._readings, readings, strict=True)) | dict(zip(self._weights, weights, strict=False)))
        self._set({**parameters, **{f"setpoint.{name}": value for name, value in setpoints.items()}})
        self._set({f"applied.{name}": value for name, value in zip(inputs, applied, strict=False)})
        self._set({"mpc.use_applied": len(applied) > 0, **{f"stuck.{name}": name in stuck for name in inputs}})
        self._set({f"stuck_at.{name}": value for name, value in stuck.items()})
        for name, values in (preview or {}).items():
            self._set({f"preview.{name}.{k}": value for k, value in enumerate(values)})
            self._set({f"preview_length.{name}": len(values)})
        unit.doStep(self._sample * self._step, self._step)
        self._sample += 1
        self.failure = Status(*unit.getInteger([variables["mpc.status"].valueReference])).failure
        return np.array(unit.getReal([variables[name].valueReference for name in inputs]))
