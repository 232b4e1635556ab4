"""The `[plant]` table, checked. None of its code runs here."""

from __future__ import annotations

from motune.case import schema
from motune.case.attachments import Attachments
from motune.case.scope import Scope
from motune.errors import InputError
from motune.loop.simulator.link import Simulator
from motune.model.model import Model, names


def build_simulator(file: schema.CaseFile, model: Model, files: Attachments, scope: Scope) -> Simulator | None:
    if not (table := file.plant):
        return None
    if bool(table.fmu) == bool(table.python):
        scope.fail("plant", 'needs one simulator. Write fmu = "plant.fmu" or python = "plant.py:step"')
        return None
    key, label = ("plant.fmu", table.fmu) if table.fmu else ("plant.python", table.python or "")
    try:
        path, function = (files.existing(label), "") if table.fmu else files.function(label, "plant.py:step")
    except InputError as error:
        scope.fail(key, str(error))
        return None
    if model.discrete and table.substeps > 1:
        scope.fail("plant.substeps", "a model in discrete time is judged only at its samples. Leave this out")
    spelt = {each.name: each.value for each in scope.named("plant.names", table.names, scope.kinds, "in the case")}
    stepping = table.substeps, table.timeout, (file.time_unit, table.time_unit)
    return Simulator(label, path, function, spelt, *stepping, tuple(names(model.variables)), files.allow_code)
