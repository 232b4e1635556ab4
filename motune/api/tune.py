"""The verb `tune`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from motune.api.load import load
from motune.api.shared.arguments import CaseLike, front_options, normalized_weights
from motune.api.shared.saving import saved, saved_closed_loop
from motune.api.shared.stored import Folder, has_its_scenarios, noting_outdated, output_folder, stored, usable_front
from motune.case.case import Case
from motune.case.experiments import checked, chosen_scenarios, require_closed_loop
from motune.errors import InputError, Mistake, MotuneError, whole_number
from motune.fronts.tracing import front_over
from motune.progress import Progress, silently
from motune.results.closed_loop import ClosedLoopFront
from motune.results.front import Front
from motune.runner.archive import Archive
from motune.runner.runs import Runner
from motune.runner.workers import Workers
from motune.tuners.goals import limited_goals
from motune.tuners.tune import recommend
from motune.tuners.tune.outcome import outcome
from motune.tuners.tune.pool import Pool
from motune.tuners.tune.start import first_weights, usual_points

_USUAL_SEEDS = 3


def tune(
    case: CaseLike,
    *,
    scenarios: str | Sequence[str] = (),
    limits: str | Sequence[str] = (),
    points: int | None = None,
    seeds: int | None = None,
    margins: bool = False,
    front: Front | None = None,
    out: Folder = None,
    plots: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    compile: bool = False,
    progress: Progress = silently,
) -> ClosedLoopFront:
    """Trace the front that weights reach in closed loop over the scenarios, and recommend one tuning on it.

    A limit reads "METRIC<=VALUE", and holds for the worst run unless it starts with "mean". `points` counts along one
    edge of the grid, and `seeds` the draws of each random scenario. `front` (or the one in `out`) gives its operating
    point. `export` and `validate` take the result as their `weights`. Runs saved in `out` are reused unless `fresh`.
    The recommended and the present weights get their margins; with `margins`, every tuning does.
    `compile` runs generated C for speed, and needs a C compiler.
    """
    case, folder = load(case), output_folder(out)
    case = noting_outdated(case, front, folder)
    require_closed_loop(case)
    names, problem = chosen_scenarios(case, scenarios), case.problem
    asked = usual_points(len(problem.objectives)) if points is None else points
    options = front_options(case, problem, case.file.front, "ennc", asked, None, ())
    random = any(case.scenarios[name].random for name in names)
    count = whole_number("--seeds", _USUAL_SEEDS if seeds is None else seeds, 1, 1000) ** random
    texts = [limits] if isinstance(limits, str) else list(limits)
    goals, present = limited_goals(problem, texts), _present(case, names)
    front, notices = usable_front(case, front, folder), list(case.notices)

    with Workers(jobs, scheduler, compile) as workers:
        try:
            limit = _limit(case, names, count, front, None if fresh else folder, options, progress)
            notices += [f"On the limit of performance: {each}" for each in limit.notices if limit.failed]
        except MotuneError as error:
            limit = None
            notices.append(f"The limit of performance was not found. {error}")
        start = first_weights(case, limit, front, options, progress)
        runner = Runner(workers, Archive(folder, "tune-runs", fresh=fresh), progress, compile)
        pool = Pool(case, start.front, np.array(start.ranges), goals, names, range(count), runner)
        notices += checked(case, pool.experiments(pool.tuning(start.weights[0])))
        pool.try_weights([*start.weights, *filter(None, [present])], "the front's weights in closed loop")
        goals.require_measured([run for each in pool.tried for run in each.runs], "--limit")
        choice = recommend.chosen(pool, start.wanted)
        options = {"scenarios": names, "seeds": count, "points": options["points"], "limits": texts, "margins": margins}
        result = outcome(pool, choice, present, options, notices).model_copy(update={"limit": limit})
    result = runner.stated(result)
    return saved_closed_loop(result, folder, runner.archive.used, plots, progress) if folder else result


def _present(case: Case, scenarios: Sequence[str]) -> tuple[float, ...] | None:
    for name in scenarios:
        if any(each.weights for each in case.scenarios[name].events):
            message = "changes the weights as it runs, so it cannot judge a tuning. Name the others with --scenario"
            with case.located():
                raise InputError(Mistake(f"scenarios.{name}", message))
    weights = case.file.controller.weights
    return normalized_weights(weights, case.problem.objective_names) if weights else None


def _limit(
    case: Case,
    scenarios: Sequence[str],
    seeds: int,
    front: Front | None,
    folder: Path | None,
    options: dict[str, Any],
    progress: Progress,
) -> Front:
    """The limit of performance: the one stored, if it was made for just this."""
    point, asked = front.operating_point if front else None, options | {"scenarios": list(scenarios), "seeds": seeds}
    with suppress(InputError):
        found = stored(Front, folder, "limit.json")
        if found and (found.fingerprint, found.operating_point, found.options) == (case.fingerprint, point, asked):
            return (
                found
                if has_its_scenarios(case, found)
                else _limit(case, scenarios, seeds, front, None, options, progress)
            )
    made, _ = front_over(case, scenarios, seeds, point, options, progress)
    if folder:  # at once, so that a run that is stopped finds it again
        saved(made, folder, "limit.json")
    return made
