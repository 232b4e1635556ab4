"""An FMU of FMI 2 or 3, through FMPy. One for model exchange is integrated with FMPy's CVODE."""

from __future__ import annotations

import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from motune.errors import InputError

_TOLERANCE = 1e-8
_NUMBERS = ("Real", "Float", "Int", "UInt", "Boolean", "Enumeration")


def opened(path: Path, scratch: str) -> CoSimulation:
    try:
        import fmpy
    except ImportError:
        raise InputError('an FMU needs FMPy. Install motune with its extra: pip install ".[fmu]"') from None
    description = fmpy.read_model_description(str(path), validate=False)
    if description.fmiVersion == "1.0" or not (description.coSimulation or description.modelExchange):
        raise InputError("it is not of FMI 2 or 3, for co-simulation or model exchange. Export it as one")
    if fmpy.platform not in (platforms := fmpy.supported_platforms(str(path))):
        remedy = "Run 'fmpy compile' on it" if "c-code" in platforms else "Export it for this machine"
        raise InputError(f"it has no binary for {fmpy.platform}, only {', '.join(platforms) or 'none'}. {remedy}")
    instance = fmpy.instantiate_fmu(fmpy.extract(str(path), f"{scratch}/fmu"), description)
    return (CoSimulation if description.coSimulation else ModelExchange)(instance, description)


def _role(variable: Any) -> str:
    if variable.causality == "input":
        return "input"
    if variable.causality == "parameter":
        return "tunable" if variable.variability == "tunable" else "fixed"
    return "start" if variable.initial == "exact" and variable.variability != "constant" else "read"


class CoSimulation:
    def __init__(self, instance: Any, description: Any) -> None:
        self.fmu, self.description, self.third = instance, description, description.fmiVersion.startswith("3")
        numbers = [each for each in description.modelVariables if each.type.startswith(_NUMBERS)]
        self._clocks = [each for each in numbers if each.causality == "independent"]
        self._entries = {
            name + (f"[{i + 1}]" if each.shape else ""): (each, i)
            for each in numbers
            if each.causality != "independent" and len(each.shape or ()) < 2
            for name in (each.name, *(alias.name for alias in getattr(each, "aliases", ())))
            for i in range(math.prod(each.shape or ()))
        }
        self._set: dict[str, float] = {}

    def describe(self) -> dict[str, Any]:
        units = [each.unit or getattr(each.declaredType, "unit", None) for each in self._clocks]
        roles = {name: _role(variable) for name, (variable, _) in self._entries.items()}
        return {"roles": roles, "time_unit": (*units, None)[0]}

    def _access(self, verb: str, variable: Any, *more: Any) -> Any:
        kind = variable.type.replace("Enumeration", "Int64" if self.third else "Integer")
        return getattr(self.fmu, verb + kind)([variable.valueReference], *more)

    def _write(self, values: dict[str, float]) -> None:
        for name in (name for name, value in values.items() if self._set.get(name) != value):
            variable, i = self._entries[name]
            whole = self._access("get", variable, *variable.shape) if variable.shape else [0]
            whole[i] = values[name] if variable.type.startswith(("Real", "Float")) else round(values[name])
            self._access("set", variable, whole)
        self._set |= values

    def _read(self) -> dict[str, float]:
        entries = ((name, *self._entries[name]) for name in self._wanted)
        return {name: float(self._access("get", each, *each.shape or ())[i]) for name, each, i in entries}

    def start(self, values: dict[str, float], wanted: list[str]) -> dict[str, float]:
        self._wanted = wanted
        if not self.third:
            self.fmu.setupExperiment(startTime=0.0)
        self._write({name: each for name, each in values.items() if _role(self._entries[name][0]) != "input"})
        self.fmu.enterInitializationMode()
        self._write(values)
        self.fmu.exitInitializationMode()
        self._begin()
        return self._read()

    def _begin(self) -> None:
        pass

    def step(self, time: float, length: float, values: dict[str, float]) -> dict[str, float]:
        self._write(values)
        flags = self.fmu.doStep(currentCommunicationPoint=time, communicationStepSize=length)
        if self.third and any(flags[1:3]):
            raise InputError("ended the simulation by itself")
        return self._read()

    def close(self) -> None:
        self.fmu.terminate()
        self.fmu.freeInstance()


class ModelExchange(CoSimulation):
    def _begin(self) -> None:
        from fmpy.sundials import CVodeSolver

        fmu = self.fmu
        self._settle()
        self._solver = CVodeSolver(
            nx=self.description.numberOfContinuousStates,
            nz=self.description.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getContinuousStateDerivatives if self.third else fmu.getDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=lambda time: None),
            startTime=0.0,
            relativeTolerance=_TOLERANCE,
            maxNumSteps=100_000,
        )

    def _settle(self) -> None:
        """From event mode to continuous time."""
        again = True
        while again:
            again, ended, _, _, due, at = (
                self.fmu.updateDiscreteStates if self.third else self.fmu.newDiscreteStates
            )()
            if ended:
                raise InputError("ended the simulation by itself")
            self._next_event = at if due else math.inf
        self.fmu.enterContinuousTimeMode()

    def _event(self, time: float, values: dict[str, float]) -> None:
        self.fmu.enterEventMode()
        self._write(values)
        self._settle()
        self._solver.reset(time)

    def step(self, time: float, length: float, values: dict[str, float]) -> dict[str, float]:
        end, slack = time + length, 1e-9 * length
        self._event(time, values)
        while time < end - slack:
            crossed, _, time = self._solver.step(time, min(self._next_event, end))
            self.fmu.setTime(time)
            asked, ended = self.fmu.completedIntegratorStep()
            if ended:
                raise InputError("ended the simulation by itself")
            if crossed or asked or time >= self._next_event - slack:
                self._event(time, {})
        return self._read()
