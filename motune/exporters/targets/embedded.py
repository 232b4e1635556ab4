"""The whole controller as C99, and the way back into motune for `validate --exported`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from motune.embedded.build import compiler
from motune.embedded.library import Control, controller_library
from motune.embedded.source import Source
from motune.embedded.status import lacking
from motune.exporters.languages import c_macros
from motune.exporters.target import Loop, Target, environment
from motune.loop.assemble import Experiment
from motune.loop.controllers.predictive import Predictive
from motune.loop.feedback import Feedback
from motune.loop.reuse import reused
from motune.model.model import names
from motune.results.export import MARK, Export

_NAMES = "mpc.h", "mpc.c"


class Group(NamedTuple):
    """One of the controller's arrays."""

    plural: str
    prefix: str
    title: str
    names: Sequence[str]
    in_units: bool = True


def _source(design: Experiment) -> Source:
    """It starts from the built-in controller's first plan, and so in the same local optimum."""
    trial, feedback = (Feedback(design, design.phases()[0]) for _ in range(2))
    trial.observe(np.full(len(trial.assembly.belief.sensors), np.nan))
    trial.decide({}, {})
    assert isinstance(trial.controller, Predictive)
    return Source(feedback, design.weights, trial.controller.warm.variables if trial.controller.warm else ())


def source_of(design: Experiment) -> Source:
    return reused(_source, design)


def groups(source: Source) -> list[Group]:
    feedback, belief = source.feedback, source.feedback.assembly.belief
    return [
        Group("MEASUREMENTS", "Y", "The readings y", belief.design.sensors),
        Group("INPUTS", "U", "The inputs u", names(belief.model.inputs)),
        Group("SETPOINTS", "SETPOINT", "Set points", list(feedback.setpoints)),
        Group("PARAMETERS", "PARAMETER", "Measured parameters", list(feedback.parameters)),
        Group("WEIGHTS", "WEIGHT", "Weights", belief.problem.objective_names, False),
        Group("PREVIEWS", "AHEAD", "The rows of `preview`", source.previews),
        Group("ESTIMATES", "ESTIMATE", "States, and what else is estimated", belief.names),
    ]


def units_of(source: Source) -> dict[str, str]:
    model = source.feedback.assembly.belief.model
    return {**model.definition_units, **{name: each.unit for name, each in model.by_name.items()}}


def rendered(template: str, **values: Any) -> str:
    return environment().get_template(f"embedded/{template}.j2").render(mark=MARK, **values)


def controller_sources(summary: Export, source: Source) -> dict[str, str]:
    levels = [", ".join(f"{each.what} {each.given}" for each in level) for level in source.plan.concessions[1:]]
    labels = rendered("labels.h", groups=groups(source), macros=c_macros, units=units_of(source), levels=levels)
    return source.files(rendered("heading.c", summary=summary, meaning=""), labels)


def _files(summary: Export, design: Experiment) -> dict[str, str]:
    return controller_sources(summary, source_of(design)) | {name: rendered(name) for name in ("example.c", "Makefile")}


def lacks(design: Experiment) -> Iterator[tuple[str, str]]:
    return ((each.key, each.message) for each in lacking(design))


def memory_need(design: Experiment) -> Iterator[str]:
    yield f"The controller works in {source_of(design).size:,} bytes, the size of an mpc_state, and uses no heap."


def _load(folder: Path) -> Callable[[], Control]:
    texts = {name: (folder / name).read_text(encoding="utf-8", errors="surrogateescape") for name in _NAMES}
    library = controller_library(texts, "names")
    return lambda: Control(library)


TARGET = Target(loop=Loop(_NAMES, _load, _files, lacks, notices=memory_need, ready=compiler))
