"""A tuning in a scenario as an experiment, checked before anything runs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from motune import limits
from motune.case.case import Case
from motune.case.heading import heading
from motune.case.tuned import Tuned, problem_of, settled
from motune.errors import InputError, Mistake, SolveError, suggest
from motune.loop.assemble import Assembly, Experiment, cost_differences
from motune.loop.plant_choice import tried
from motune.model.model import is_helper
from motune.results.front import Front, Tuning


def require_closed_loop(case: Case, *, runs: bool = True) -> None:
    if not case.problem.model.states:
        raise InputError(
            Mistake("states", "a static case has no closed loop. Add states, or run 'motune front'", file=case.source)
        )
    case.require_transition()
    if case.simulator and runs:
        with case.located():
            case.simulator.require_permission()


def chosen_scenarios(case: Case, asked: str | Sequence[str], option: str = "--scenario") -> list[str]:
    asked = [asked] if isinstance(asked, str) else list(asked)
    if unknown := [name for name in asked if name not in case.scenarios]:
        raise InputError(
            Mistake(
                option, f"there is no scenario '{unknown[0]}'. {suggest(unknown[0], case.scenarios)}", file=case.source
            )
        )
    return list(dict.fromkeys(asked or case.scenarios))


def experiment_of(case: Case, tuned: Tuned, scenario: str, kind: str | None = None) -> Experiment:
    """A tuning's settings change the controller alone: the plant, and how it is judged, stay the case's own."""
    true, believed = _side(case, scenario, "plant"), _side(tuned.case, scenario, "model")
    own = believed.scenarios[scenario]
    controller = own.controller.overridden({"kind": kind} if kind else {})
    # Set points and changed limits are the controller's, and the plant is judged by the same.
    leading = believed if believed is not tuned.case else true
    stated = replace(leading.scenarios[scenario], controller=controller, estimator=own.estimator, model=own.model)
    plant, controlled = problem_of(true, tuned.tuning), problem_of(believed, tuned.tuning)
    if true is not case or believed is not tuned.case:
        wanted = problem_of(leading, tuned.tuning).setpoints
        plant, controlled = replace(plant, setpoints=wanted), replace(controlled, setpoints=wanted)
    promised = tuned.tuning.trajectory if believed is tuned.case else {}
    learned = believed.learned.get(controller.model)
    simulator = case.simulator and case.simulator.as_it_is_now()
    return Experiment(plant, controlled, stated, tuned.tuning.weights, 0, learned, promised, simulator=simulator)


def _side(case: Case, scenario: str, side: str) -> Case:
    """The case as the plant or the model of a scenario has it. It starts where the case does."""
    if not (values := getattr(case.variants[scenario], side)):
        return case
    key, found = f"scenarios.{scenario}.{side}", case.with_parameters(values)
    if found.problem.model.shown != case.problem.model.shown:
        with case.located():
            raise InputError(
                Mistake(key, f"{', '.join(values)} would change which signals exist. Make that a case of its own")
            )
    start = {name: each.initial for name, each in case.problem.model.by_name.items() if not is_helper(name)}
    # The plant cannot move the set points that are left to the model's steady state.
    kept = {name: case.problem.setpoints[name] for name in found.pending_setpoints} if side == "plant" else {}
    problem = replace(
        found.problem, model=found.problem.model.starting_at(start), setpoints={**found.problem.setpoints, **kept}
    )
    return settled(
        replace(found, problem=problem, pending_start=False, pending_setpoints=() if kept else found.pending_setpoints)
    )


def checked(case: Case, experiments: Sequence[Experiment]) -> list[str]:
    """Check every phase before any run starts. Raises InputError; returns notices."""
    scenarios: dict[str, dict[str, None]] = {}  # by notice
    for experiment in {(each.scenario.name, each.scenario.controller.kind): each for each in experiments}.values():
        name, texts = experiment.scenario.name, list[str]()
        if experiment.scenario.steps(experiment.plant) > limits.SIMULATED_STEPS:
            message = f"passes the limit of {limits.SIMULATED_STEPS:,} steps. Shorten the run"
            raise InputError(Mistake(f"scenarios.{name}.duration", message, file=case.source))
        with case.located(), suppress(SolveError, np.linalg.LinAlgError):  # the run itself will report these
            started = experiment.started()
            texts += [text for phase in started.phases() for text in Assembly(started, phase).check()]
            texts += tried(started)
        if differences := cost_differences(experiment):
            kind = experiment.scenario.controller.kind
            texts.append(f"the {kind} controller's cost differs from the front's, by {' and '.join(differences)}")
        for text in texts:
            scenarios.setdefault(text, {})[name] = None
    return [f"In scenario{'s' * (len(each) > 1)} {', '.join(each)}, {text}." for text, each in scenarios.items()]


def unsolved(case: Case, front: Front | None) -> Tuning:
    """A tuning on the front's mesh and operating point, whose weights and settings are still to be filled in."""
    count = len(case.problem.objectives)
    return Tuning.model_construct(
        **heading(case, case.problem, {}, front.operating_point if front else None),
        weights=tuple(1 / count for _ in range(count)),
        values=None,
        chosen_by="closed-loop runs",
        variables={each.name: each.initial for each in case.problem.model.variables},
        elements=front.mesh.elements if front and front.mesh else None,
        scales=front.scales if front else {},
    )
