"""Questions about a model at one point: is it defined there, and how does it behave nearby?"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from motune.model.equations import Equations, flat
from motune.model.expression import (
    Expression,
    Name,
    Number,
    children,
    minus,
    names_in,
    times,
    to_text,
    total,
    with_children,
)
from motune.model.model import SAMPLE, Model, column, names
from motune.model.symbolic import numeric_value


def undefined_part(expression: Expression, values: Mapping[str, float]) -> str | None:
    """Describe the innermost part that turns finite values into NaN or infinity, if the whole is not finite."""
    if math.isfinite(value := numeric_value(expression, values)):
        return None
    if any(not math.isfinite(values[name]) for name in names_in(expression)):
        return None  # the fault lies with that name, and is reported there
    inner = next((found for each in children(expression) if (found := undefined_part(each, values))), None)
    where = ", ".join(f"{name} = {values[name]:g}" for name in names_in(expression)[:6])
    return inner or f"{to_text(expression)[:200]} is {'NaN' if math.isnan(value) else 'infinite'}" + (
        where and f" with {where}"
    )


def start_values(model: Model) -> dict[str, float]:
    """Every name's value at time 0. Algebraics are solved for where that is possible, else left at their guess."""
    solved = Equations(model).start()[1].tolist() if model.algebraics else []
    return model.starting_at(dict(zip(names(model.algebraics), solved, strict=True))).initial_values()


def algebraic_rank_defect(model: Model) -> list[str]:
    """The algebraics whose equations cannot be solved for them: the model is then not of index 1."""
    equations = Equations(model)
    pattern = ca.jacobian(equations.g, equations.symbols[1]).sparsity()
    if ca.sprank(pattern) == len(model.algebraics):
        return []
    empty = [name for i, name in enumerate(model.equations) if i not in pattern.row()]
    return empty or list(model.equations)


def state_matrix(model: Model) -> np.ndarray:
    """df/dx at the model's start, with the algebraics following along."""
    equations = Equations(model)
    jacobian = equations.function(equations.explicit_jacobian(equations.f))(*equations.start())
    return jacobian.full()[:, : len(model.states)]


def rates_of(model: Model, step: float) -> np.ndarray:
    """The eigenvalues at the model's start, in continuous time. Only a discrete model needs the `step`."""
    eigenvalues = np.linalg.eigvals(np.nan_to_num(state_matrix(model))).astype(complex)
    return np.log(eigenvalues[np.abs(eigenvalues) > 1e-9]) / step if model.discrete else eigenvalues


def outputs_without_gain(model: Model, outputs: Sequence[str]) -> list[str]:
    """The outputs at an extremum: every input's steady gain is zero at the start, or changes sign right beside it."""
    equations, count = Equations(model), len(model.states)
    rows = ca.vertcat(equations.f - equations.symbols[0] if model.discrete else equations.f, equations.signals(outputs))
    slopes, (x, z, u, v, p) = equations.function(equations.explicit_jacobian(rows)), equations.start()

    def gains(x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = slopes(x, equations.algebraics(x, z, u, v, p), u, v, p).full()
        of_states = -np.linalg.solve(found[:count, :count], found[:count, count:])
        return of_states, found[count:, :count] @ of_states + found[count:, count:]

    try:
        of_states, here = gains(x, u)
        nudges = np.diag(2e-3 * column(model.inputs, "scale"))
        beside = np.array([gains(x + of_states @ nudge, u + nudge)[1][:, j] for j, nudge in enumerate(nudges)]).T
    except np.linalg.LinAlgError:  # an integrator, whose gain is infinite
        return []
    return [
        name for name, lost in zip(outputs, (np.abs(here) <= np.abs(beside - here)).all(axis=1), strict=True) if lost
    ]


def linearized(model: Model, point: Mapping[str, float], free: Sequence[str]) -> Model:
    """The first-order model about `point`, in the same names and units. It stays linear in the `free` parameters.

    So it does in delayed signals and in whatever depends on time alone, which both stay as they are.
    """
    model, timed = _with_time_apart(model)
    kept = {name: model.definitions[name] for name in (*timed, *model.delays)}
    free, defined = [*free, *kept], [name for name in model.definitions if name not in kept]
    equations = Equations(model.starting_at(point).holding(kept), free)
    start = equations.start()
    arguments = [*names(model.states), *names(model.inputs), *free]
    centre = np.concatenate([start[0], start[2], start[4]])
    outputs = [*defined, *names(model.algebraics)]
    rows = ca.vertcat(equations.f, equations.signals(outputs))
    values, slopes = equations.function(rows, equations.explicit_jacobian(rows))(*start)
    offsets = [minus(Name(name), Number(float(at))) for name, at in zip(arguments, centre, strict=True)]
    forms = [
        total([Number(float(value)), *(times(float(row[j]), offsets[j]) for j in np.flatnonzero(row))])
        for value, row in zip(flat(values), slopes.full(), strict=True)
    ]
    written = dict(zip(outputs, forms[len(model.states) :], strict=True))
    return replace(
        model,
        dynamics=dict(zip(model.dynamics, forms, strict=False)),
        definitions={name: kept.get(name) or written[name] for name in model.definitions},
        rounded={},
        equations={name: minus(Name(name), written[name]) for name in model.equations},
    )


def _with_time_apart(model: Model) -> tuple[Model, list[str]]:
    """Each largest part that depends on time and on no variable as a definition; and all such definitions."""

    def of_time(expression: Expression) -> bool:
        return SAMPLE in (behind := model.depends_on(expression)) and behind.isdisjoint(model.by_name)

    parts: dict[Expression, str] = {}

    def apart(expression: Expression) -> Expression:
        if of_time(expression):
            return Name(parts.setdefault(expression, f"(of time {len(parts)})"))
        return with_children(expression, map(apart, children(expression)))

    if SAMPLE not in model.parameters:
        return model, []
    timed = [name for name, each in model.definitions.items() if of_time(each)]
    rewritten = model.rewritten(apart, but=timed)
    return rewritten.with_definitions({name: each for each, name in parts.items()}), [*timed, *parts.values()]
