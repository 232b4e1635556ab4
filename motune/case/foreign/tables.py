"""Existing models, from CasADi or do-mpc, as the tables of an ordinary case."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import casadi as ca

from motune.case.foreign.graph import written_out
from motune.case.foreign.linear import Linear, of_object
from motune.case.foreign.sources import Declared, System, of_do_mpc, of_function, refusal
from motune.errors import InputError, Mistake
from motune.files.code import described, function_in
from motune.model.parser import element_name


def converted(model: Any, document: Mapping[str, Any]) -> dict[str, Any] | Linear:
    """A linear system stays one, and any other model becomes tables."""
    try:
        system = of_object(model)
    except InputError as error:
        raise refusal(str(error)) from None
    return system or _tables_of(model, document)


def _tables_of(model: Any, document: Mapping[str, Any]) -> dict[str, Any]:
    """The model's equations, in the names that `document` declares with their values and bounds."""
    declared = Declared(document)
    if isinstance(model, ca.Function):
        system = of_function(model, declared)
    elif any(kind.__module__.startswith("do_mpc.model") for kind in type(model).__mro__):
        system = of_do_mpc(model, declared)
    else:
        kinds = "a casadi.Function or a do_mpc.model.Model, or a linear system of python-control or SciPy"
        remedy = "Pass its .model" if hasattr(model, "model") else "Pass one of these"
        raise refusal(f"must be {kinds}, not {type(model).__name__}. {remedy}")
    _refuse_second_equations(system, declared)
    rows = [*system.dynamics.values(), *system.residuals.values(), *system.outputs.values()]
    taken = {*system.symbols, *system.outputs, *declared.everything}
    texts, definitions, used = written_out(system.symbols, rows, taken)
    if missing := [name for name in system.symbols if name in used and name not in declared.everything]:
        message = "the model uses this parameter, which has no value. Add {} = ... to [parameters]"
        raise InputError(*(Mistake(f"parameters.{name}", message.format(name)) for name in missing))
    text = iter(texts)
    dynamics, residuals, outputs = (
        {name: next(text) for name in group} for group in (system.dynamics, system.residuals, system.outputs)
    )
    algebraics = {}
    for name, entry in declared.entries["algebraics"].items():
        if name not in residuals:
            continue
        residual = residuals[name]
        for index, value in entry.indices.items():  # a key with a range has one equation for all its names
            base = f"{name.rpartition('_')[0]}_residual"
            definitions[element_name(base, value)], residual = residual, f"{base}[{index}]"
        algebraics[entry.key.removeprefix("algebraics.")] = {"equation": f"{residual} == 0"}
    return {
        "updates" if system.discrete else "derivatives": dynamics,
        "algebraics": algebraics,
        "definitions": {name: {"expression": each} for name, each in (outputs | definitions).items()},
    }


def _refuse_second_equations(system: System, declared: Declared) -> None:
    """What the case states would win, and the model would be ignored without a word."""
    twice = [
        entry.key
        for table, given, field in (
            ("derivatives", system.dynamics, ""),
            ("updates", system.dynamics, ""),
            ("algebraics", system.residuals, "equation"),
            ("definitions", system.outputs, "expression"),
        )
        for name, entry in declared.entries[table].items()
        if name in given and (field in entry.value if isinstance(entry.value, dict) else table != "algebraics")
    ]
    if twice:
        message = "the model gives this equation too. Remove it from the case"
        raise InputError(*(Mistake(key, message) for key in dict.fromkeys(twice)))


def built_by(path: Path, function: str) -> Any:
    """Run the user's file and call `function` without arguments. The file may import its neighbours."""
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        return function_in(path, function)()
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # whatever the user's code raises
        cause, line = described(error, path)
        raise InputError(
            Mistake("", f"the model could not be built ({cause}). Correct the file", line, str(path))
        ) from None
    finally:
        with suppress(ValueError):
            sys.path.remove(folder)
