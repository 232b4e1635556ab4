"""The verb `validate`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from motune import limits
from motune.api.front import needed_front
from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.api.shared.exported import Trial, provable
from motune.api.shared.saving import save_validation
from motune.api.shared.stored import (
    Folder,
    chosen_tunings,
    exported_tuning,
    noting_outdated,
    output_folder,
    usable_front,
)
from motune.case.case import Case
from motune.case.experiments import chosen_scenarios, require_closed_loop
from motune.errors import InputError, Mistake, one_of, whole_number
from motune.fronts.promise import of_point
from motune.kinds import CONTROLLERS
from motune.progress import Progress, silently
from motune.results.front import Front, Tuning
from motune.results.validation import Validation
from motune.runner.archive import Archive
from motune.runner.runs import Runner
from motune.runner.validation import Study
from motune.runner.workers import Workers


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
    margins: bool = False,
    exported: str | None = None,
    front: Front | None = None,
    out: Folder = None,
    plots: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    compile: bool = False,
    progress: Progress = silently,
) -> Validation:
    """Run tunings in closed loop: every candidate in every scenario, with the same draws for each seed.

    `weights` is one set, a list of sets, or what `pick` returned; without it the tuning stored in `out` is used, or
    else `[controller] weights`. `all_points` runs every verified point of the front. Runs are compared with the first
    candidate's, in the scenario `reference` if one is named. Runs already saved in `out` are reused unless `fresh`.
    `margins` adds each input's gain and delay margins to each run. `exported` names a target whose files, those in
    `out` if it has them, run beside the built-in controller; the result's `exported` says how far they differ.
    `compile` runs generated C for speed, and needs a C compiler.
    """
    case, folder = load(case), output_folder(out)
    case = noting_outdated(case, front, folder)
    require_closed_loop(case)
    names = chosen_scenarios(case, scenarios)
    chosen_scenarios(case, [reference] if reference else [], "--reference")
    asked = [controllers] if isinstance(controllers, str) else controllers
    kinds = list(
        dict.fromkeys(one_of("--controller", name, list(CONTROLLERS)) for each in asked for name in each.split(","))
    )
    first_seed = whole_number("--first-seed", first_seed, 0, 2**31)
    drawn = range(first_seed, first_seed + whole_number("--seeds", seeds, 1, limits.RUNS))
    if exported and (all_points or kinds or reference):
        raise InputError(Mistake("--exported", "runs one controller. Leave out --all, --controller and --reference"))
    target = exported and provable(exported)
    with Workers(jobs, scheduler, compile) as workers:
        made: tuple[Path, ...] = ()
        if all_points:
            front, made = needed_front(case, front, folder, plots, progress)
        front = usable_front(case, front, folder)
        tunings = _tunings(case, names, weights, front if all_points else None, front, folder)
        runner = Runner(workers, Archive(folder, "runs", fresh=fresh), progress, compile)
        if target:
            trial = Trial(case, target, exported_tuning(case, weights, front, folder), folder)
            result = trial.carried_out({name: each[0] for name, each in tunings.items()}, drawn, margins, runner)
            made = tuple(trial.files)
        else:
            result = Study(case, tunings, kinds, drawn, reference, all_points, margins).carried_out(runner)
    result = runner.stated(result)
    return save_validation(result, front, folder, plots, progress).with_files(made) if folder else result


def _tunings(
    case: Case, names: list[str], weights: Any, whole: Front | None, front: Front | None, folder: Path | None
) -> dict[str, list[Tuning]]:
    """By scenario, since each may have default weights of its own."""
    given = weights is not None and (not hasattr(weights, "__len__") or len(weights) > 0)
    if whole:
        found = [of_point(case, whole, each).for_the_loop() for each in whole.distinct_verified()]
        if not found:
            raise InputError("The front has no verified point to run. Give --weights.")
        return dict.fromkeys(names, (chosen_tunings(case, weights, front, folder, None) if given else []) + found)

    @lru_cache
    def chosen(default: tuple[float, ...] | None) -> list[Tuning]:
        return chosen_tunings(case, weights, front, folder, default)

    defaults = {name: case.scenarios[name].controller.weights if case.problem.objectives else [] for name in names}
    return {name: chosen(None if given or default is None else tuple(default)) for name, default in defaults.items()}
