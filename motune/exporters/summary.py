"""What an export holds, and what it leaves out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from motune.case.case import Case
from motune.case.experiments import checked
from motune.case.heading import heading
from motune.case.tuned import Tuned, with_tuning
from motune.errors import InputError, Mistake, SolveError
from motune.exporters.blueprint import Blueprint
from motune.exporters.cost import described_cost, weighted_terms
from motune.exporters.deployed import Deployed, deployed
from motune.exporters.landing import Landing
from motune.exporters.python_loop import feedback_values
from motune.exporters.target import Target, beyond_one_problem, controller_files, refusals
from motune.kinds import EXPORTS
from motune.loop.assemble import Experiment, controller_problem
from motune.loop.feedback import Feedback
from motune.model.model import names
from motune.ocp.problem import Problem
from motune.results.export import Export, NodeSum
from motune.results.front import Tuning

_SAME_POINT = 0.01  # as a share of the weighted cost


def exported(
    case: Case, tuning: Tuning, name: str, weights_only: bool = False, scenario: str | None = None, whole: bool = False
) -> Export:
    """Raises InputError for a feature that the target cannot express; with `whole`, also if only its loop cannot."""
    tuned, target = with_tuning(case, tuning), EXPORTS[name]
    if scenario and (weights_only or not target.loop):
        raise InputError(Mistake("--scenario", "needs an export of the whole loop. Use --to casadi, or leave it out"))
    problem, settings = _controlled(tuned), tuned.case.file.controller
    makes_controller = bool(target.language or target.loop) and not weights_only
    refused = refusals(name, target, problem, settings) if makes_controller else []
    plain = bool(target.language) and makes_controller and not refused and not scenario  # one problem, from the states
    notices, loop = [*case.notices, *tuning.notices], None
    with case.located():
        if makes_controller and target.loop and problem.horizon:
            try:
                loop = _loop(case, tuned, name, scenario)
            except (InputError, SolveError) as error:
                if whole or not plain:
                    raise
                notices.append(f"There is no make_feedback() in this export. {error}")
        elif refused:
            raise InputError(*refused)
    notices += loop.notices if loop else ()
    if plain or not loop:
        notices += _notices(tuned, problem, bool(loop))
    elif tuning.variables:
        notices.append(_fixed_design(tuning))

    landing = node_sum = None
    failed = not problem.horizon and tuning.values is None
    if loop and not plain:
        problem = controller_problem(loop.design.controlled, loop.design.scenario.controller)
        if failed := bool(failure := _first_failure(loop.design)):
            notices.append(f"The controller's problem could not be solved from the start: {failure}.")
    elif problem.horizon and problem.model.inputs:
        own = _is_the_fronts(tuned, problem) and not tuning.settings
        landing = Landing(problem, tuning.weights, tuning.trajectory or None if own else None)
        node_sum = _measured(landing, target, tuning.values if own else None, notices)
        failed = not landing.solution.converged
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
        failed=failed,
        holds_loop=bool(loop),
        notices=tuple(notices),
    )
    if weights_only:
        return summary
    if landing and plain:
        return _with_controller(summary, target, landing, case, loop)
    contents = target.loop.files(summary, loop.design) if loop else target.table(summary)
    return summary.model_copy(update={"contents": contents})


def _loop(case: Case, tuned: Tuned, name: str, scenario: str | None) -> Deployed:
    found = deployed(case, tuned, scenario)
    checked(case, [found.design])
    if lacking := list(EXPORTS[name].loop.lacks(found.design)):
        message = "the {} export cannot hold {}. Use --to casadi, which can, or use --weights-only"
        raise InputError(*(Mistake(key, message.format(name, what)) for key, what in lacking))
    return replace(found, notices=(*found.notices, *EXPORTS[name].loop.notices(found.design)))


def _first_failure(design: Experiment) -> str | None:
    feedback = Feedback(design, design.phases()[0])
    feedback.observe(np.full(len(feedback.assembly.belief.sensors), np.nan))
    return feedback.decide({}, {}).failure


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


def _notices(tuned: Tuned, problem: Problem, has_loop: bool) -> Iterator[str]:
    if not problem.horizon:
        return
    if left_out := list(_left_out(tuned, problem)):
        listed = "; ".join(left_out)
        yield (
            f"make_controller() leaves out {listed}. make_feedback() is the controller that was tested."
            if has_loop
            else f"The export leaves out {listed}. To deploy the controller that was tested, use --to casadi."
        )
    if tuned.case.file.controller.model or None in tuned.case.learned:
        states = ", ".join(names(problem.model.states))
        yield f"The controller predicts with the identified model. Its state is {states}."
    if not _is_the_fronts(tuned, problem):
        yield "[controller] sets another model or horizon than the front's, so the picked point's values need not hold."
    if tuned.tuning.variables:
        yield _fixed_design(tuned.tuning)


def _fixed_design(tuning: Tuning) -> str:
    fixed = ", ".join(f"{name} = {value:.6g}" for name, value in tuning.variables.items())
    return f"The design is fixed at the tuning's own: {fixed}."


def _left_out(tuned: Tuned, problem: Problem) -> Iterator[str]:
    """What one problem, solved from the states, lacks of the case's controller."""
    settings, scenarios = tuned.case.file.controller, tuned.case.scenarios.values()
    if told := list(dict.fromkeys(name for each in scenarios for name in (*each.measured, *each.preview))):
        yield f"the changes in {', '.join(told)} of which scenarios tell the controller"
    if (
        settings.model
        or None in tuned.case.learned
        or any(each.estimator.kind != "none" and (each.estimator.stated() or each.measurements) for each in scenarios)
    ):
        yield "the estimator, so it must be given the whole state"
    if settings.kind == "rti":
        yield "the real-time iteration, and solves each sample to convergence"
    if settings.starts > 1:
        yield "controller.starts, and tries a second start only after a failed solve"
    yield from dict.fromkeys(what for _, what in beyond_one_problem(problem, settings))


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


def _with_controller(summary: Export, target: Target, landing: Landing, case: Case, loop: Deployed | None) -> Export:
    blueprint = Blueprint(summary, landing)
    notices = [*summary.notices, *target.notices(blueprint)]
    blueprint.summary = summary = summary.model_copy(update={"notices": tuple(notices)})
    whole = feedback_values(loop.design, summary.target) if loop else None
    with case.located():
        return summary.model_copy(update={"contents": controller_files(target, blueprint, whole)})
