"""What `check` finds: is the model sound, and is the set point within reach?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from motune.case import experiments
from motune.case.build.problem import transition_mistakes
from motune.case.case import Case
from motune.case.heading import heading
from motune.case.tuned import with_tuning
from motune.model.analysis import rates_of, start_values, state_matrix
from motune.model.equations import Equations, flat
from motune.model.model import Model, column, is_helper
from motune.model.symbolic import numeric_value
from motune.ocp.failures import NO_REST
from motune.ocp.problem import Problem
from motune.ocp.target import nearest_steady_state
from motune.ocp.transcription import variable_count
from motune.results.check import Check, Finding
from motune.results.front import Tuning

_STILL = 1e-3  # of its scale: how far from its steady value a state may be and still count as at rest


def examined(case: Case) -> Check:
    problem = case.problem.scaled()
    model = problem.model
    sizes = dict(zip(("states", "algebraics", "inputs", "variables"), map(len, model.groups), strict=True))
    sizes |= {
        "parameters": len(model.parameters),
        "objectives": len(problem.objectives),
        "constraints": len({c.name for c in problem.constraints}),
    }
    if problem.horizon:
        sizes |= {"intervals": problem.horizon.intervals, "decision variables": variable_count(problem)}
    answers: dict[str, Any] = {}
    findings = list(_start_within_bounds(problem))
    if model.states:
        findings += _start_at_rest(problem, answers)
        findings += _dynamics(problem, model, "the start", answers)
        findings += _setpoint(problem, answers) if problem.setpoints else []
        findings += _scenarios(case)
    return Check(
        **heading(case, problem, {}),
        sizes=sizes,
        scales={name: each.scale or 1.0 for name, each in model.by_name.items() if not is_helper(name)},
        findings=tuple(Finding(topic=topic, level=level, text=text) for topic, level, text in findings),
        notices=case.notices,
        **answers,
    )


Line = tuple[str, Any, str]


def _start_within_bounds(problem: Problem) -> Iterator[Line]:
    values = start_values(problem.model)
    outside = [
        f"{n} = {values[n]:.6g}" for n, each in problem.model.by_name.items() if not each.min <= values[n] <= each.max
    ]
    misses = {
        each.name: numeric_value(each.expression, values)
        for each in problem.constraints
        if not each.final and not each.equality
    }
    outside += [f"constraint {name} (by {miss:.3g})" for name, miss in misses.items() if miss > 1e-9]
    if outside:
        yield (
            "start",
            "warning" if problem.model.states else "note",
            f"The start is outside its limits: {', '.join(outside)}.",
        )
    else:
        yield "start", "ok", "The start is within the bounds and constraints."


def _start_at_rest(problem: Problem, answers: dict[str, Any]) -> Iterator[Line]:
    model, equations = problem.model, Equations(problem.model)
    start, scales = equations.start(), column(model.states, "scale")
    drift, slopes = flat(equations.function(equations.f)(*start)), np.nan_to_num(state_matrix(model))
    if model.discrete:
        drift, slopes = drift - start[0], slopes - np.eye(len(drift))
    # Newton's step to the nearest state of rest; what it cannot cancel is a drift with no rest at all.
    slopes, drift = slopes * scales / scales[:, None], drift / scales
    away = np.linalg.lstsq(slopes, -drift, rcond=1e-12)[0]
    span = problem.timing.intervals * (1 if model.discrete else problem.step) if problem.horizon else 1.0
    endless = np.abs(slopes @ away + drift) * span
    answers["start_is_steady"] = bool(max(np.abs(away).max(), endless.max()) <= _STILL)
    if answers["start_is_steady"]:
        yield "start", "ok", f"The start is a steady state, to {100 * _STILL:g} % of each state's scale."
        return
    # The state that is furthest from rest may not move yet, as a pendulum's angle when it is let go.
    i = int((endless if endless.max() > _STILL else np.abs(drift)).argmax())
    if endless[i] > _STILL and abs(drift[i]) * span <= _STILL:
        i = int(np.abs(drift).argmax())
    furthest, rest = int(np.abs(away).argmax()), start[0] + away * scales
    rate = f"{drift[i] * scales[i]:+.3g} per {'step' if model.discrete else 'unit of time'}"
    heading = (
        "with no rest"
        if endless.max() > _STILL
        else f"and the linearised plant rests at {model.states[furthest].name} = {rest[furthest]:.5g}"
    )
    yield (
        "start",
        "note",
        f"The start is not a steady state: with the inputs held, {model.states[i].name} changes by {rate}, {heading}.",
    )


def _dynamics(problem: Problem, model: Model, where: str, answers: dict[str, Any]) -> Iterator[Line]:
    rates = rates_of(model, problem.step if problem.horizon and model.discrete else 1.0)
    tiny = 1e-9 * np.abs(rates).max(initial=0)
    growth, constants = rates.real.max(initial=-np.inf), np.sort(-1 / rates.real[rates.real < -tiny])[::-1]
    answers.setdefault("stable", bool(growth < -tiny))
    if growth > tiny:
        yield (
            "stability",
            "warning",
            f"The plant is open-loop unstable at {where}: a deviation grows e-fold in {1 / growth:.4g} "
            f"(eigenvalue {growth:+.4g}).",
        )
    elif growth >= -tiny:
        yield (
            "stability",
            "note",
            f"The plant is marginally stable at {where}: it has an integrator or an undamped oscillation.",
        )
    else:
        yield "stability", "ok", f"The plant is open-loop stable at {where}."
    if "time_constants" in answers:
        return
    answers["time_constants"] = constants.tolist()
    if constants.size and problem.horizon and growth <= tiny:
        length = problem.step * problem.horizon.intervals
        text = (
            f"Time constants run from {constants[-1]:.4g} to {constants[0]:.4g}. The horizon, {length:g}, "
            f"is {length / constants[0]:.3g} times the slowest"
        )
        if length < 2 * constants[0]:
            yield (
                "horizon",
                "warning",
                f"{text}: the controller does not see the plant settle. Lengthen it.",
            )
        else:
            yield "horizon", "ok", f"{text}."
    if (
        problem.horizon
        and (fast := max(growth, np.abs(rates.imag).max(initial=0) / 2)) * problem.step > 1
        and not model.discrete
    ):
        yield (
            "horizon",
            "warning",
            f"The step, {problem.step:g}, is too long for an unstable or oscillating mode. "
            f"Keep it below {1 / fast:.3g}.",
        )


def _setpoint(problem: Problem, answers: dict[str, Any]) -> Iterator[Line]:
    target = nearest_steady_state(problem)
    if target is None:
        answers["setpoint_is_steady"] = False
        yield "set point", "warning", f"No steady state was found within the bounds and constraints. {NO_REST}"
        return
    equations = Equations(problem.model)
    scales = dict(zip(problem.setpoints, equations.row_sizes(equations.signals(problem.setpoints)), strict=True))
    off = {name: abs(target.values[name] - value) / scales[name] for name, value in problem.setpoints.items()}
    answers["setpoint_is_steady"] = bool(max(off.values()) <= 1e-3)  # set points are typed with a few digits
    inputs = ", ".join(
        f"{each.name} = {_rounded(target.values[each.name], each.scale):.5g}" for each in problem.model.inputs
    )
    nearest = ", ".join(f"{name} = {target.values[name]:.6g}" for name in problem.setpoints if off[name] > 1e-6)
    if answers["setpoint_is_steady"]:
        near = f" (to 0.1 %: {nearest})" if nearest else ""
        yield (
            "set point",
            "ok",
            f"The set point is reachable: it is a steady state within the bounds{near}, with {inputs or 'no input'}.",
        )
    else:
        yield (
            "set point",
            "warning",
            "The set point is not reachable as a steady state within the bounds and constraints. "
            f"The nearest has {nearest}; the weights will decide how the offset is shared.",
        )
    there = problem.model.starting_at({name: target.values[name] for name in problem.model.by_name})
    yield from _dynamics(replace(problem, model=there), there, "the set point", answers)


def _rounded(value: float, scale: float | None) -> float:
    """Without the digits that are only the solver's tolerance."""
    return 0.0 if abs(value) < 1e-7 * (scale or 1) else value


def _scenarios(case: Case) -> Iterator[Line]:
    if mistakes := transition_mistakes(case.problem):
        yield from (("horizon", "note", f"{each}.") for each in mistakes)
        return
    if case.simulator and not case.simulator.allowed:
        yield (
            "scenarios",
            "warning",
            f"The simulator {case.simulator.label} was not tried. Pass --allow-code to run it.",
        )
        case = replace(case, simulator=None)
    variables = {each.name: each.initial for each in case.problem.model.variables}
    weights = (1.0,) * len(case.problem.objectives)
    tuned = with_tuning(case, Tuning.model_construct(weights=weights, variables=variables))
    notices = experiments.checked(case, [experiments.experiment_of(case, tuned, name) for name in case.scenarios])
    yield "scenarios", "ok", f"The schedules and settings of {', '.join(case.scenarios)} are sound."
    yield from (("scenarios", "note", text) for text in notices)
