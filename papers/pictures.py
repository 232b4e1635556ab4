"""Runs from different scenarios in one picture, and pictures small enough to keep in the repository."""

from __future__ import annotations

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from papers.lab import Loop

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overlay(
    title: str, runs: Mapping[str, Loop], panels: Mapping[str, str], time: str, per: float = 1, *, tracking: bool = True
) -> Figure:
    """A panel for each column in `panels`, under its label. `per` converts the case's time to the unit `time`."""
    from motune.report.look import DISTINCT
    from motune.report.pictures.sheet import SET_POINT, Sheet

    sheet, first = Sheet(title, len(panels), size=(2.7, 1.9)), next(iter(runs.values()))
    for axes, (name, label) in zip(sheet.panels, panels.items(), strict=True):
        steps = "steps-post" if f"travel.{name}" in first.run.metrics else "default"
        for i, (legend, run) in enumerate(runs.items()):
            width = 2.2 - 1.2 * (i + 1) / len(runs) if i else 2.2  # ever thinner, so that equal runs all show
            style = {"color": DISTINCT[i], "linewidth": width, "drawstyle": steps}
            sheet.draw(axes, run["time"] / per, run[name], style, legend)
        if tracking and f"setpoint.{name}" in first.columns and steps == "default":
            sheet.draw(
                axes,
                first["time"] / per,
                first[f"setpoint.{name}"],
                SET_POINT | {"drawstyle": "steps-post"},
                "set point",
            )
        sheet.label(axes, f"time [{time}]", label)
    return sheet.finished()


def save(figure: Figure, path: Path) -> None:
    from PIL import Image

    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110)
    path.parent.mkdir(exist_ok=True)
    Image.open(content).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
