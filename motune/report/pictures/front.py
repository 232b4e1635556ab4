"""A front in the space of its objectives, and its weights."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from motune.report.look import DISTINCT, GREY, INK, RED, STATUS_COLOURS, objective_labels, shade
from motune.report.pictures.sheet import Sheet, Style, short_weights
from motune.report.places import failure_notes, leading_points, over_notes, position_label, positions, solved
from motune.report.selection import evenly, objective_pairs, span
from motune.results.front import Front, Location, Point

_MARK: Style = {"linestyle": "none", "markersize": 5.5}
_OPEN: Style = _MARK | {"markerfacecolor": "none", "markeredgewidth": 1.1}
STATUS_STYLES: dict[str, Style] = {
    "verified": _MARK | {"marker": "o", "color": STATUS_COLOURS["verified"], "markeredgecolor": "white", "mew": 0.4},
    "unreachable": _OPEN | {"marker": "^", "color": STATUS_COLOURS["unreachable"]},
    "dominated": _OPEN | {"marker": "x", "color": STATUS_COLOURS["dominated"]},
}
_ANCHOR = _OPEN | {"marker": "s", "markersize": 10, "color": INK, "markeredgewidth": 0.9}
_KNEE = _MARK | {"marker": "*", "markersize": 13, "color": RED, "markeredgecolor": "white", "mew": 0.5}
_OUTLINED = [withStroke(linewidth=2.5, foreground="white")]
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plot_front(front: Front, location: Location | None = None) -> Figure:
    """The methods side by side, in pairwise panels beyond two objectives. A `location` adds where its weights land."""
    count, labels = len(front.objectives), objective_labels(front)
    methods = [leading_points(front)[0]] if location or count > 4 else list(front.fronts)
    panels = [(method, pair) for method in methods for pair in objective_pairs(count)]
    sheet = Sheet(front.title, len(panels), size=(2.7, 2.5) if len(panels) > 1 else (5.4, 3.6))
    everything = solved([*front.points, *(each.point for each in (location.places if location else ()))])
    values = np.array([*front.anchors, *(each.objectives for each in everything)])
    for axes, (method, (i, j)) in zip(sheet.panels, panels, strict=True):
        points = front.fronts[method]
        verified = sum(each.status == "verified" for each in points)
        sheet.label(axes, labels[i], labels[j], f"{method.upper()}: {verified} of {len(points)} verified")
        axes.set(xlim=span([values[:, i]]), ylim=span([values[:, j]]))
        marks = [(name, style, [p for p in points if p.status == name]) for name, style in STATUS_STYLES.items()]
        marks.append(("anchor", _ANCHOR, [each for each in points if each.anchor]))
        marks.append((f"knee ({front.knee})", _KNEE, [each for each in points if each.id == front.knee]))
        for legend, style, marked in marks + _located(location):
            rows = np.reshape([each.objectives or () for each in solved(marked)], (-1, count))
            sheet.draw(axes, rows[:, i], rows[:, j], style, legend)
        _label(axes, [p for p in solved(points) if _is_named(front, p)], i, j, count == 2)
        if not solved(points):
            axes.text(0.5, 0.5, "every point failed", transform=axes.transAxes, ha="center", color=RED)
    sheet.notes += over_notes(front)
    if count == 2:
        sheet.notes.append(f"Labels give the weights on {' and '.join(front.objectives)}.")
    else:
        named = (each for each in solved(leading_points(front)[1]) if _is_named(front, each))
        sheet.notes += [f"{_tag(p)}: {p.id}, weights {short_weights(p.weights or (), front.objectives)}" for p in named]
    if any(each.status == "unreachable" for method in methods for each in front.fronts[method]):
        sheet.notes.append("Unreachable: on the front, but no weights lead there.")
    for place in location.places if location else ():
        if place.point.status != "verified":
            sheet.notes.append(f"{_weights(place.point)}: {place.point.status}, {place.point.reason}")
    if count > 4:
        sheet.notes.append("The picture of parallel coordinates shows all objectives at once.")
    sheet.notes += failure_notes(front)
    return sheet.finished()


def _is_named(front: Front, point: Point) -> bool:
    return point.status == "verified" and (point.anchor or point.id == front.knee)


def _tag(point: Point) -> str:
    """An anchor by the objective that it is best in."""
    return f"A{int(np.argmax(point.grid or point.weights or [0])) + 1}" if point.anchor else "knee"


def _label(axes: Axes, points: Sequence[Point], i: int, j: int, with_weights: bool) -> None:
    """Towards the middle of the panel. Points that fall on each other share a label."""
    spans, places = np.array([axes.get_xlim(), axes.get_ylim()]), dict[tuple[int, ...], list[Point]]()
    for point in points:
        share = (np.array(point.objectives)[[i, j]] - spans[:, 0]) / np.ptp(spans, axis=1)
        places.setdefault(tuple(np.round(6 * share).astype(int)), []).append(point)
    for (right, up), alike in places.items():
        texts = [f"{each.id}\n{short_weights(each.weights or ())}" if with_weights else _tag(each) for each in alike]
        style: Style = {"ha": "right" if right > 3 else "left", "va": "top" if up > 3 else "bottom", "fontsize": 8}
        at, offset = tuple(np.array(alike[0].objectives)[[i, j]]), (-8 if right > 3 else 8, -4 if up > 3 else 6)
        text = ("\n" if with_weights else ", ").join(texts)
        axes.annotate(text, at, offset, textcoords="offset points", color=INK, path_effects=_OUTLINED, **style)


def _weights(point: Point) -> str:
    return "weights " + ", ".join(f"{each:.4g}" for each in point.weights or ())


def _located(location: Location | None) -> list[tuple[str, Style, list[Point]]]:
    style = _MARK | {"markersize": 9, "markeredgecolor": INK, "markeredgewidth": 0.8}
    return [
        (_weights(place.point), style | {"marker": "DPvXph"[i % 6], "color": DISTINCT[1 + i % 5]}, [place.point])
        for i, place in enumerate(location.places if location else ())
    ]


def plot_weights(front: Front) -> Figure:
    """The weights along the front on a logarithmic axis. Beyond two objectives, each against its own objective."""
    names, title = front.objectives, f"{front.title}: weights"
    weighted = {name: [p for p in solved(points) if p.weights] for name, points in front.fronts.items()}
    weights = np.array([each.weights for points in weighted.values() for each in points], dtype=float)
    floor = 10.0 ** math.floor(math.log10(max(weights[weights > 0].min(initial=0.5), 1e-300)))
    if (weights <= 0).any():
        floor /= 10
    sheet = Sheet(title, len(weighted) if len(names) == 2 else len(names), size=(2.7, 2.3))

    def draw(axes: Axes, x: np.ndarray, points: Sequence[Point], i: int, series: int, legend: str) -> None:
        y = np.array([max(each.weights[i], floor) for each in points if each.weights])
        good = np.array([each.status == "verified" for each in points], dtype=bool)
        # No lines: they would suggest weights for the gaps between points, where there may be none.
        style = _MARK | {"color": DISTINCT[series], "marker": "osD^"[series], "markersize": 4}
        sheet.draw(axes, x[good], y[good], style, legend)
        doubtful = _OPEN | {"marker": "x", "color": GREY}
        sheet.draw(axes, x[~good], y[~good], doubtful, "not verified")
        knee = np.array([each.id == front.knee for each in points], dtype=bool)
        sheet.draw(axes, x[knee], y[knee], _KNEE | {"zorder": 3}, f"knee ({front.knee})")

    for k, axes in enumerate(sheet.panels):
        _decades(axes, floor)
        if len(names) == 2:
            method, points = list(weighted.items())[k]
            sheet.label(axes, position_label(front), "weight", method.upper())
            axes.set_xlim(-4, 104)
            for i, name in enumerate(names):
                draw(axes, 100 * positions(front, points), points, i, i, f"weight on {name}")
        else:
            sheet.label(axes, objective_labels(front)[k], f"weight on {names[k]}")
            for series, (method, points) in enumerate(weighted.items()):
                x = np.array([each.objectives[k] for each in points if each.objectives])
                draw(axes, x, points, k, series, method.upper())
    sheet.notes.append("The weights sum to 1 and apply to the unscaled objectives.")
    sheet.notes += [f"A weight of zero or less is drawn at {floor:g}."] * bool((weights <= 0).any())
    sheet.notes += failure_notes(front)
    return sheet.finished()


def _decades(axes: Axes, floor: float) -> None:
    lowest = round(math.log10(floor))
    axes.set_yscale("log")
    axes.set_ylim(floor * 10 ** (0.04 * lowest), 10 ** (-0.05 * lowest))
    axes.yaxis.set_major_locator(FixedLocator([10.0**power for power in range(0, lowest - 1, lowest // 7)]))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda y, _: "1" if y == 1 else "10" + f"{math.log10(y):.0f}".translate(_SUPERSCRIPTS))
    )


def plot_parallel(front: Front) -> Figure:
    """One line for each point, across one axis for each objective."""
    (method, everything), count = leading_points(front), len(front.objectives)
    points = evenly(everything, 500)
    sheet = Sheet(f"{front.title}: {method.upper()} front", 1, size=(1.7 * count, 3.2))
    axes, x = sheet.panels[0], np.arange(count)
    for point, position in zip(points, positions(front, points), strict=True):
        y = front.normalized(point.objectives)
        if point.id == front.knee:
            sheet.draw(axes, x, y, {"color": RED, "linewidth": 2.4, "zorder": 3}, f"knee ({point.id})")
        elif point.status == "verified":
            sheet.draw(axes, x, y, {"color": shade(position), "linewidth": 1})
        else:
            sheet.draw(axes, x, y, {"color": GREY, "linewidth": 0.8, "linestyle": ":"}, "not verified")
    for i, label in enumerate(objective_labels(front)):
        axes.axvline(i, color=INK, linewidth=0.8)
        for share in (0, 0.5, 1):
            value = front.utopia[i] + share * front.signs[i] * front.ranges[i]
            backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
            axes.text(i + 0.03, share, f"{value:.5g}", fontsize=8, color=INK, va="center", bbox=backing, zorder=4)
        lines = "\n".join(each[:24] for each in label.replace(", max", "\nmax").replace(" [", "\n[", 1).splitlines())
        axes.text(i, -0.02, lines, transform=axes.get_xaxis_transform(), fontsize=9, color=INK, ha="center", va="top")
    axes.set(xticks=[], xlim=(-0.25, count - 0.6), ylim=span([(0, 1), *(each.get_ydata() for each in axes.lines)]))  # type: ignore[list-item]
    sheet.label(axes, "", "from the best (0) to the worst anchor (1)")
    sheet.scale = position_label(front)
    sheet.notes += [f"{len(points)} of {len(everything)} points are shown."] * (len(points) < len(everything))
    sheet.notes += failure_notes(front)
    return sheet.finished()
