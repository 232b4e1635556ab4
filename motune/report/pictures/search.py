"""The picture of a search: what it tried, what it kept, and where those points land on fresh seeds."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from motune.report.look import BLUE, GREY, RED
from motune.report.pictures.sheet import Sheet, png
from motune.results.search import PREFIX, Score, Search

_GOALS_SHOWN = 4


def search_picture(search: Search) -> bytes:
    """A panel for each pair of goals. A single goal is drawn over the generations."""
    pairs = list(combinations(range(min(len(search.goals), _GOALS_SHOWN)), 2)) or [(-1, 0)]
    sheet = Sheet(f"{search.title}: search", len(pairs), size=(3.4, 2.8))
    for axes, pair in zip(sheet.panels, pairs, strict=True):
        _panel(sheet, axes, search, list(pair))
    return png(sheet.finished())


def _panel(sheet: Sheet, axes: Axes, search: Search, pair: list[int]) -> None:
    """Column −1 of every row is the generation."""
    names = [*(each.name for each in search.goals), "generation"]
    last = 1 + max(each.generation for each in search.trials)

    def place(score: Score) -> np.ndarray:
        return np.array([*(score.figures.get(name) for name in names[:-1]), last], dtype=float)[pair]

    def scatter(rows: list[np.ndarray], label: str, **style: Any) -> None:
        if rows:
            sheet.draw(axes, np.array(rows)[:, 0], np.array(rows)[:, 1], {"linestyle": "", **style}, label)

    tried = [(each, np.array([*each.values, each.generation + 1])[pair]) for each in search.trials if each.values]
    scatter([at for each, at in tried if each.feasible], "tried", marker=".", color=GREY)
    scatter([at for each, at in tried if not each.feasible], "tried, infeasible", marker="x", color=GREY, markersize=4)
    searched, fresh = ([place(getattr(each, seeds)) for each in search.points] for seeds in ("searched", "fresh"))
    scatter(searched, "kept, on the search's seeds", marker="o", color=BLUE, fillstyle="none")
    for missed, label, colour in ((False, "on fresh seeds", BLUE), (True, "on fresh seeds, infeasible", RED)):
        rows = [at for each, at in zip(search.points, fresh, strict=True) if bool(each.fresh.shortfall) == missed]
        scatter(rows, label, marker="s" if missed else "o", color=colour)
    for point, before, after in zip(search.points, searched, fresh, strict=True):
        axes.plot(*np.transpose([before, after]), color=BLUE, linewidth=0.6)
        if np.isfinite(after).all():
            axes.annotate(
                point.id.removeprefix(PREFIX), tuple(after), xytext=(4, 4), textcoords="offset points", fontsize=8
            )
    shown = np.array([*(at for _, at in tried), *searched, *fresh])
    for side, column, values in zip("xy", pair, shown.T, strict=True):
        finite = values[np.isfinite(values)]
        if column < 0:
            axes.locator_params(axis="x", integer=True)
        elif finite.size and 30 * finite.min() < finite.max() < 1e5 * finite.min():  # poor tunings would hide the rest
            getattr(axes, f"set_{side}scale")("log")
            getattr(axes, f"{side}axis").set_major_formatter("{x:g}")
    sheet.label(axes, names[pair[0]], names[pair[1]])
