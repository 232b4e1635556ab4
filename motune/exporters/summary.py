"""What an export holds, and what it leaves out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from motune.case.case import Case
from motune.case.heading import heading
from motune.case.tuned import Tuned, with_tuning
from motune.errors import InputError, SolveError
from motune.exporters.blueprint import Blueprint
from motune.exporters.cost import described_cost, weighted_terms
from motune.exporters.landing import Landing
from motune.exporters.target import Target, beyond_one_problem, controller_files, refusals
from motune.kinds import EXPORTS
from motune.loop.assemble import controller_problem
from motune.model.model import names
from motune.ocp.problem import Problem
from motune.results.export import Export, NodeSum
from motune.results.front import Tuning

_SAME_POINT = 0.01  # as a share of the weighted cost


def exported(case: Case, tuning: Tuning, name: str, weights_only: bool) -> Export:
    """Raises InputError for a feature that the target cannot express."""
    tuned, target = with_tuning(case, tuning), EXPORTS[name]
    problem, settings = _controlled(tuned), tuned.case.file.controller
    makes_controller = bool(target.language) and not weights_only
    if makes_controller and (refused := refusals(name, target, problem, settings)):
        with case.located():
            raise InputError(*refused)

    notices = [*case.notices, *tuning.notices, *_notices(tuned, problem)]
    landing = node_sum = None
    if problem.horizon and problem.model.inputs:
        own = _is_the_fronts(tuned, problem) and not tuning.settings
        landing = Landing(problem, tuning.weights, tuning.trajectory or None if own else None)
        node_sum = _measured(landing, target, tuning.values if own else None, notices)
    summary = Export(
        **heading(case, problem, {"weights_only": weights_only}, tuning.operating_point),
        target=name,
        weights=tuning.weights,
        values=tuning.values,
        point=tuning.point,
        variables=tuning.variables,
        cost=described_cost(problem, tuning.weights),
        convention=target.convention.explanation(problem),
        target_weights=target.convention.weights(problem, weighted_terms(problem, tuning.weights)),
        node_sum=node_sum,
        failed=not landing.solution.converged if landing else tuning.values is None,
        notices=tuple(notices),
    )
    if weights_only:
        return summary
    if landing and makes_controller:
        return _with_controller(summary, target, landing, case)
    return summary.model_copy(update={"contents": target.table(summary)})


def _controlled(tuned: Tuned) -> Problem:
    problem, settings = tuned.problem, tuned.case.file.controller
    if not problem.horizon:
        return problem
    if settings.model:
        model = tuned.case.learned[settings.model].model.with_parameters(tuned.tuning.variables)
        setpoints = {name: value for name, value in problem.setpoints.items() if name in model.signals}
        problem = replace(problem, model=model, setpoints=setpoints)
    return controller_problem(problem, settings)


def _is_the_fronts(tuned: Tuned, problem: Problem) -> bool:
    """Whether the controller has the model and the horizon for which the weights' promise was made."""
    own, fronts = problem.timing, tuned.problem.timing
    return (own.intervals, own.moves_at) == (fronts.intervals, fronts.moves_at) and not tuned.case.file.controller.model


def _notices(tuned: Tuned, problem: Problem) -> Iterator[str]:
    if not problem.horizon:
        return
    settings = tuned.case.file.controller
    identified = settings.model or None in tuned.case.learned
    scenarios = tuned.case.scenarios.values()
    if told := list(dict.fromkeys(name for each in scenarios for name in (*each.measured, *each.preview))):
        yield (
            f"Scenarios tell the controller of changes in {', '.join(told)}, "
            "but the export holds them at the case's values. "
            "It will not do what those runs showed until you feed them in."
        )
    if identified or any(
        each.estimator.kind != "none" and (each.estimator.stated() or each.measurements) for each in scenarios
    ):
        yield "The case's estimator is not part of the export: the controller must be given the whole state."
    if identified:
        states = ", ".join(names(problem.model.states))
        yield f"The controller predicts with the identified model. Its state is {states}."
    if not _is_the_fronts(tuned, problem):
        yield "[controller] sets another model or horizon than the front's, so the picked point's values need not hold."
    if tuned.tuning.variables:
        fixed = ", ".join(f"{name} = {value:.6g}" for name, value in tuned.tuning.variables.items())
        yield f"The design is fixed at the tuning's own: {fixed}."
    if settings.kind == "rti":
        yield "The export solves each sample to convergence, where the case's controller takes one real-time iteration."
    if settings.starts > 1:
        yield "controller.starts is not part of the export, which tries a second start only after a failed solve."
    if beyond := [what for _, what in beyond_one_problem(problem, settings)]:
        yield f"Weights do not carry the rest of the case's controller: {', '.join(dict.fromkeys(beyond))}."


def _measured(landing: Landing, target: Target, promised: Sequence[float] | None, notices: list[str]) -> NodeSum | None:
    if not landing.solution.converged:
        notices.append(f"The controller's problem could not be solved from the start: {landing.solution.message}.")
        return None
    if promised is not None:
        size = max(landing.weights @ np.abs(promised), 1e-4 * landing.cost_scale)
        if landing.weights @ np.abs(landing.values - promised) > _SAME_POINT * size:
            found = ", ".join(f"{each:.5g}" for each in landing.values)
            notices.append(f"The controller's first plan lands at ({found}), which is not the picked point.")
    try:
        return landing.node_sum(target.convention)
    except SolveError as error:
        notices.append(f"The plain node sum could not be solved, so its miss is unknown: {error}.")
        return None


def _with_controller(summary: Export, target: Target, landing: Landing, case: Case) -> Export:
    blueprint = Blueprint(summary, landing)
    notices = [*summary.notices, *target.notices(blueprint)]
    if target.at_nodes_only(blueprint) and blueprint.held_between_nodes:
        notices.append(
            f"The {summary.target} export holds bounds and constraints at the sample times; motune holds them between "
            "the samples too. Where one is active, the plans can differ."
        )
    blueprint.summary = summary = summary.model_copy(update={"notices": tuple(notices)})
    with case.located():
        return summary.model_copy(update={"contents": controller_files(target, blueprint)})
