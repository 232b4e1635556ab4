"""What each candidate achieved in a scenario, beside what it promised."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from motune.report.look import listed
from motune.report.places import leading_points
from motune.report.selection import Span, span
from motune.results.front import Front, Values
from motune.results.validation import Summary, Validation


@dataclass(frozen=True)
class Outcome:
    summary: Summary
    weights: Values
    promised: Values | None
    achieved: Values | None  # the mean over the seeds
    extremes: tuple[Values, Values] | None  # the lowest and the highest over the seeds

    @property
    def standing(self) -> str:
        if self.summary.dominated:
            return "dominated"
        if self.promised is None:
            return "not dominated"
        return "lost rank" if self.summary.lost_rank else "kept rank"


@dataclass(frozen=True)
class Outcomes:
    each: list[Outcome]
    over_horizon: bool  # as the promises are; False without any, or where the runs are shorter
    open_loop: list[Values]
    limits: list[Span]  # by objective
    notes: list[str]

    @property
    def period(self) -> str:
        return "over the front's horizon" if self.over_horizon else "over the run"


def outcomes(validation: Validation, front: Front | None, scenario: str) -> Outcomes:
    summaries = [each for each in validation.summaries if each.scenario == scenario]
    reached = any(each.objectives_over_horizon for each in summaries) or not any(s.objectives for s in summaries)
    over_horizon = reached and any(each.promised for each in validation.candidates)
    candidates = {each.label: each for each in validation.candidates}
    seeds: dict[str, list[Values]] = {}
    for run in validation.runs:
        if run.scenario == scenario and (values := run.objectives_over_horizon if over_horizon else run.objectives):
            seeds.setdefault(run.candidate, []).append(values)
    found = []
    for summary in summaries:
        # A run that was cut short has no place on the front, however well it began.
        achieved = summary.objectives and (summary.objectives_over_horizon if over_horizon else summary.objectives)
        rows = seeds.get(summary.candidate, [])
        extremes = (tuple(np.min(rows, 0)), tuple(np.max(rows, 0))) if achieved and len(rows) > 1 else None
        candidate = candidates[summary.candidate]
        found.append(Outcome(summary, candidate.weights, candidate.promised, achieved or None, extremes))
    promised = [each.promised for each in found if each.promised]
    comparable = front and not front.over and (over_horizon or promised)  # means over scenarios are not of this one
    optimal = [each for each in leading_points(front)[1] if each.status != "dominated"] if front and comparable else []
    open_loop = sorted({*promised, *(each.objectives for each in optimal if each.objectives)})
    sound = [each for each in found if each.achieved and each.summary.verdict != "diverged"]
    inside = [*open_loop, *(row for each in sound for row in each.extremes or [each.achieved or ()])]
    limits = [span([[row[i] for row in inside]]) for i in range(len(validation.objectives))]
    notes = []
    if short := [each.summary.candidate for each in found if not each.achieved]:
        notes.append(f"Cut short in {scenario}, and not drawn: {listed(short)}.")
    if wild := [each.summary.candidate for each in found if each.achieved and each.summary.verdict == "diverged"]:
        notes.append(f"Diverged in {scenario}, and may lie outside the axes: {listed(wild)}.")
    return Outcomes(found, over_horizon, open_loop, limits, notes)


def is_sound(summary: Summary) -> bool:
    return summary.verdict == "settled" and not summary.unmet


def weights_key(weights: Values | None) -> str:
    """A point is known by its weights: its id may mean another point once the front is computed again."""
    return ",".join(f"{each:.6g}" for each in weights or ())


def renumbered(validation: Validation, front: Front) -> list[str]:
    """The ids of candidates that are not this front's points of that name."""
    now = {each.id: weights_key(each.weights) for each in front.points}
    moved = (c.point for c in validation.candidates if c.point in now and now[c.point] != weights_key(c.weights))
    return list(dict.fromkeys(filter(None, moved)))


def has_closed_loop_front(validation: Validation) -> bool:
    return len(validation.objectives) > 1 and len(validation.candidates) > 1
