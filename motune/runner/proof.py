"""Exported files in closed loop beside the built-in controller, and how far the two differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from motune.case.case import Case
from motune.case.experiments import checked
from motune.loop.assemble import Experiment
from motune.results.front import Tuning
from motune.results.proof import Agreement, Proof
from motune.results.validation import Candidate, Run, Validation, read_trajectory
from motune.runner.runs import Runner
from motune.runner.validation import compared, label_of

_STILL = 1e-3  # of an input's scale: the least that counts as its range


@dataclass(frozen=True)
class Pair:
    tuning: Tuning
    experiment: Experiment  # with the files as its `outside`, unless they cannot run in it
    file: str | None  # the main one, in the result's folder; None if they were made for this run alone


def proved(case: Case, target: str, pairs: Sequence[Pair], seeds: range, runner: Runner) -> Validation:
    own = [replace(each.experiment, outside=None) for each in pairs]
    notices = [*case.notices, *(text for each in pairs for text in each.tuning.notices), *checked(case, own)]
    twins = [[replace(each.experiment, margins=False)] * bool(each.experiment.outside) for each in pairs]
    found = runner.runs([*([each] for each in own), *twins], seeds, "closed-loop runs")
    groups, agreements = dict[Candidate, list[Run]](), list[Agreement]()
    for pair, built_in, exported in zip(pairs, found, found[len(pairs) :], strict=False):
        tuning = pair.tuning
        candidate = Candidate(
            label=label_of(tuning), weights=tuning.weights, point=tuning.point, promised=tuning.values
        )
        groups.setdefault(candidate, []).extend(
            each.model_copy(update={"promised": tuning.values}) for each in built_in
        )
        if exported:  # as a kind of its own, it is not ranked against its twin
            twin = candidate.model_copy(update={"label": f"{candidate.label} {target}", "controller": target})
            groups.setdefault(twin, []).extend(exported)
        agreements += [_agreement(pair, *each, runner) for each in zip(built_in, exported, strict=False)]
    result = compared(case, pairs[0].tuning, own, groups, seeds, runner.archive)
    return result.model_copy(
        update={
            "options": result.options | {"all": False, "exported": target},
            "exported": Proof(target=target, runs=tuple(agreements)),
            "notices": (*notices, *result.notices),
        }
    )


def _agreement(pair: Pair, own: Run, exported: Run, runner: Runner) -> Agreement:
    first, second = (read_trajectory(each, runner.archive.folder) for each in (own, exported))
    model, count = pair.experiment.plant.scaled().model, min(len(first["time"]), len(second["time"]))
    sizes = {each.name: (each.max - each.min, each.scale or 1.0) for each in model.inputs}
    inputs, moved = {}, False
    for name, (span, scale) in sizes.items() if count else ():
        u, v = (each["signal.time" if name == "time" else name] for each in (first, second))
        # A bound such as 1e20 says nothing of the range.
        span = span if 0 < span < 1e4 * scale else max(float(np.ptp(u)), _STILL * scale)
        inputs[name], moved = float(np.abs(u[:count] - v[:count]).max() / span), moved or np.ptp(u) > 0.01 * span
    trouble = None
    if exported.steps != own.steps or not count:
        trouble = (exported if exported.steps <= own.steps else own).findings[0]
    elif exported.failed_steps > own.failed_steps:
        trouble = f"{exported.failed_steps} of its steps failed, and {own.failed_steps} of the built-in controller's"
    values = zip(own.objectives or (), exported.objectives or (), strict=False)
    return Agreement(
        scenario=own.scenario,
        seed=own.seed,
        file=pair.file,
        inputs=inputs,
        objectives=tuple(theirs - ours for ours, theirs in values),
        built_in=own.objectives,
        inputs_move=bool(moved),
        trouble=trouble,
    )
