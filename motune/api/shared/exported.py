"""Which exported files stand for the controller in each scenario."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from motune.case.case import Case
from motune.case.experiments import experiment_of
from motune.case.tuned import with_tuning
from motune.errors import InputError, Mistake, one_of
from motune.exporters.deployed import USUAL, design_of, same_design, usual_experiment
from motune.exporters.summary import exported
from motune.files.write import file_name, publish
from motune.kinds import EXPORTS
from motune.loop.assemble import Experiment, Outside
from motune.ocp.problem import digest
from motune.results.export import MARK
from motune.results.front import Tuning
from motune.results.validation import Validation
from motune.runner.proof import Pair, proved
from motune.runner.runs import Runner


def subfolder(scenario: str | None) -> str:
    return f"scenario-{file_name(scenario)}/" if scenario else ""


def written(folder: Path, contents: Mapping[str, Any], scenario: str | None = None) -> tuple[Path, ...]:
    """Names such as controller.py are common, and `out` may be the user's own project."""
    contents = {subfolder(scenario) + name: each for name, each in contents.items()}
    for path in (folder / name for name in contents):
        try:
            foreign = MARK.encode() not in path.read_bytes()
        except OSError:
            foreign = path.exists()
        if foreign:
            message = "exists, and is not an export of motune. Move it, or choose another folder with --out"
            raise InputError(Mistake("", message, file=str(path)))
    return publish(folder, contents)


def provable(target: str) -> str:
    able = [name for name in EXPORTS if EXPORTS[name].loop]
    if (target := one_of("--exported", target, list(EXPORTS))) not in able:
        raise InputError(Mistake("--exported", f"the {target} export holds no whole loop. Use {', '.join(able)}"))
    EXPORTS[target].loop.ready()
    return target


@dataclass
class Trial:
    """The files in `folder` are run wherever a scenario has their controller. Other scenarios get an export each."""

    case: Case
    target: str
    usual: Tuning  # what `export` takes
    folder: Path | None
    notices: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def carried_out(self, tunings: Mapping[str, Tuning], seeds: range, margins: bool, runner: Runner) -> Validation:
        case, plain = self.case, usual_experiment(self.case, with_tuning(self.case, self.usual))
        design, pairs, refusals = design_of(case, plain), list[Pair](), list[InputError]()
        try:
            main = self._files(self.usual, None)
        except InputError as error:
            main, refusals = None, [error]
        for name, tuning in tunings.items():
            experiment = replace(experiment_of(case, with_tuning(case, tuning), name), margins=margins)
            try:
                self._require_told(experiment)
                usual = same_design(design_of(case, experiment), design)
                outside, file = main if main and usual else self._files(tuning, name)
            except InputError as error:
                outside, file, refusals = None, None, [*refusals, error]
                self.notices.append(f"Scenario {name} is not compared. {error}")
            pairs.append(Pair(tuning, replace(experiment, outside=outside), file))
        if main and not any(each.experiment.outside is main[0] for each in pairs):
            pairs.append(Pair(self.usual, replace(plain, outside=main[0]), main[1]))
            self.notices.append(
                f"No scenario here has just the exported controller, so it also ran '{USUAL}', from the case's start."
            )
        if not any(each.experiment.outside for each in pairs):
            raise refusals[0]
        result = proved(case, self.target, pairs, seeds, runner)
        return result.model_copy(update={"notices": tuple(dict.fromkeys([*result.notices, *self.notices]))})

    def _require_told(self, experiment: Experiment) -> None:
        takes = EXPORTS[self.target].loop.takes
        if lacking := [what for argument, what in _news(experiment) if argument not in takes]:
            raise InputError(f"The {self.target} export cannot be told of {lacking[0]}; the casadi export can.")

    def _files(self, tuning: Tuning, scenario: str | None) -> tuple[Outside, str | None]:
        """Those stored, as they are; else new ones, which are kept if they are the usual ones and replace nothing."""
        loop, folder = EXPORTS[self.target].loop, self.folder
        paths = {name: folder / subfolder(scenario) / name for name in loop.names} if folder else {}
        contents = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
        stored = len(contents) == len(loop.names) and loop.mark.encode() in contents[loop.names[0]]
        if not stored:
            made = exported(self.case, tuning, self.target, scenario=scenario, whole=True).contents
            if folder and not scenario and not any((folder / name).exists() for name in made):
                self.files, stored = list(written(folder, made)), True
            elif folder and not scenario:
                self.notices.append(
                    f"{paths[loop.names[0]]} is not a whole {self.target} export, so a new one ran in its place. "
                    f"Run 'motune export --to {self.target}' to have it."
                )
            contents = {name: each.encode() if isinstance(each := made[name], str) else each for name in loop.names}
        outside = Outside(digest(self.target, contents), contents, loop.load)
        return outside, subfolder(scenario) + loop.names[0] if stored else None


def _news(experiment: Experiment) -> Iterator[tuple[str, str]]:
    """The optional arguments of `control` that a run needs, each with what it carries."""
    scenario, inputs = experiment.scenario, {each.name for each in experiment.plant.model.inputs}
    if scenario.preview:
        yield "preview", "a preview"
    if any(fault.known for each in scenario.events for fault in each.actuators.values()):
        yield "stuck", "a failed actuator"
    if any(each.random for name, each in scenario.initial.items() if name in inputs):
        yield "applied", "another input at the start"
