"""One signal of a scenario, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from motune import limits
from motune.case import schema
from motune.case.attachments import Attachments
from motune.case.scope import Entry, Scope
from motune.errors import InputError
from motune.loop.signals import Signal

Points = tuple[tuple[float, float | None], ...]
_NEEDS = {
    "at": ("to", "by"),
    "until": ("at",),
    "to": ("at",),
    "by": ("at",),
    "hold": ("noise",),
    "tau": ("noise",),
    "log": ("std",),
    "csv": ("column",),
    "column": ("csv",),
    "time_column": ("csv",),
    "interpolate": ("csv",),
}
_EXCLUSIVE = (("value", "range", "csv"), ("at", "steps", "csv"), ("to", "by"), ("std", "range", "csv"))


def build_signal(entry: Entry, duration: float, time_unit: str, files: Attachments, scope: Scope) -> Signal:
    key, stated = entry.key, entry.value.stated()

    def number(name: str) -> float:
        return scope.number(f"{key}.{name}", stated[name], entry)

    for name, partners in _NEEDS.items():
        if name in stated and not any(each in stated for each in partners):
            scope.fail(f"{key}.{name}", f"needs {' or '.join(partners)} beside it. Add that")
            return Signal()
    for group in _EXCLUSIVE:
        if len(both := [name for name in group if name in stated]) > 1:
            scope.fail(key, f"{' and '.join(both)} cannot be used together. Keep one")
    between = tuple(scope.number(f"{key}.range", each, entry) for each in stated.get("range", ()))
    low, high = (
        number(side) if side in stated else default for side, default in (("min", -math.inf), ("max", math.inf))
    )
    if low > high or (between and between[0] > between[1]):
        scope.fail(key, "the lower end is above the upper end. Swap them")
    noise, tau, std = (
        scope.positive(f"{key}.{name}", stated.get(name, 0.0), entry, or_zero=True) for name in ("noise", "tau", "std")
    )
    hold = scope.positive(f"{key}.hold", stated["hold"], entry) if "hold" in stated else None
    if hold and duration / hold > limits.SIMULATED_STEPS:
        scope.fail(f"{key}.hold", f"gives more than the limit of {limits.SIMULATED_STEPS:,} draws. Make it longer")

    points: Points = ()
    if "at" in stated:
        points = (
            (number("at"), None),
            (number("until" if "until" in stated else "at"), number("by" if "by" in stated else "to")),
        )
    elif "csv" in stated:
        points = _recorded(entry.value, key, duration, time_unit, files, scope)
    elif "steps" in stated:
        points = _held(
            [tuple(scope.number(f"{key}.steps", each, entry) for each in pair) for pair in stated["steps"]], None
        )
    if any(later[0] < earlier[0] for earlier, later in zip(points, points[1:], strict=False)):
        scope.fail(key, "the times must rise. Put them in order")
    if "csv" not in stated and points and points[-1 if "steps" in stated else 0][0] >= duration:
        files.notices.append(f"{key}: a change falls at or after the run's end ({duration:g}), so it has no effect.")
    value = number("value") if "value" in stated else None
    normal = ((entry.name, std),) if std else (), stated.get("log", False)
    return Signal(value, between or None, points, "by" in stated, noise, hold, tau, low, high, *normal)  # type: ignore[arg-type]


def correlated(
    key: str, signals: dict[str, Signal], table: Mapping[str, Mapping[str, float]], scope: Scope
) -> dict[str, Signal]:
    """With their normal draws mixed by the symmetric root of the correlation matrix, which depends on no order."""
    drawn, what = [name for name, each in signals.items() if each.shifts], "a parameter with a std under plant"
    matrix = np.where(np.eye(len(drawn)), 1.0, np.nan)
    for first in scope.named(key, table, drawn, what):
        for second in scope.named(first.key, first.value, drawn, what):
            i, j = drawn.index(first.name), drawn.index(second.name)
            if abs(matrix[i, j] - second.value) > 0:
                scope.fail(second.key, f"this correlation is already {matrix[i, j]:g}. Remove the entry")
            matrix[i, j] = matrix[j, i] = second.value
    if not table or not drawn:
        return signals
    sizes, turns = np.linalg.eigh(np.nan_to_num(matrix))
    if sizes[0] < -1e-6:
        scope.fail(key, "no distribution has all these correlations at once. Weaken some, or add those left at 0")
    root = turns * np.sqrt(np.maximum(sizes, 0)) @ turns.T
    return signals | {
        name: replace(signals[name], shifts=tuple(zip(drawn, (signals[name].shifts[0][1] * row).tolist(), strict=True)))
        for name, row in zip(drawn, root, strict=True)
    }


def _held(changes: list[tuple], value: float | None) -> Points:
    points = []
    for time, new in changes:
        points += [(time, value), (time, new)]
        value = new
    return tuple(points)


def _recorded(
    table: schema.Signal, key: str, duration: float, time_unit: str, files: Attachments, scope: Scope
) -> Points:
    try:
        series = files.series(table.csv or "", table.column or "", table.time_column, time_unit, not table.interpolate)
    except InputError as error:
        for mistake in error.mistakes:
            scope.fail(f"{key}.csv", str(mistake))
        return ()
    first, last = series[0][0], series[-1][0]
    if first >= duration or last < 0:
        scope.fail(
            f"{key}.csv", f"the data span the times {first:g} to {last:g}, outside the run. Make them start at 0"
        )
    elif first > 0 or last + (last - first) / max(len(series) - 1, 1) < duration * (1 - 1e-9):
        files.notices.append(
            f"{key}: the data span {first:g} to {last:g} of 0 to {duration:g}; the end values are held."
        )
    return series if table.interpolate else _held(list(series), series[0][1])
