"""Weights alone, as JSON or CSV."""

from __future__ import annotations

from motune.exporters.target import (
    Target,
)
from motune.files.write import csv_text
from motune.results.export import Export


def _csv(summary: Export) -> dict[str, str]:
    cost, values = summary.cost, summary.values or [None] * len(summary.weights)
    rows: list[list[object]] = [
        ["weight", name, weight, f"{'maximise' if flipped else 'minimise'} {cost.objectives[name]}"]
        for name, weight, flipped in zip(summary.objectives, summary.weights, summary.maximize, strict=True)
    ]
    rows += [["objective", *each] for each in zip(summary.objectives, values, summary.units, strict=True)]
    tables = {"Q": cost.Q, "R": cost.R, "moves": cost.moves, "setpoint": cost.setpoints, "variable": summary.variables}
    rows += [[kind, name, value, ""] for kind, table in tables.items() for name, value in table.items()]
    if cost.step:
        rows += [["horizon", "step", cost.step, summary.time_unit], ["horizon", "intervals", cost.intervals, ""]]
    rows += [["cost", "formula", None, cost.formula], ["cost", "convention", None, summary.convention]]
    rows += [["note", "", None, each] for each in (*summary.notices, f"{summary.origin}: {summary.title}")]
    return {"weights.csv": csv_text(["kind", "name", "value", "text"], rows)}


JSON, CSV = Target(), Target(table=_csv)
