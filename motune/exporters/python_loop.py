"""The whole loop in a Python export, and the way back into motune for `validate --exported`."""

from __future__ import annotations

import logging
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from motune.exporters.runtime import runtime_text
from motune.exporters.target import Loop, environment
from motune.loop.assemble import Assembly, Experiment
from motune.model.model import names
from motune.results.export import Export

MAIN = "controller.py"


def feedback_values(design: Experiment) -> dict[str, Any]:
    """What `feedback.py.j2` and `runtime.py.j2` read as `whole`."""
    assembly, problem = Assembly(design, design.phases()[0]), design.controlled
    nominal = problem.model.parameter_values()
    return {
        "measurements": list(assembly.belief.design.sensors),
        "inputs": names(problem.model.inputs),
        "setpoints": dict(problem.setpoints),
        "measured": {name: nominal[name] for name in design.scenario.measured},
        "preview": list(design.scenario.preview),
        "controller": design.scenario.controller.kind,
        "estimator": assembly.kind,
        "delayed": design.scenario.controller.delay,
        "step": problem.step,
        "runtime": runtime_text(design),
    }


def _alone(summary: Export, design: Experiment) -> dict[str, str]:
    template = environment().get_template("python/feedback_alone.py.j2")
    return {MAIN: template.render(summary=summary, whole=feedback_values(design), meaning="")}


def _load(folder: Path) -> Callable[[], Any]:
    logging.getLogger("mpc").addHandler(logging.NullHandler())  # the run reports its failures itself
    return runpy.run_path(str(folder / MAIN))["make_feedback"]


def python_loop(target: str) -> Loop:
    return Loop((MAIN,), _load, _alone, mark=f'TARGET = "{target}"')
