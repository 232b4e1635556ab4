"""Closed-loop runs over time, and the closed-loop front."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from motune.errors import InputError, suggest
from motune.report.look import BLUE, GREY, INK, ORANGE, RED, listed, objective_labels, with_unit
from motune.report.outcomes import Outcomes, outcomes
from motune.report.pictures.sheet import BOUND, SET_POINT, Sheet, Style
from motune.report.pictures.tunings import plot_tunings
from motune.report.scenario_view import Curve, ScenarioView, scenario_view
from motune.report.selection import as_array, objective_pairs
from motune.results.closed_loop import ClosedLoopFront
from motune.results.front import Front
from motune.results.validation import Validation

_SAMPLES, _MOST_EVENTS, _MOST_NAMED = 1500, 12, 8
_MARK: Style = {"linestyle": "none", "markersize": 6, "zorder": 4}
_ROLES: dict[str, tuple[Style, str]] = {
    "run": ({"linewidth": 1.3}, ""),
    "estimate": ({"linewidth": 1.2, "linestyle": (0, (2, 1.2)), "zorder": 2.5}, "estimate"),
    "measured": (_MARK | {"marker": ".", "markersize": 2.5, "color": GREY, "alpha": 0.6, "zorder": 1.5}, "measured"),
    "setpoint": (SET_POINT | {"drawstyle": "steps-post", "zorder": 3}, "set point"),
    "plant": ({"color": INK, "linewidth": 1.1}, ""),
    "failed": (_MARK | {"marker": "x", "markersize": 5, "color": RED}, "failed solve"),
    "end": (_MARK | {"marker": "s", "markeredgecolor": INK}, "run cut short"),
}
_STANDINGS: dict[str, Style] = {
    "kept rank": _MARK | {"marker": "o", "color": BLUE, "markeredgecolor": "white", "markeredgewidth": 0.4},
    "not dominated": _MARK | {"marker": "D", "color": BLUE, "markersize": 5},
    "lost rank": _MARK | {"marker": "^", "color": ORANGE},
    "dominated": _MARK | {"marker": "X", "color": RED, "markersize": 7, "markeredgewidth": 0},
}


def plot_runs(validation: Validation, scenario: str | None = None) -> Figure:
    """The runs of one scenario (the first, if none is named), with its disturbances, estimates and events."""
    name = validation.scenarios[0] if scenario is None else scenario
    if name not in validation.scenarios:
        raise InputError(f"The validation has no scenario '{name}'. {suggest(name, validation.scenarios)}")
    view = scenario_view(validation, name, _SAMPLES)
    sheet = Sheet(f"{validation.title}: scenario {name}", len(view.panels))
    verdicts = {each.candidate: each.verdict for each in validation.summaries if each.scenario == name}
    for run in view.runs:
        sheet.explain(f"{run.candidate}: {verdicts[run.candidate]}", {"color": view.colours[run.candidate]})
    for axes, panel in zip(sheet.panels, view.panels, strict=True):
        for curve in panel.curves:
            _draw_curve(sheet, axes, curve, view.colours.get(curve.candidate or "", INK), panel.stairs)
        axes.set_ylim(panel.limits)
        axes.margins(x=0.01)
        sheet.label(axes, with_unit("time", validation.time_unit), panel.label)
        for bound in panel.bounds:
            sheet.level(axes, bound, BOUND, "bound")
    _draw_events(sheet, view, validation.time_unit)
    sheet.notes += view.notes
    if scenario is None and len(validation.scenarios) > 1:
        sheet.notes.append(f"Other scenarios: {listed(validation.scenarios[1:])}.")
    return sheet.finished()


def _draw_curve(sheet: Sheet, axes: Axes, curve: Curve, colour: str, stairs: bool) -> None:
    if curve.low is not None:
        step = "post" if stairs else None
        axes.fill_between(curve.time, curve.low, curve.values, step=step, color=colour, alpha=0.16, linewidth=0)  # type: ignore[arg-type]
        return
    style, legend = _ROLES[curve.role]
    steps = {"drawstyle": "steps-post"} if stairs and curve.role != "estimate" else {}
    sheet.draw(axes, curve.time, curve.values, {"color": colour} | steps | style)
    if legend:
        sheet.explain(legend, {"color": GREY} | style)


def _draw_events(sheet: Sheet, view: ScenarioView, unit: str) -> None:
    events = view.events[:_MOST_EVENTS]
    times = list(dict.fromkeys(time for time, _ in events))
    for axes in sheet.panels:
        width, labelled = float(np.ptp(axes.get_xlim())), -np.inf
        for number, time in enumerate(times, 1):
            axes.axvline(time, color=GREY, linewidth=0.6, alpha=0.7, zorder=1)
            if time - labelled > 0.04 * width:
                place = axes.get_xaxis_transform()
                axes.text(time, 1.01, str(number), transform=place, fontsize=7, color=GREY, ha="center", va="bottom")
                labelled = time
    sheet.notes += [f"{times.index(time) + 1}. At {f'{time:g} {unit}'.strip()}: {text}" for time, text in events]
    if len(view.events) > len(events):
        sheet.notes.append(f"validation.json lists {len(view.events) - len(events)} more events.")


def plot_closed_loop_front(
    validation: Validation | ClosedLoopFront, front: Front | None = None, *, scenarios: Sequence[str] | None = None
) -> Figure:
    """What each candidate achieved in each scenario, joined to what it promised on the open-loop front.

    Of a result of `tune`: its tunings, the limit of performance and the limits.
    """
    if isinstance(validation, ClosedLoopFront):
        return plot_tunings(validation)
    if len(validation.objectives) < 2:
        raise InputError("A closed-loop front needs two or more objectives. Use plot_runs for this case.")
    if front and front.objectives != validation.objectives:
        raise InputError("The front and the validation have different objectives. Give the front of the same case.")
    for name in set(scenarios or ()) - set(validation.scenarios):
        raise InputError(f"The validation has no scenario '{name}'. {suggest(name, validation.scenarios)}")
    found = {name: outcomes(validation, front, name) for name in scenarios or validation.scenarios}
    panels = [(name, pair) for name in found for pair in objective_pairs(len(validation.objectives))]
    size = (2.7, 2.5) if len(panels) > 1 else (5.4, 3.6)
    sheet, labels = (
        Sheet(f"{validation.title}: closed-loop front", len(panels), size=size),
        objective_labels(validation),
    )
    few = len(validation.candidates) <= _MOST_NAMED
    numbers = {each.label: number for number, each in enumerate(validation.candidates, 1) if few}
    sheet.notes += ["; ".join(f"[{number}] {label}" for label, number in numbers.items())] * few
    for axes, (name, (i, j)) in zip(sheet.panels, panels, strict=True):
        sheet.label(axes, labels[i], labels[j], name)
        _draw_outcomes(sheet, axes, found[name], i, j, numbers)
    for period in dict.fromkeys(each.period for each in found.values()):
        names = [name for name, each in found.items() if each.period == period]
        sheet.notes.append(f"Objectives {period}" + (f": {listed(names)}." if len(names) < len(found) else "."))
    if any(outcome.extremes for each in found.values() for outcome in each.each):
        sheet.notes.append("Points are means over the seeds, and bars span the seeds.")
    sheet.notes += [note for each in found.values() for note in each.notes]
    return sheet.finished()


def _draw_outcomes(sheet: Sheet, axes: Axes, found: Outcomes, i: int, j: int, numbers: dict[str, int]) -> None:
    def draw(rows: Sequence[Sequence[float]], style: Style, legend: str = "") -> None:
        sheet.draw(axes, as_array([row[i] for row in rows]), as_array([row[j] for row in rows]), style, legend)

    joined = {"linestyle": "-" if len(found.limits) == 2 else "none", "linewidth": 1}
    draw(found.open_loop, joined | {"color": GREY, "marker": "o", "markersize": 3, "mfc": "white"}, "open loop")
    placed = [(each, each.achieved) for each in found.each if each.achieved]
    gap = [np.nan] * len(found.limits)
    links = [row for each, at in placed if each.promised for row in (each.promised, at, gap)]
    draw(links, {"color": GREY, "linewidth": 0.6, "linestyle": ":"}, "promise to result")
    bars = []
    for each, at in placed:
        for k in (i, j) if each.extremes else ():
            bars += [*([*at[:k], end[k], *at[k + 1 :]] for end in each.extremes or ()), gap]
        if number := numbers.get(each.summary.candidate):
            axes.annotate(str(number), (at[i], at[j]), (4, 4), textcoords="offset points", fontsize=8, color=INK)
    draw(bars, {"color": BLUE, "linewidth": 0.8, "alpha": 0.45})
    for standing, style in _STANDINGS.items():
        draw([at for each, at in placed if each.standing == standing], style, f"closed loop, {standing}")
    axes.set(xlim=found.limits[i], ylim=found.limits[j])
