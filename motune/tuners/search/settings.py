"""The keys of a case that a search may vary, checked before any run: each must be valid and must matter."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from motune.case.case import Case
from motune.case.experiments import checked, experiment_of
from motune.case.schema import Setting
from motune.case.tuned import with_tuning
from motune.errors import InputError, Mistake, SolveError
from motune.kinds import CONTROLLERS, ESTIMATORS
from motune.loop.assemble import Assembly, Experiment, controller_problem
from motune.ocp.problem import digest
from motune.results.front import Tuning

_OF_THE_CONTROLLER = re.compile(
    r"(scenarios\..+\.)?(controller\.(?!weights)|estimator\.).+|scenarios\..+\.model\..+"
    r"|(regularization|parameters|constraints)\..+|objectives\..+\.(track|moves)\..+"
    r"|horizon\.(intervals|control_intervals|blocks|quadrature)|(states|algebraics|inputs)\..+\.(min|max|max_move)"
)


def experiments_of(case: Case, tuning: Tuning, scenarios: Sequence[str]) -> list[Experiment]:
    """One for each scenario. Raises InputError or SolveError if the settings make no controller."""
    tuned = with_tuning(case, tuning)
    found = [experiment_of(case, tuned, name) for name in scenarios]
    if found[0].controlled.step != found[0].plant.step:
        raise InputError(Mistake("horizon.step", "would change, but the plant is sampled at the case's step"))
    checked(case, found)
    return found


def own_value(case: Case, key: str) -> Any:
    """What the key is without a search. An absent factor is 0; None if there is no plain answer."""
    *tables, last = key.split(".")
    if tables[:1] == ["scenarios"] and tables[-1] in ("controller", "estimator") and tables[1] in case.scenarios:
        found: Any = case.scenarios[tables[1]]
        tables = tables[-1:]
    else:
        found = case.file
    for part in (*tables, last):
        found = found.get(part) if isinstance(found, dict) else getattr(found, part, None)
    if found is None and tables[-1:] in (["controller"], ["horizon"]) and last.endswith(("intervals", "blocks")):
        return getattr(case.problem.timing, last) or case.problem.timing.intervals
    return 0.0 if found is None and tables[-1:] in (["moves"], ["track"]) else found


def check_settings(case: Case, settings: Mapping[str, Setting], base: Tuning, scenarios: Sequence[str]) -> None:
    def refuse(found: Mapping[str, str | None]) -> None:
        if mistakes := [Mistake(f"search.settings.{key}", message) for key, message in found.items() if message]:
            raise InputError(*mistakes)

    refuse({key: _shape_mistake(key, each) for key, each in settings.items()})
    probes = {key: _probes(each) for key, each in settings.items()}
    known: dict[str, str | Exception] = {}

    def outcome(values: dict[str, Any]) -> str | Exception:
        if (name := repr(sorted(values.items()))) not in known:
            try:
                found = experiments_of(case, base.model_copy(update={"settings": values}), scenarios)
                known[name] = digest([list(_what_counts(each)) for each in found])
            except (InputError, SolveError) as error:
                known[name] = error
        return known[name]

    def mistake(key: str) -> str | None:
        # A value may be valid, or matter, only together with some value of another setting.
        others = {name: each for name, each in probes.items() if name != key}
        contexts: list[dict[str, Any]] = [{}, *({name: each[end] for name, each in others.items()} for end in (0, -1))]
        contexts += [{name: value} for name, each in others.items() for value in each]
        for value in probes[key]:
            if not any(isinstance(outcome(each | {key: value}), str) for each in contexts):
                error = outcome({key: value})
                cause = replace(error.mistakes[0], file=None, line=None) if isinstance(error, InputError) else error
                whole = "whole number" in str(cause) and not settings[key].choices
                return f"{value!r} is not possible: {cause}" + ". Add integer = true" * whole
        for each in contexts:
            if len({found for value in probes[key] if isinstance(found := outcome(each | {key: value}), str)}) > 1:
                return None
        return (
            "has no effect in the searched scenarios: they override it, or this controller and estimator do not use "
            "it. Leave it out, or name the key that counts"
        )

    refuse({key: mistake(key) for key in settings})


def _shape_mistake(key: str, setting: Setting) -> str | None:
    if key.endswith("controller.weights"):
        return "the weights are not a setting. Write weights = true in [search]"
    if not _OF_THE_CONTROLLER.fullmatch(key):
        return (
            "is not a setting of the controller, and a search changes neither the plant nor how it is judged. "
            'Name, in quotes, a key such as "controller.intervals", "estimator.window", "regularization.moves.F" '
            'or "parameters.backoff"'
        )
    if setting.choices is not None:
        if set(setting.stated()) != {"choices"}:
            return "has both choices and a range. Keep one of them"
        return None if len(set(map(repr, setting.choices))) > 1 else "needs two or more different choices. Add one"
    if setting.min is None or setting.max is None:
        return "needs a range or choices. Write { min = 1, max = 10 } or { choices = [1, 10] }"
    if not 0 < setting.max - setting.min < math.inf:
        return f"min ({setting.min:g}) must be below max ({setting.max:g}), by a finite amount. Correct them"
    if setting.log and setting.min <= 0:
        return "a log scale needs a min above 0. Raise it, or remove log"
    if setting.integer and not (float(setting.min).is_integer() and float(setting.max).is_integer()):
        return "an integer setting needs whole numbers as min and max. Round them"
    return None


def _probes(setting: Setting) -> list[Any]:
    if setting.choices or setting.min is None or setting.max is None:
        return list(setting.choices or ())
    if setting.integer:
        return [int(setting.min), int(setting.max)]
    return [
        setting.min,
        setting.min + (setting.max - setting.min) / math.pi,
        setting.max,
    ]  # the middle one is not whole


def _what_counts(experiment: Experiment) -> Iterator[Any]:
    """An experiment's controller and estimator, without what they never read."""
    started = experiment.started()
    for phase in started.phases():
        kind = Assembly(started, phase).kind
        problem = controller_problem(phase.applied(started.controlled), phase.controller)
        model = problem.model
        written = [*model.dynamics.values(), *model.equations.values(), *problem.expressions]
        written += [
            model.definitions[n] for n in (*problem.tracked, *started.scenario.measurements) if n in model.definitions
        ]
        used = model.depends_on(*written) - set(started.scenario.measured)
        yield {name: value for name, value in model.parameter_values().items() if name in used}
        yield replace(problem, model=replace(model, parameters={}))
        optional = {name for each in (*CONTROLLERS.values(), *ESTIMATORS.values()) for name in each.reads}
        unread = optional - {*phase.controller.traits.reads, *ESTIMATORS[kind].reads}
        for table in (phase.controller, phase.estimator.overridden({"kind": kind})):
            yield table.model_dump(exclude={"intervals", "control_intervals", "blocks", *unread})
