"""Exported files in the place of the built-in `Feedback`. They are told what a plant's own software could tell them."""

from __future__ import annotations

import atexit
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from motune.errors import SolveError
from motune.loop.assemble import Assembly, Experiment, Outside, controller_problem
from motune.loop.controllers.base import Controller, Decision
from motune.loop.estimators.base import Estimate
from motune.loop.reuse import reused
from motune.loop.scenario import Phase
from motune.model.model import column, names


def _loaded(outside: Outside) -> tuple[Callable[[], Any], TemporaryDirectory[str]]:
    """The folder lasts as long as the process."""
    folder = TemporaryDirectory(prefix="motune-", ignore_cleanup_errors=True)
    atexit.register(folder.cleanup)  # left to the garbage collector, it warns
    for name, content in outside.files.items():
        Path(folder.name, name).write_bytes(content)
    return outside.load(Path(folder.name)), folder


def _guarded(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except Exception as error:  # the files may have been edited in any way
        raise SolveError(f"the exported controller stopped with {type(error).__name__}: {error}") from None


class OutsideFeedback:
    def __init__(self, experiment: Experiment, phase: Phase, start: np.ndarray) -> None:
        self.experiment, self.acting, self._weights = experiment, start, experiment.weights
        self.setpoints: dict[str, float] = {}
        self.parameters: dict[str, float] = {}
        self.controller = Controller()
        self.enter(phase)
        inputs = experiment.controlled.model.inputs
        self._inputs = names(inputs)
        self._news: dict[str, Any] = {} if np.array_equal(start, column(inputs, "initial")) else {"applied": start}
        self._control = _guarded(lambda: reused(_loaded, experiment.outside)[0]())

    def enter(self, phase: Phase) -> None:
        self.assembly = Assembly(self.experiment, phase)
        self.controller.intervals = controller_problem(self.experiment.controlled, phase.controller).timing.intervals

    def observe(self, readings: np.ndarray) -> Estimate:
        self._readings = readings
        return Estimate(np.zeros(0))

    def decide(self, preview: Mapping[str, np.ndarray], stuck: Mapping[int, float]) -> Decision:
        """Only changes are passed on, so that the files' own weights and set points are what runs."""
        experiment, weights = self.experiment, self.assembly.phase.weights
        moved = {
            name: self.setpoints[name]
            for name in experiment.scenario.setpoints
            if name in experiment.controlled.setpoints
        }
        news, self._news = self._news, {}
        news |= {"weights": weights} if weights != self._weights else {}
        news |= {"preview": preview} if preview else {}
        news |= {"stuck": {self._inputs[j]: value for j, value in stuck.items()}} if stuck else {}
        self._weights = weights
        u = _guarded(lambda: np.array(self._control(self._readings, moved, self.parameters, **news), dtype=float))
        if u.shape != self.acting.shape or not np.isfinite(u).all():
            raise SolveError(f"the exported controller gave {u} for the inputs {', '.join(self._inputs)}")
        return Decision(u, getattr(self._control, "failure", None), events=list(getattr(self._control, "events", ())))

    def advance(self, applied: np.ndarray) -> None:
        self.acting = applied
