"""An identified model as a case's own model, or as its controller's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from motune.case import schema
from motune.case.attachments import Attachments
from motune.case.build.model import build_model
from motune.case.scope import Scope
from motune.errors import InputError
from motune.loop.belief import Learned
from motune.loop.scenario import Scenario
from motune.model.analysis import start_values
from motune.model.model import Model, names
from motune.ocp.problem import Problem

if TYPE_CHECKING:
    from motune.model.identified import IdentifiedModel


def identified_tables(identified: IdentifiedModel, content: Mapping[str, Any]) -> dict[str, Any]:
    """The lagged states start where the case starts their signals."""
    initial = {}
    for kind in ("states", "inputs"):
        for name, entry in content[kind].items() if isinstance(content.get(kind), dict) else ():
            value = entry.get("initial") if isinstance(entry, dict) else entry
            if name in identified.ranges() and isinstance(value, int | float) and abs(value) < 1e300:
                initial[name] = value
    tables = identified.tables(initial)
    inputs = {each.name: {"initial": each.rest, "unit": each.unit} for each in identified.inputs}
    return {"inputs": inputs, "time_unit": identified.time_unit, **tables}


def controller_models(
    file: schema.CaseFile, problem: Problem, scenarios: Mapping[str, Scenario], files: Attachments, scope: Scope
) -> dict[str | None, Learned]:
    found: dict[str | None, Learned] = {}
    if file.model and file.model.identified:
        found[None] = _learned(files.identified(file.model.identified), problem.model)
        check_step("horizon.step", files.identified(file.model.identified).step, problem, scope)
    for scenario in scenarios.values():
        name = scenario.controller.model
        key = "controller.model" if name == file.controller.model else f"scenarios.{scenario.name}.controller.model"
        if name and name not in found:
            try:
                identified = files.identified(name)
            except InputError as error:
                scope.fail(key, str(error))
                continue
            check_step(key, identified.step, problem, scope)
            if model := _in_place_of(problem, identified, key, scope):
                found[name] = _learned(identified, model)
    return found


def _learned(identified: IdentifiedModel, model: Model) -> Learned:
    return Learned(model, tuple(each.name for each in identified.outputs), identified.lags(), identified.ranges())


def check_step(key: str, step: float, problem: Problem, scope: Scope) -> None:
    if problem.horizon and not math.isclose(problem.step, step, rel_tol=1e-6):
        scope.fail(key, f"the model is sampled with a step of {step:g}, not {problem.step:g}. Make them equal")


def _in_place_of(problem: Problem, identified: IdentifiedModel, key: str, scope: Scope) -> Model | None:
    """The identified model with the plant's inputs, bounds and parameters, and the definitions that it can compute."""
    plant, inputs = problem.model, [each.name for each in identified.inputs]
    outputs = [each.name for each in identified.outputs]
    strangers = [name for name in outputs if name not in plant.signals or name in names(plant.inputs)]
    if set(inputs) != set(names(plant.inputs)) or strangers:
        message = f"the model maps {', '.join(inputs)} to {', '.join(outputs)}; these must be all the case's inputs"
        scope.fail(
            key, f"{message} ({', '.join(names(plant.inputs))}) and some of its signals. Identify it with these names"
        )
        return None
    start = start_values(plant)
    tables = identified.tables({name: start[name] for name in (*inputs, *outputs)})
    tables["inputs"] = {name: start[name] for name in inputs}
    model, _ = build_model(schema.CaseFile.model_validate(tables), Scope([], []))
    bounds = {name: {"min": each.min, "max": each.max} for name, each in plant.by_name.items() if name in outputs}
    definitions = {name: each for name, each in plant.definitions.items() if name not in outputs}
    model = replace(
        model.with_variables(bounds),
        inputs=plant.inputs,
        parameters={**plant.parameters, **model.parameters},
        definitions={**definitions, **model.definitions},
    )
    missing = set(plant.by_name) - set(model.by_name)
    usable = {name: each for name, each in model.definitions.items() if not model.depends_on(each) & missing}
    unknown = (model.depends_on(*problem.expressions) | set(problem.tracked)) & (
        missing | set(model.definitions) - set(usable)
    )
    if unknown:
        scope.fail(
            key,
            f"the objectives or constraints use {', '.join(sorted(unknown))}, which the model does not predict. "
            "Identify it with these outputs",
        )
    return replace(model, definitions=usable)
