"""A tuning in a scenario as an experiment, checked before anything runs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from motune import limits
from motune.case.case import Case
from motune.case.tuned import Tuned, problem_of
from motune.errors import InputError, Mistake, SolveError, suggest
from motune.loop.assemble import Assembly, Experiment, cost_differences


def require_closed_loop(case: Case) -> None:
    if not case.problem.model.states:
        raise InputError(
            Mistake("states", "a static case has no closed loop. Add states, or run 'motune front'", file=case.source)
        )
    case.require_transition()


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
    own = tuned.case.scenarios[scenario]
    controller = own.controller.overridden({"kind": kind} if kind else {})
    stated = replace(case.scenarios[scenario], controller=controller, estimator=own.estimator, model=own.model)
    learned = tuned.case.learned.get(controller.model)
    return Experiment(
        problem_of(case, tuned.tuning),
        tuned.problem,
        stated,
        tuned.tuning.weights,
        learned=learned,
        promised=tuned.tuning.trajectory,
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
        if differences := cost_differences(experiment):
            kind = experiment.scenario.controller.kind
            texts.append(f"the {kind} controller's cost differs from the front's, by {' and '.join(differences)}")
        for text in texts:
            scenarios.setdefault(text, {})[name] = None
    return [f"In scenario{'s' * (len(each) > 1)} {', '.join(each)}, {text}." for text, each in scenarios.items()]
