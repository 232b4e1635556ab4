"""What the page shows of `tune`."""

from __future__ import annotations

from dataclasses import asdict

from motune.report import tunings
from motune.report.page.parts import Curves, Json, command, margin_table, number, panel_data, samples_for
from motune.report.scenario_view import axis_for, scenario_view
from motune.results.closed_loop import PRESENT, ClosedLoopFront, ClosedLoopPoint
from motune.results.notebook import weight_text
from motune.results.validation import Validation

_MOST_DRAWN = 150


def tunings_data(result: ClosedLoopFront, curves: Curves) -> Json:
    validation = result.validation
    return {
        "points": [_point(result, each) for each in result.everything],
        "opening": result.recommended or result.knee,
        "planes": [asdict(each) | {"places": list(each.places.items())} for each in tunings.planes(result)],
        "notes": tunings.notes(result),
        "scenarios": [_scenario(validation, name, curves) for name in validation.scenarios] if validation else [],
    }


def _point(result: ClosedLoopFront, point: ClosedLoopPoint) -> Json:
    def figure(name: str, limit: float) -> tuple[str, str, bool]:
        value = point.figures.get(name)
        text = "never" if value is None and name in point.figures else number(value)
        return f"{name} {'≥' if name in result.floors else '≤'} {limit:g}", text, result.keeps(point, name)

    return {
        "id": point.id,
        "standing": tunings.standing(result, point),
        "knee": point.id == result.knee,
        "verdict": point.verdict,
        "valueTexts": [number(each) for each in point.objectives or [None] * len(point.weights)],
        "weightTexts": [weight_text(each) for each in point.weights],
        "figures": [figure(*each) for each in result.bounds.items()],
        "constants": [(name, number(value)) for name, value in point.variables.items()],
        "warnings": [*[point.finding] * (point.verdict != "settled"), *(f"Unmet: {each}" for each in point.unmet[:3])],
        "margins": margin_table(point.margins.items()),
        "command": None if point.id == PRESENT else command(result, "pick", "--point", point.id),
    }


def _scenario(validation: Validation, name: str, curves: Curves) -> Json:
    samples = samples_for(6 * len(validation.scenarios) * min(len(validation.candidates), _MOST_DRAWN))
    view = scenario_view(validation, name, samples, _MOST_DRAWN)
    diverged = [run.candidate for run in view.runs if run.verdict == "diverged"]
    for panel in view.panels:  # they are the readings of one tuning only
        panel.curves[:] = [each for each in panel.curves if each.role != "measured"]
    thinning = [f"Curves are thinned to {samples} samples, keeping their peaks."]
    return {
        "name": name,
        "panels": [panel_data(each, curves) for each in view.panels],
        "eventTimes": sorted({time for time, _ in view.events[:50]}),
        "notes": view.notes + thinning * any(run.steps >= samples for run in view.runs),
        "runs": {
            each.candidate: {
                "verdict": each.verdict,
                "axes": [axis_for(panel, (each.candidate, PRESENT), diverged) for panel in view.panels],
                "metrics": [(metric, number(s.mean), number(s.worst)) for metric, s in each.metrics.items()],
            }
            for each in validation.summaries
            if each.scenario == name
        },
    }
