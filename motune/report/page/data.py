"""What the page's scripts draw."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from motune.report import look
from motune.report.outcomes import Outcome, has_closed_loop_front, is_sound, outcomes, weights_key
from motune.report.page.parts import (
    NUMBERS,
    Curves,
    Json,
    command,
    margin_table,
    number,
    panel_data,
    rounded,
    samples_for,
)
from motune.report.page.tunings import tunings_data
from motune.report.places import leading_points, over_notes, solved
from motune.report.scenario_view import MOST_CANDIDATES, scenario_view
from motune.report.selection import as_array, leading_signals, objective_pairs, selection_note, span, thinned
from motune.results.closed_loop import ClosedLoopFront
from motune.results.front import Front, Point, evenness, trade_offs
from motune.results.notebook import weight_text
from motune.results.stored import Signal
from motune.results.validation import Run, Validation

_FIRST_SIGNALS, _MOST_SIGNALS, _MOST_LINES = 8, 60, 50
_MOST_DETAILED = 300  # summaries with all their metrics


def page_data(front: Front | None, validation: Validation | None, tuned: ClosedLoopFront | None) -> Json:
    result, curves = tuned or front or validation, Curves()
    assert result is not None
    columns = zip(result.objectives, result.units, result.maximize, look.objective_labels(result), strict=True)
    return {
        "objectives": [dict(zip(("name", "unit", "maximize", "label"), each, strict=True)) for each in columns],
        "pairs": objective_pairs(len(result.objectives)),
        "time": look.with_unit("time", result.time_unit),
        "colours": look.STATUS_COLOURS
        | {"ink": look.INK, "grey": look.GREY, "faint": look.FAINT, "red": look.RED, "pins": look.DISTINCT[1:]}
        | {"green": look.GREEN, "present": look.PINK},
        "tunings": tuned and tunings_data(tuned, curves),
        "front": front and _front(front, _verdicts(validation, front), curves),
        "scenarios": validation and _scenarios(validation, front, curves),
        "clocks": list(curves.times),
    }


def _verdicts(validation: Validation | None, front: Front) -> dict[str, list[tuple[str, bool]]]:
    """By weights: what happened in each scenario, and whether that is good."""
    found: dict[str, list[tuple[str, bool]]] = {}
    candidates = {each.label: each for each in validation.candidates} if validation else {}
    for each in validation.summaries if validation else ():
        candidate = candidates[each.candidate]
        if candidate.promised is None and candidate.point not in {point.id for point in front.points}:
            continue  # as from a search: with other settings, the same weights make another controller
        where = ", ".join(filter(None, [each.scenario, candidate.controller]))
        text = f"{where}: {each.verdict}" + ", requirement unmet" * bool(each.unmet)
        found.setdefault(weights_key(candidate.weights), []).append((text, is_sound(each)))
    return found


def _front(front: Front, verdicts: dict[str, list[tuple[str, bool]]], curves: Curves) -> Json:
    points = solved(front.points)
    present = {name for each in points for name in each.trajectory}
    signals = [each for each in front.signals if each.name in present]
    length = max((len(each.time) for each in points), default=0)
    room = min(max(NUMBERS // max(len(points) * length, 1), _FIRST_SIGNALS), _MOST_SIGNALS)
    first = leading_signals(signals, _FIRST_SIGNALS)
    shown = first + [each for each in leading_signals(signals, room) if each not in first]
    samples = samples_for(len(points) * len(shown))
    values = np.array([*front.anchors, *(each.objectives for each in points)])

    def described(point: Point) -> Json:
        courses = [as_array(point.trajectory.get(each.name, ())) for each in shown] if point.time else []
        kept = [thinned(each, samples) for each in courses]
        drawn = [curves(np.array(point.time)[some], each[some]) for each, some in zip(courses, kept, strict=True)]
        tried = verdicts.get(weights_key(point.weights), []) if point.status == "verified" else []
        return _point(front, point) | {"courses": drawn, "verdicts": tried}

    def ordered(points: Sequence[Point]) -> Sequence[Point]:
        """With two objectives the ids already run along the front."""
        many, sign = len(front.objectives) > 2, front.signs[0]
        return sorted(points, key=lambda p: sign * p.objectives[0] if p.objectives else np.inf) if many else points

    thinning = [f"Curves are thinned to {samples} samples, keeping their peaks."] * (length > samples)
    return {
        "methods": {
            name: [*map(described, ordered(front.fronts[name]))] for name in sorted(front.fronts, key=evenness)
        },
        "method": leading_points(front)[0],
        "knee": front.knee,
        "limits": [span([column]) for column in values.T],
        "extremes": [(column.min(), column.max()) for column in values.T],
        "signals": [_signal(each, points) for each in shown],
        "first": len(first),
        "notes": over_notes(front, plans=True) + selection_note(len(shown), len(signals)) + thinning,
    }


def _signal(signal: Signal, points: Sequence[Point]) -> Json:
    bounds = (signal.min, signal.max)
    return {
        "label": look.with_unit(signal.name, signal.unit),
        "stairs": signal.kind == "input",
        "setpoint": signal.setpoint,
        "bounds": bounds,
        "limits": span([[signal.setpoint], *(each.trajectory.get(signal.name, ()) for each in points)], bounds),
    }


def _point(front: Front, point: Point) -> Json:
    values = point.objectives if point.status != "failed" else None
    units = {each.name: each.unit for each in front.signals}
    constants = list((point.variables | point.values).items())[:_MOST_SIGNALS]
    return {
        "id": point.id,
        "status": point.status,
        "reason": point.reason,
        "anchor": point.anchor,
        "values": values,
        "place": values and rounded(front.normalized(values)),
        "valueTexts": [number(each) for each in values or [None] * len(front.objectives)],
        "weightTexts": [weight_text(each) for each in point.weights or ()] or ["–"] * len(front.objectives),
        "words": _words(front, point),
        "command": _command(front, point),
        "constants": [(look.with_unit(name, units.get(name, "")), number(value)) for name, value in constants],
    }


def _words(front: Front, point: Point) -> list[str]:
    if point.status != "verified" or not (point.objectives and point.weights):
        return []
    places = front.normalized(point.objectives)
    # Where an objective is at its best, "1 % better" cannot be had at any price.
    best = [name for name, place in zip(front.objectives, places, strict=True) if place <= 1e-9]
    if point.anchor or best:
        return [f"An end of the front: {look.listed(best or [front.objectives[places.argmin()]])} can be no better"]
    return trade_offs(front.objectives, point.objectives, point.weights, front.utopia)


def _command(front: Front, point: Point) -> str | None:
    if point.status != "verified":
        return None
    verb, option = ("front", "--operating-point") if front.kind == "steady" else ("pick", "--point")
    return command(front, verb, option, point.id)


def _scenarios(validation: Validation, front: Front | None, curves: Curves) -> list[Json]:
    candidates = Counter(each.scenario for each in validation.summaries)
    samples = samples_for(10 * sum(min(count, MOST_CANDIDATES) for count in candidates.values()))
    detailed, found = len(validation.summaries) <= _MOST_DETAILED, []
    for name in validation.scenarios:
        view, achieved = scenario_view(validation, name, samples), outcomes(validation, front, name)
        runs = [run for run in validation.runs if run.scenario == name]
        events = [f"At {f'{time:g} {validation.time_unit}'.strip()}: {text}" for time, text in view.events]
        thinning = [f"Curves are thinned to {samples} samples, keeping their peaks."]
        bars = ["Bars span the seeds."] * any(each.extremes for each in achieved.each)
        found.append(
            {
                "name": name,
                "candidates": [_candidate(each, view.colours, detailed, runs) for each in achieved.each],
                "drawn": [run.candidate for run in view.runs],
                "hasFront": has_closed_loop_front(validation),
                "openLoop": achieved.open_loop,
                "limits": achieved.limits,
                "frontNotes": [f"Objectives {achieved.period}.", *bars, *achieved.notes],
                "panels": [panel_data(each, curves) for each in view.panels],
                "eventTimes": sorted({time for time, _ in view.events[:_MOST_LINES]}),
                "events": _first(events),
                "notices": _first(list(dict.fromkeys(f"{r.candidate}: {t}" for r in runs for t in r.notices)), 5),
                "notes": view.notes + thinning * any(run.steps >= samples for run in runs),
            }
        )
    return found


def _first(lines: list[str], most: int = _MOST_LINES) -> list[str]:
    return lines[:most] + [f"validation.json lists {len(lines) - most} more."] * (len(lines) > most)


def _candidate(outcome: Outcome, colours: dict[str, str], detailed: bool, runs: Sequence[Run]) -> Json:
    summary = outcome.summary
    remarks = [summary.finding, *(f"unmet: {each}" for each in summary.unmet)]
    remarks += [f"{summary.failed_steps} failed step(s)"] * bool(summary.failed_steps)
    remarks += ["dominated in closed loop"] * summary.dominated
    remarks += [f"lost rank in {', '.join(summary.lost_rank)}"] * bool(summary.lost_rank)
    metrics = summary.metrics.items() if detailed else ()
    return {
        "label": summary.candidate,
        "colour": colours[summary.candidate],
        "verdict": summary.verdict,
        "sound": is_sound(summary),
        "weights": ", ".join(map(weight_text, outcome.weights)),
        "remarks": "; ".join(filter(None, remarks)),
        "standing": outcome.standing,
        "promised": outcome.promised,
        "achieved": outcome.achieved,
        "extremes": outcome.extremes,
        "valueTexts": [number(each) for each in summary.objectives or ()],
        "metrics": [(name, number(each.mean), number(each.worst)) for name, each in metrics],
        "margins": margin_table((run.scenario, run.margins) for run in runs if run.candidate == summary.candidate),
    }
