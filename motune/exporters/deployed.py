"""Which controller an export holds: all that a scenario tells the controller's side, and nothing of the plant's."""

from __future__ import annotations

from dataclasses import dataclass, replace

from motune.case.build.variants import Variant
from motune.case.case import Case
from motune.case.experiments import experiment_of
from motune.case.tuned import Tuned
from motune.kinds import ESTIMATORS
from motune.loop.assemble import Experiment, cost_differences
from motune.loop.belief import estimator_kind
from motune.loop.scenario import Event, Scenario
from motune.loop.settings import Sensor

USUAL = "as exported"  # the name of a scenario


@dataclass(frozen=True)
class Deployed:
    design: Experiment  # started, so ready for a `Feedback`
    notices: tuple[str, ...] = ()


def deployed(case: Case, tuned: Tuned, scenario: str | None = None) -> Deployed:
    """Just that scenario's controller, or else the usual one."""
    if scenario:
        design = design_of(case, experiment_of(case, tuned, scenario))
        timed = any(each.at for each in design.scenario.events)
        return Deployed(design, ("It changes its settings at the times of that scenario's events.",) * timed)
    scenarios, source = tuned.case.scenarios, _usual_source(tuned.case)
    others = [name for name, each in scenarios.items() if _settings(each) != _settings(source)]
    notices = []
    if _settings(source) != _settings(tuned.case.plain):
        notices.append(f"No scenario tests the case's own settings, so the export has those of scenario {source.name}.")
    if others:
        notices.append(
            f"Another controller, estimator or set of sensors is tested in {', '.join(others)}. "
            "Export one of those with --scenario."
        )
    return Deployed(design_of(case, usual_experiment(case, tuned)), tuple(notices))


def _settings(scenario: Scenario) -> str:
    return repr((scenario.controller.overridden({"weights": None}), scenario.estimator, list(scenario.measurements)))


def _usual_source(case: Case) -> Scenario:
    """What is deployed must have been tested: the first scenario with the case's own settings, or else the first."""
    own = case.plain
    return min(
        case.scenarios.values(),
        key=lambda each: (_settings(each) != _settings(own), each.measurements != own.measurements),
    )


def usual_experiment(case: Case, tuned: Tuned) -> Experiment:
    """That scenario, less what it does to the controller only to test it: a wrong model, a start, other limits."""
    source = _usual_source(tuned.case)
    kept = {name: each for name, each in source.plant.items() if name not in tuned.case.variants[source.name].plant}
    scenario = replace(
        source,
        name=USUAL,
        plant=kept,
        measured=tuple(name for name in source.measured if name in kept),
        preview=tuple(name for name in source.preview if name in kept or name in source.setpoints),
        model={},
        initial={},
        steady_start=False,
        events=(),
        requirements={},
        reference=None,
    )
    plant, believed = (
        replace(each, scenarios={USUAL: scenario}, variants={USUAL: Variant({}, {})}) for each in (case, tuned.case)
    )
    return experiment_of(plant, replace(tuned, case=believed), USUAL)


def design_of(case: Case, experiment: Experiment) -> Experiment:
    """It can be told whatever any scenario of the case tells its controller."""
    started, scenario, phases = experiment.started(), experiment.scenario, experiment.phases()
    problem, learned = started.controlled, experiment.learned
    estimated = {name for each in phases for name in each.estimator.parameters}
    told = {name for each in case.scenarios.values() for name in each.measured} - estimated
    measured = tuple(name for name in problem.model.parameters if name in told)
    foreseen = {name for each in case.scenarios.values() for name in each.preview}
    kinds = (estimator_kind(p.estimator, p.controller, bool(learned), bool(scenario.measurements)) for p in phases)
    weighs = any(ESTIMATORS[kind].weighs_noise for kind in kinds)
    events = (replace(each, sensors={}, actuators={}, weights=None) for each in scenario.events)
    own = Scenario(
        USUAL,
        measured=measured,
        preview=tuple(name for name in (*problem.setpoints, *measured) if name in foreseen),
        measurements={name: Sensor(noise=each.noise * weighs) for name, each in scenario.measurements.items()},
        process_noise=scenario.process_noise if weighs else {},
        controller=scenario.controller.overridden({"weights": None}),
        estimator=scenario.estimator,
        events=tuple(each for each in events if each != Event(each.at)),
    )
    promised = {} if scenario.initial or cost_differences(experiment) else experiment.promised
    return Experiment(problem, problem, own, experiment.weights, learned=learned, promised=promised)


def same_design(one: Experiment, other: Experiment) -> bool:
    """The first plan is only where a solver starts."""
    return repr(replace(one, promised={})) == repr(replace(other, promised={}))
