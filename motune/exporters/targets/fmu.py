"""The embedded controller as a functional mock-up unit for co-simulation, by FMI 2.0."""

from __future__ import annotations

import io
import struct
import sys
import zipfile
from collections.abc import Iterator, Mapping
from html import escape
from itertools import accumulate
from typing import NamedTuple

from motune.embedded import mock_up
from motune.embedded.build import SUFFIX, CompilerError, compiled, compiler
from motune.embedded.source import Source
from motune.embedded.status import Status
from motune.exporters.languages import one_line
from motune.exporters.target import Loop, Target
from motune.exporters.targets.embedded import controller_sources, groups, lacks, rendered, source_of, units_of
from motune.loop.assemble import Experiment
from motune.ocp.problem import digest
from motune.results.export import MARK, Export

_PLATFORM = {"win32": "win", "darwin": "darwin"}.get(sys.platform, "linux") + str(8 * struct.calcsize("P"))


class Variable(NamedTuple):
    name: str
    about: str
    start: float
    causality: str = "input"
    variability: str = "continuous"
    kind: str = "Real"

    @property
    def written(self) -> str:
        return repr(float(self.start)) if self.kind == "Real" else {"Integer": "0", "Boolean": "false"}[self.kind]


def _variables(source: Source) -> dict[str, list[Variable]]:
    """By group. A signal keeps its own name; the other names have a dot, which no signal's has."""
    feedback, units = source.feedback, units_of(source)
    readings, inputs, _, _, weights, previews, estimates = (each.names for each in groups(source))
    given, first = feedback.setpoints | feedback.parameters, dict(zip(inputs, feedback.acting, strict=True))

    def group(pattern: str, about: str, starts: Mapping[str, float], *more: str) -> list[Variable]:
        unit = {name: f", in {each}" for name, each in units.items() if each and "Boolean" not in more}
        return [Variable(pattern.format(n), about + unit.get(n, ""), float(v), *more) for n, v in starts.items()]

    flag, count, shown = ("input", "discrete", "Boolean"), ("discrete", "Integer"), ("output", "discrete")
    step, length = feedback.assembly.belief.problem.step, feedback.controller.intervals + 2
    return {
        "READINGS": group("{}", "Reading", dict(zip(readings, source.first_readings, strict=True))),
        "INPUTS": group("{}", "Input for the plant", first, *shown),
        "SETPOINTS": group("setpoint.{}", "Set point", feedback.setpoints),
        "PARAMETERS": group("{}", "Measured parameter", feedback.parameters),
        "WEIGHTS": [
            Variable(f"weight.{name}", "Weight; only the ratios count", each, "parameter", "tunable")
            for name, each in zip(weights, feedback.experiment.weights, strict=True)
        ],
        "SAMPLE_TIME": [
            Variable("mpc.sample_time", "One sample, in the simulation's time", step, "parameter", "fixed")
        ],
        "STATUS": [Variable("mpc.status", "0 if solved; see sources/mpc.h", 0, "output", *count)],
        "LEVEL": [Variable("mpc.level", "How far the supervisor gave way; see sources/mpc.h", 0, "output", *count)],
        "ESTIMATES": group("estimate.{}", "Estimate", dict(zip(estimates, source.first_estimate, strict=True)), *shown),
        "USE_APPLIED": [Variable("mpc.use_applied", "Whether applied.* say what the plant really got", 0, *flag)],
        "APPLIED": group("applied.{}", "The input in force as the readings are made", first),
        "STUCK": group("stuck.{}", "Whether the actuator has failed", dict.fromkeys(inputs, 0), *flag),
        "STUCK_AT": group("stuck_at.{}", "What the failed actuator gives", first),
        "PREVIEW_LENGTHS": [
            Variable(f"preview_length.{name}", "How many values of its preview count", 0, "input", *count)
            for name in previews
        ],
        "PREVIEWS": [
            Variable(f"preview.{name}.{k}", f"Its value {k} intervals from now", given[name])
            for name in previews
            for k in range(length)
        ],
    }


def _files(summary: Export, design: Experiment) -> dict[str, bytes]:
    source = source_of(design)
    sources, by_group, step = controller_sources(summary, source), _variables(source), design.controlled.step
    values = {"guid": digest(sources), "variables": [each for group in by_group.values() for each in group]}
    firsts = dict(zip(by_group, accumulate(map(len, by_group.values()), initial=0), strict=False))
    sources = {"fmu.c": rendered("fmu.c", firsts=firsts, statuses=list(Status), **values), **sources}
    stop = step * design.scenario.steps(design.controlled)
    description = rendered("modelDescription.xml", text=_text, title=summary.title, step=step, stop=stop, **values)
    members: dict[str, str | bytes] = {"modelDescription.xml": description}
    members |= {f"sources/{name}": text for name, text in sources.items()}
    if not any(_without_compiler(design)):
        members[f"binaries/{_PLATFORM}/controller{SUFFIX}"] = compiled(sources)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.comment = MARK.encode()
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)  # with no date, so that the same controller gives the same file
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return {mock_up.FILE: packed.getvalue()}


def _text(text: str) -> str:
    return escape(one_line(text))


def _without_compiler(_: Experiment) -> Iterator[str]:
    try:
        compiler()
    except CompilerError as error:
        yield f"The FMU has its sources, but no library. {error}"


TARGET = Target(loop=Loop((mock_up.FILE,), mock_up.load, _files, lacks, notices=_without_compiler, ready=mock_up.ready))
