"""The verb `validate`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from motune import limits
from motune.case.case import Case
from motune.errors import InputError, Mistake
from motune.loop.assemble import Experiment
from motune.loop.metrics import difference
from motune.loop.settings import CONTROLLER_KINDS
from motune.results.front import Front, Tuning
from motune.results.validation import Candidate, Run, Validation, read_trajectory
from motune.study import context, saving, tunings
from motune.study.choose import current_front
from motune.study.compare import summarize
from motune.study.context import CaseLike, Folder, Progress, silently
from motune.study.experiments import checked, chosen_scenarios, experiment_of, require_closed_loop
from motune.study.front import front as compute_front
from motune.study.jobs import Workers
from motune.study.points import signs
from motune.study.runs import Archive

_ABSENT = (
    "settling needs a quiet end to the run, overshoot a step, and a final constraint the whole horizon. "
    "It counts as met only if another scenario judges it."
)


@dataclass(frozen=True)
class _Entry:
    """A candidate in a scenario."""

    candidate: Candidate
    experiment: Experiment


def validate(
    case: CaseLike,
    *,
    weights: Any = None,
    all_points: bool = False,
    scenarios: str | Sequence[str] = (),
    controllers: str | Sequence[str] = (),
    seeds: int = 1,
    first_seed: int = 0,
    reference: str | None = None,
    front: Front | None = None,
    out: Folder = None,
    plots: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: Progress = silently,
) -> Validation:
    """Run tunings in closed loop: every candidate in every scenario, with the same draws for each seed.

    `weights` is one set, a list of sets, or what `pick` returned; without it the tuning stored in `out` is used, or
    else `[controller] weights`. `all_points` runs every verified point of the front. Runs are compared with the first
    candidate's, in the scenario `reference` if one is named. Runs already saved in `out` are reused unless `fresh`.
    """
    case, folder = context.load(case), context.output_folder(out)
    require_closed_loop(case)
    names = chosen_scenarios(case, scenarios)
    chosen_scenarios(case, [reference] if reference else [], "--reference")
    asked = [controllers] if isinstance(controllers, str) else controllers
    kinds = list(
        dict.fromkeys(
            context.one_of("--controller", name, CONTROLLER_KINDS) for each in asked for name in each.split(",")
        )
    )
    first_seed = context.whole_number("--first-seed", first_seed, 0, 2**31)
    drawn = range(first_seed, first_seed + context.whole_number("--seeds", seeds, 1, limits.RUNS))
    with Workers(jobs, scheduler) as workers:
        front = current_front(case, front, folder) if all_points else tunings.usable_front(case, front, folder)
        made = compute_front(case, out=folder, plots=plots, progress=progress) if all_points and not front else None
        front = front or made
        by_scenario = _tunings(case, names, weights, front if all_points else None, front, folder)
        entries = [each for name in names for each in _entries(case, name, by_scenario[name], kinds)]
        if len(entries) * seeds > limits.RUNS:
            raise InputError(
                Mistake("--seeds", f"the study passes the limit of {limits.RUNS:,} runs. Use fewer seeds or points")
            )
        baselines = {}
        for name in names:
            other = reference or case.scenarios[name].reference or name
            baselines[name] = _entries(case, other, by_scenario[name][:1], kinds[:1])[0]
        notices = [*case.notices, *(n for each in by_scenario.values() for tuning in each for n in tuning.notices)]
        notices += checked(case, [each.experiment for each in (*entries, *baselines.values())])
        archive = Archive(folder, "runs", fresh=fresh)
        runs = _run(entries, baselines, drawn, archive, workers, progress)

    first = by_scenario[names[0]][0]
    problem, candidates = (
        tunings.problem_of(case, first),
        list({each.candidate.label: each.candidate for each in entries}.values()),
    )
    summaries = summarize(runs, candidates, problem.objective_names, signs(problem))
    required = {name: dict(case.scenarios[name].requirements) for name in names if case.scenarios[name].requirements}
    failing = {each.candidate for each in summaries if each.unmet} | _never_judged(runs, required)
    skipped = dict.fromkeys((run.scenario, metric) for run in runs if run.objectives for metric in run.unjudged)
    notices += [
        f"In scenario {name} the requirement on {metric} cannot be judged: {_ABSENT}" for name, metric in skipped
    ]
    options = {
        "scenarios": names,
        "controllers": kinds,
        "seeds": seeds,
        "first_seed": first_seed,
        "all": all_points,
        "reference": reference,
    }
    result = Validation(
        **context.heading(case, problem, options, first.operating_point),
        signals=tuple(context.described_signals(problem)),
        horizon=problem.step * problem.timing.intervals,
        scenarios=tuple(names),
        bounds={
            name: _bounds(next(e.experiment for e in entries if e.experiment.scenario.name == name)) for name in names
        },
        candidates=tuple(candidates),
        requirements=required,
        meeting_requirements=tuple(each.label for each in candidates if each.label not in failing)
        if required
        else None,
        summaries=tuple(summaries),
        runs=tuple(runs),
        notices=tuple(dict.fromkeys(notices)),
        resumed=archive.resumed,
        folder=folder,
    )
    if not folder:
        return result
    result = saving.save_validation(result, front, folder, plots, progress)
    return result.model_copy(update={"files": tuple(dict.fromkeys([*result.files, *(made.files if made else ())]))})


def _never_judged(runs: Sequence[Run], required: Mapping[str, Mapping[str, float]]) -> set[str]:
    """The candidates with a requirement that no scenario could judge. They must not pass for that."""
    judged: dict[str, set[str]] = {}
    for run in runs:
        judged.setdefault(run.candidate, set()).update(set(required.get(run.scenario, ())) - set(run.unjudged))
    return {
        candidate for candidate, found in judged.items() if found != {m for each in required.values() for m in each}
    }


def _bounds(experiment: Experiment) -> dict[str, tuple[float, ...]]:
    found: dict[str, set[float]] = {}
    for phase in experiment.phases():
        for name, sides in phase.applied(experiment.plant).limits().items():
            found.setdefault(name, set()).update(filter(np.isfinite, sides))
    return {name: tuple(sorted(levels)) for name, levels in found.items() if levels}


def _tunings(
    case: Case, names: list[str], weights: Any, whole: Front | None, front: Front | None, folder: Path | None
) -> dict[str, list[Tuning]]:
    """By scenario, since each may have default weights of its own."""
    given = weights is not None and (isinstance(weights, Tuning) or len(weights) > 0)
    if whole:
        found = [tunings.of_point(case, whole, each) for each in whole.distinct_verified()]
        if not found:
            raise InputError("The front has no verified point to run. Give --weights.")
        return dict.fromkeys(
            names, (tunings.chosen_tunings(case, weights, front, folder, None) if given else []) + found
        )

    @lru_cache
    def chosen(default: tuple[float, ...] | None) -> list[Tuning]:
        return tunings.chosen_tunings(case, weights, front, folder, default)

    defaults = {name: case.scenarios[name].controller.weights if case.problem.objectives else [] for name in names}
    return {name: chosen(None if given or default is None else tuple(default)) for name, default in defaults.items()}


def _entries(case: Case, scenario: str, chosen: Sequence[Tuning], kinds: Sequence[str]) -> list[_Entry]:
    entries, labels = [], list[str]()
    for tuning in chosen:
        label = tuning.point or ", ".join(f"{each:.4g}" for each in tuning.weights) or "estimator"
        labels.append(label)
        label += f" ({labels.count(label)})" if labels.count(label) > 1 else ""
        tuned = tunings.tuned(case, tuning)
        for kind in kinds or [None]:  # type: ignore[list-item]
            name = f"{label} {kind}" if len(kinds) > 1 else label
            candidate = Candidate(
                label=name, weights=tuning.weights, controller=kind, point=tuning.point, promised=tuning.values
            )
            entries.append(_Entry(candidate, experiment_of(case, tuned, scenario, kind)))
    return entries


def _run(
    entries: list[_Entry],
    baselines: dict[str, _Entry],
    seeds: range,
    archive: Archive,
    workers: Workers,
    progress: Progress,
) -> list[Run]:
    everything = [*entries, *baselines.values()]
    total, found = len(entries) * len(seeds), dict[int, Run]()
    progress("closed-loop runs", 0, total)
    finished = 0
    for number, run in archive.runs(
        (replace(each.experiment, seed=seed) for each in everything for seed in seeds), workers
    ):
        found[number], finished = run, finished + (number < total)
        progress("closed-loop runs", finished, total)

    @lru_cache(maxsize=2)
    def columns(number: int) -> dict[str, np.ndarray]:
        return read_trajectory(found[number], archive.folder)

    def compared(number: int, entry: _Entry, offset: int) -> Iterator[tuple[str, float | None]]:
        base = total + list(baselines).index(found[number].scenario) * len(seeds) + offset
        if found[number].trajectory != found[base].trajectory and None not in (
            found[number].objectives,
            found[base].objectives,
        ):
            problem = entry.experiment.plant
            for name in dict.fromkeys([*problem.tracked, *(each.name for each in problem.model.inputs)]):
                key = "signal.time" if name == "time" else name
                if np.array_equal(columns(number)["time"][:2], columns(base)["time"][:2]):
                    yield f"difference.{name}", difference(columns(base)[key], columns(number)[key], problem.step)

    runs = []
    for number in range(total):
        entry, run = everything[number // len(seeds)], found[number]
        figures = run.metrics | dict(compared(number, entry, number % len(seeds)))
        runs.append(
            run.model_copy(
                update={"candidate": entry.candidate.label, "promised": entry.candidate.promised, "metrics": figures}
            )
        )
    return runs
