"""What the plant does at each point of a front."""

from __future__ import annotations

from matplotlib.figure import Figure

from motune.report.look import RED, objective_labels, shade, with_unit
from motune.report.pictures.front import STATUS_STYLES
from motune.report.pictures.sheet import BOUND, SET_POINT, Sheet, Style
from motune.report.places import failure_notes, leading_points, over_notes, position_label, positions
from motune.report.selection import as_array, evenly, leading_signals, selection_note, span
from motune.results.front import Front

_MOST_SIGNALS, _MOST_POINTS = 12, 60


def plot_trajectories(front: Front) -> Figure:
    """States and inputs over time, coloured by position on the front. A front without time shows their values."""
    if front.kind != "transition":
        return plot_values(front)
    method, everything = leading_points(front)
    points = [each for each in evenly(everything, _MOST_POINTS) if each.id != front.knee]
    points += [each for each in everything if each.id == front.knee]
    signals = [each for each in front.signals if any(each.name in point.trajectory for point in points)]
    shown = leading_signals(signals, _MOST_SIGNALS)
    sheet = Sheet(f"{front.title}: {method.upper()} trajectories", len(shown))
    shades = [shade(each) for each in positions(front, points)]
    for axes, signal in zip(sheet.panels, shown, strict=True):
        courses = [as_array(each.trajectory.get(signal.name, ())) for each in points]
        for point, colour, course in zip(points, shades, courses, strict=True):
            style: Style = {"color": colour, "linewidth": 1}
            style["drawstyle"] = "steps-post" if signal.kind == "input" else "default"
            if point.id == front.knee:
                style |= {"color": RED, "linewidth": 1.9}
                sheet.explain(f"knee ({point.id})", style)
            elif point.status != "verified":
                style["linestyle"] = "-."
                sheet.explain("not verified", style)
            sheet.draw(axes, point.time[: len(course)], course, style)
        axes.set_ylim(span([*courses, [signal.setpoint]], (signal.min, signal.max)))
        axes.margins(x=0)
        sheet.label(axes, with_unit("time", front.time_unit), with_unit(signal.name, signal.unit))
        sheet.level(axes, signal.setpoint, SET_POINT, "set point")
        for bound in (signal.min, signal.max):
            sheet.level(axes, bound, BOUND, "bound")
    sheet.scale = position_label(front)
    sheet.notes += over_notes(front, plans=True) + selection_note(len(shown), len(signals))
    sheet.notes += [f"{len(points)} of {len(everything)} points are shown."] * (len(points) < len(everything))
    sheet.notes += failure_notes(front)
    return sheet.finished()


def plot_values(front: Front) -> Figure:
    """The variables of a static or steady-state front, against its first objective."""
    method, points = leading_points(front)
    values = {each.id: each.variables | each.values for each in points}
    signals = [each for each in front.signals if any(each.name in row for row in values.values())]
    primary = [each for each in signals if each.kind != "definition" or each.setpoint is not None]
    shown = leading_signals(signals if len(signals) <= _MOST_SIGNALS else primary, _MOST_SIGNALS)
    sheet = Sheet(f"{front.title}: values along the {method.upper()} front", len(shown))
    for axes, signal in zip(sheet.panels, shown, strict=True):
        for status, style in STATUS_STYLES.items():
            alike = [each for each in points if each.status == status]
            x = [each.objectives[0] for each in alike if each.objectives]
            sheet.draw(axes, x, as_array([values[each.id].get(signal.name) for each in alike]), style, status)
        axes.set_ylim(span([[row.get(signal.name) for row in values.values()]], (signal.min, signal.max)))
        sheet.label(axes, objective_labels(front)[0], with_unit(signal.name, signal.unit))
        for bound in (signal.min, signal.max):
            sheet.level(axes, bound, BOUND, "bound")
    sheet.notes += selection_note(len(shown), len(signals)) + failure_notes(front)
    return sheet.finished()
