"""The limit of performance, the closed-loop front and the limits, in one picture."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from motune.report.look import BLUE, GREEN, GREY, INK, ORANGE, RED
from motune.report.pictures.sheet import BOUND, Sheet, Style, short_weights
from motune.report.tunings import Plane, notes, planes, standing
from motune.results.closed_loop import ClosedLoopFront

_MARK: Style = {"linestyle": "none", "markersize": 6, "markeredgecolor": "white", "mew": 0.4, "zorder": 4}
_STANDINGS: dict[str, Style] = {
    "closed loop": _MARK | {"marker": "o", "color": BLUE},
    "misses a limit": _MARK | {"marker": "^", "color": ORANGE},
    "present weights": _MARK | {"marker": "D", "markersize": 9, "mfc": "none", "markeredgecolor": INK, "mew": 1.1},
    "recommended": _MARK | {"marker": "*", "markersize": 15, "color": GREEN},
}


def plot_tunings(result: ClosedLoopFront) -> Figure:
    found = planes(result)
    size = (5.4, 3.6) if len(found) == 1 else (3.2, 2.8)
    sheet = Sheet(f"{result.title}: tunings in closed loop", len(found), size=size)
    for axes, plane in zip(sheet.panels, found, strict=True):
        _draw_plane(sheet, axes, plane, result)
    sheet.notes += [
        f"{standing(result, each).capitalize()}: {each.id * (each is not result.present)}"
        + f"{', with the weights ' * (each is not result.present)}{short_weights(each.weights, result.objectives)}."
        for each in result.everything
        if each.id == result.recommended or each is result.present
    ]
    sheet.notes += ["No tuning is recommended."] * result.failed + notes(result)
    return sheet.finished()


def _draw_plane(sheet: Sheet, axes: Axes, plane: Plane, result: ClosedLoopFront) -> None:
    def draw(places: list[tuple[float, float]], style: Style, legend: str = "") -> None:
        sheet.draw(axes, [x for x, _ in places], [y for _, y in places], style, legend)

    sheet.label(axes, *plane.labels)
    line = {"linestyle": "-" if plane.joined else "none", "linewidth": 1.2, "color": GREY}
    draw(plane.best, line | {"marker": "o", "markersize": 3, "mfc": "white"}, "limit of performance")
    placed = [each for each in result.everything if each.id in plane.places]
    along = sorted(plane.places[each.id] for each in placed if each is not result.present)
    draw(along * plane.joined, {"color": BLUE, "linewidth": 1, "alpha": 0.35})
    for name, style in _STANDINGS.items():
        draw([plane.places[each.id] for each in placed if standing(result, each) == name], style, name)
    for each in placed if plane.joined else ():
        text = each.id.rpartition("-")[2] * (each is not result.present)
        axes.annotate(text, plane.places[each.id], (5, 4), textcoords="offset points", fontsize=7, color=GREY)
    for fence in plane.fences:
        far = plane.spans[fence.axis][not fence.floor]
        if (far < fence.value) == fence.floor:
            (axes.axhspan if fence.axis else axes.axvspan)(fence.value, far, color=RED, alpha=0.06, linewidth=0)
            (axes.axhline if fence.axis else axes.axvline)(fence.value, **BOUND)
            sheet.explain("limit asked for", BOUND)
    axes.set(xlim=plane.spans[0], ylim=plane.spans[1])
