"""What `tune` found, as a result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from motune.case.heading import heading
from motune.loop.verdict import VERDICTS
from motune.pareto.indicators import hops
from motune.results.closed_loop import PREFIX, PRESENT, ClosedLoopFront, ClosedLoopPoint
from motune.results.front import Values
from motune.results.validation import Candidate
from motune.runner.validation import compared
from motune.tuners.tune import spread
from motune.tuners.tune.pool import Pool, Tried
from motune.tuners.tune.recommend import Choice


def outcome(
    pool: Pool, choice: Choice, present: Values | None, options: dict[str, Any], notices: Sequence[str]
) -> ClosedLoopFront:
    ids = {position: f"{PREFIX}{number:02d}" for number, position in enumerate(choice.points)}
    shown = {name: pool.tried[position] for position, name in ids.items()}
    if own := next((each for each in pool.tried if each.tuning.weights == present), None):
        shown[PRESENT] = own
    recommended, base = ids.get(choice.recommended), pool.tried[0].tuning  # type: ignore[arg-type]
    points = {name: _point(pool, name, each) for name, each in shown.items()}
    wanted = [name for name in points if options.get("margins") or name in (recommended, PRESENT)]
    for name, margins in zip(wanted, _margins(pool, [shown[name] for name in wanted]), strict=True):
        points[name] = points[name].model_copy(update={"margins": margins})
    standings = {name: each for tried in shown.values() for name, each in tried.standings.items()}
    gaps = [length for *_, length in hops(pool.sample.places[choice.points])] if choice.points else []
    runs = {Candidate(label=name, weights=each.tuning.weights, point=name): each.runs for name, each in shown.items()}
    experiments, archive = pool.experiments(base), pool.runner.archive
    return ClosedLoopFront(
        **heading(pool.case, pool.case.problem, options, base.operating_point),
        recommended=recommended,
        knee=ids.get(choice.knee),  # type: ignore[arg-type]
        points=tuple(points[name] for name in ids.values()),
        present=points.get(PRESENT),
        limits=pool.goals.requirements,
        bounds={name: each.limit for name, each in standings.items()},
        floors=tuple(name for name, each in standings.items() if each.floor),
        confirmation=choice.fresh.score if choice.fresh and recommended else None,
        widest_gap=max(gaps, default=None),
        mean_gap=float(np.mean(gaps)) if gaps else None,
        tunings_tried=len(pool.tried),
        runs=len(archive.used),
        elements=base.elements,
        scales=base.scales,
        notices=tuple(dict.fromkeys([*notices, *_notices(pool, choice, ids)])),
        resumed=archive.resumed,
        validation=compared(pool.case, base, experiments, runs, pool.seeds, archive) if runs else None,
    )


def _point(pool: Pool, name: str, tried: Tried) -> ClosedLoopPoint:
    worst, unmet = min(tried.runs, key=lambda run: VERDICTS.index(run.verdict)), pool.unmet(tried)
    return ClosedLoopPoint(
        id=name,
        weights=tried.tuning.weights,
        objectives=pool.goals.values(tried.score),
        meets=not unmet,
        unmet=tuple(unmet),
        verdict=worst.verdict,
        finding=f"In scenario {worst.scenario}, {worst.findings[0]}",
        figures={name: each.value if np.isfinite(each.value) else None for name, each in tried.standings.items()},
        variables=tried.tuning.variables,
    )


def _margins(pool: Pool, tunings: Sequence[Tried]) -> list[dict[str, Any]]:
    groups = [[replace(each, margins=True) for each in pool.experiments(tried.tuning)] for tried in tunings]
    return [{run.scenario: run.margins for run in runs} for runs in pool.runner.runs(groups, pool.seeds[:1], "margins")]


def _notices(pool: Pool, choice: Choice, ids: dict[int, str]) -> Iterator[str]:
    sample = pool.sample
    if failed := [each for each in pool.tried if each.score.failure]:
        weights = ", ".join(f"{each:.4g}" for each in failed[0].tuning.weights)
        yield (
            f"{len(failed)} of {len(pool.tried)} tunings failed in closed loop, and are left out. "
            f"The first, with the weights {weights}: {failed[0].score.failure}."
        )
    if not choice.points:
        return
    if len(choice.points) == 1:
        yield "No other weights do better in any objective in these scenarios, so there is no trade-off to tune."
    elif (ratio := spread.unevenness(places := sample.places[choice.points])) >= spread.EVEN:
        a, b = (ids[choice.points[each]] for each in sorted(max(hops(places), key=lambda each: each[2])[:2]))
        yield f"The gap from {a} to {b} stays {ratio:.1f} times the mean: no weights were found that land in it."
    if pool.rejected:
        yield (
            f"{len(pool.rejected)} tuning(s) met the limits on the seeds that chose them, but not on fresh ones: "
            f"{list(pool.rejected.values())[-1]}. More --seeds make the choice surer."
        )
    if choice.recommended is None:
        yield from _out_of_reach(pool)
    elif choice.recommended not in sample.optimal:
        yield f"Others beat {ids[choice.recommended]} in every objective, but none of them meets the limits."


def _out_of_reach(pool: Pool) -> Iterator[str]:
    working, remedy = (
        [each for each in pool.tried if not each.score.failure],
        ("Relax it, or run 'motune search', which can vary horizons and estimators too"),
    )
    names = dict.fromkeys(name for each in working for name in each.standings)
    best = {n: min((t.standings[n] for t in working if n in t.standings), key=lambda each: each.excess) for n in names}
    for name, (value, limit, *_) in (
        beyond := {name: each for name, each in best.items() if each.excess > 1e-7}
    ).items():
        nearest = f"the best is {value:.4g}" if np.isfinite(value) else "none reaches it at all"
        yield f"No tuning meets the limit of {limit:g} on {name}: {nearest}. {remedy}."
    if not beyond:
        closest = min(working, key=pool.excess)
        weights, why = ", ".join(f"{each:.4g}" for each in closest.tuning.weights), "; ".join(pool.unmet(closest))
        where = f", where {why}" * bool(why)
        yield f"No tuning meets all the limits. The nearest has the weights {weights}{where}. {remedy}."
