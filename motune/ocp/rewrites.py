"""The chain of rewrites from a case's problem to the one that a solver sees. Each takes a problem and gives one.

    as it is read (`case.forms`)   transfer functions → tables → time → dead time
    for a controller               `Problem.scaled` → `rounded` → `disturbed` → `linear` → `tapped` → `softened`
    for the steps of a horizon     `Problem.scaled` → `rounded` → `tapped`
    for a steady state             `Problem.scaled` → `rounded` → `resting`
    in each cost and limit         corners become slacks (`model.corners`)

The simulated plant takes the problem as it was read. Helpers have names that results leave out (`model.is_helper`).
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from motune.model.analysis import linearized
from motune.model.expression import Name, substitute, total
from motune.model.model import evaluation_order
from motune.model.timing import with_taps
from motune.ocp.problem import Problem


def disturbance_name(signal: str) -> str:
    return f"{signal} disturbance"  # not an identifier, so no case can use it


def disturbed(
    problem: Problem, inputs: Sequence[str] | Mapping, outputs: Sequence[str] | Mapping
) -> tuple[Problem, dict[str, str]]:
    """The plant feels u + d; sensors, objectives and constraints see y + d, under the names returned."""
    if not inputs and not outputs:
        return problem, {}
    problem = problem.bounds_as_constraints(only=list(outputs))
    model = problem.model.with_parameters({disturbance_name(name): 0.0 for name in (*inputs, *outputs)})
    carriers = {name: name for name in inputs} | {n: d.signal for n, d in model.delays.items() if d.signal in inputs}
    felt = {name: total([Name(name), Name(disturbance_name(signal))]) for name, signal in carriers.items()}
    model = model.rewritten(lambda each: substitute(each, felt), but=model.delays)
    definitions = dict(model.definitions)
    seen: dict[str, str] = {}
    for name in [*(each for each in outputs if each not in definitions), *evaluation_order(definitions)]:
        written = definitions.get(name, Name(name))
        # A sensor's own disturbance takes up all of its error; other definitions follow the signals they use.
        rewritten = total([Name(name), Name(disturbance_name(name))])
        if name not in outputs:
            rewritten = substitute(written, {old: Name(new) for old, new in seen.items()})
        if rewritten != written:
            seen[name] = f"{name} seen"
            definitions[seen[name]] = rewritten
    model = replace(model, definitions=definitions)
    return replace(problem, model=model).renamed(seen), seen


def rounded(problem: Problem) -> Problem:
    """The kinks of tables bent over a short stretch, where a solver may want to stop on one."""
    model = problem.model
    bent = {name: each for name, each in model.rounded.items() if not model.depends_on(each).isdisjoint(model.by_name)}
    return replace(problem, model=replace(model, definitions={**model.definitions, **bent}, rounded={}))


def linear(problem: Problem, point: Mapping[str, float], free: Sequence[str]) -> Problem:
    return replace(problem, model=linearized(problem.model, point, free))


def tapped(problem: Problem, measured: Collection[str] = ()) -> Problem:
    """Dead times as earlier inputs, and earlier values of the `measured` parameters."""
    return replace(problem, model=with_taps(problem.model, problem.step, measured))


def resting(problem: Problem) -> Problem:
    """At rest, every earlier value of a signal is its present one."""
    model = problem.model
    earlier = {name: Name(signal) for name, (signal, _) in {**model.taps, **model.lags}.items()}
    return (
        replace(problem, model=replace(model.rewritten(lambda e: substitute(e, earlier)), delays={}))
        if earlier
        else problem
    )


def softened(problem: Problem) -> Problem:
    """All constraints, and the bounds of states and algebraics."""
    problem = problem.bounds_as_constraints()
    return replace(problem, constraints=tuple(replace(each, soft=True) for each in problem.constraints))
