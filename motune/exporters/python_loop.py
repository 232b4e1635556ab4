"""The whole loop in a Python export, and the way back into motune for `validate --exported`."""

from __future__ import annotations

import logging
import runpy
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from motune.exporters.runtime import runtime_text
from motune.exporters.stagewise import Planner, is_least_squares
from motune.exporters.target import Loop, environment
from motune.loop.assemble import Assembly, Experiment
from motune.model.model import names
from motune.results.export import Export

MAIN = "controller.py"


def feedback_values(design: Experiment, target: str) -> dict[str, Any]:
    """What `feedback.py.j2` and `runtime.py.j2` read as `whole`."""
    assembly, problem = Assembly(design, design.phases()[0]), design.controlled
    nominal = problem.model.parameter_values()
    plans = target != "casadi" and problem.model.inputs  # an estimator alone leaves the tool nothing to do
    tool = target.replace("-", "_") if plans else ""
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
        "tool": tool,
        "runtime": runtime_text(design, *[Planner] * bool(tool)),
    }


def _alone(summary: Export, design: Experiment) -> dict[str, str]:
    template = environment().get_template("python/feedback_alone.py.j2")
    return {MAIN: template.render(summary=summary, whole=feedback_values(design, summary.target), meaning="")}


def _load(folder: Path) -> Callable[[], Any]:
    logging.getLogger("mpc").addHandler(logging.NullHandler())  # the run reports its failures itself
    return runpy.run_path(str(folder / MAIN))["make_feedback"]


def _lacks(kinds: Collection[str], design: Experiment) -> Iterator[tuple[str, str]]:
    for kind in dict.fromkeys(each.controller.kind for each in design.phases()):
        if kinds and kind not in kinds:
            yield "controller.kind", f"the controller kind '{kind}'"
        elif kinds and kind == "rti" and not is_least_squares(design.controlled):
            yield "controller.kind", "the controller kind 'rti' with other terms than `track` and `moves`"


def python_loop(target: str, kinds: Collection[str] = ()) -> Loop:
    """A tool that makes the plans itself holds only these `kinds` of controller."""
    return Loop((MAIN,), _load, _alone, partial(_lacks, kinds), mark=f'TARGET = "{target}"')
