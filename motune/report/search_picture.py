"""The picture of a search: what it tried, what it kept, and where those points land on fresh seeds."""

from __future__ import annotations

import io
import warnings
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from motune.results.search import PREFIX, Score, Search

_KEPT, _MISSED, _TRIED = "#0072b2", "#d55e00", "#a0a0a0"
_GOALS_SHOWN = 4


def search_figure(search: Search) -> Figure:
    """A panel for each pair of goals. A single goal is drawn over the generations."""
    pairs = list(combinations(range(min(len(search.goals), _GOALS_SHOWN)), 2)) or [(-1, 0)]
    columns = min(len(pairs), 3)
    rows = len(pairs) // columns
    figure = Figure(figsize=(2.5 + 4 * columns, 1.2 + 3.6 * rows), layout="constrained")
    for axes, pair in zip(figure.subplots(rows, columns, squeeze=False).flat, pairs, strict=True):
        _panel(axes, search, list(pair))
    figure.suptitle(search.title, parse_math=False, wrap=True)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def search_picture(search: Search) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title may be in any script
        search_figure(search).savefig(content, format="png", dpi=130)
    return content.getvalue()


def _panel(axes: Any, search: Search, pair: list[int]) -> None:
    """Column −1 of every row is the generation."""
    names = [*(each.name for each in search.goals), "generation"]
    last = 1 + max(each.generation for each in search.trials)

    def place(score: Score) -> np.ndarray:
        return np.array([*(score.figures.get(name) for name in names[:-1]), last], dtype=float)[pair]

    def scatter(rows: list[np.ndarray], label: str, **style: Any) -> None:
        if rows:
            axes.plot(*np.transpose(rows), linestyle="", label=label, **style)

    tried = [(each, np.array([*each.values, each.generation + 1])[pair]) for each in search.trials if each.values]
    scatter([at for each, at in tried if each.feasible], "tried", marker=".", color=_TRIED)
    scatter([at for each, at in tried if not each.feasible], "tried, infeasible", marker="x", color=_TRIED, ms=4)
    searched, fresh = ([place(getattr(each, seeds)) for each in search.points] for seeds in ("searched", "fresh"))
    scatter(searched, "kept, on the search's seeds", marker="o", color=_KEPT, fillstyle="none")
    for missed, label, colour in ((False, "on fresh seeds", _KEPT), (True, "on fresh seeds, infeasible", _MISSED)):
        rows = [at for each, at in zip(search.points, fresh, strict=True) if bool(each.fresh.shortfall) == missed]
        scatter(rows, label, marker="s" if missed else "o", color=colour)
    for point, before, after in zip(search.points, searched, fresh, strict=True):
        axes.plot(*np.transpose([before, after]), color=_KEPT, linewidth=0.6)
        if np.isfinite(after).all():
            axes.annotate(point.id.removeprefix(PREFIX), after, xytext=(4, 4), textcoords="offset points", fontsize=8)
    shown = np.array([*(at for _, at in tried), *searched, *fresh])
    for side, column, values in zip("xy", pair, shown.T, strict=True):
        getattr(axes, f"set_{side}label")(names[column], parse_math=False)
        finite = values[np.isfinite(values)]
        if column < 0:
            axes.locator_params(axis=side, integer=True)
        elif finite.size and 30 * finite.min() < finite.max() < 1e5 * finite.min():  # poor tunings would hide the rest
            getattr(axes, f"set_{side}scale")("log")
    axes.grid(alpha=0.25)
