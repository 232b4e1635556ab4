"""What to draw when there is too much: which signals, which samples, which part of an axis."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from motune.results.stored import Signal

T = TypeVar("T")
Span = tuple[float, float]
HUGE = 1e100  # beyond this, the arithmetic of an axis overflows


def evenly(items: Sequence[T], most: int) -> list[T]:
    """At most that many, the first and the last among them."""
    return [items[i] for i in np.linspace(0, len(items) - 1, max(min(most, len(items)), 0)).round().astype(int)]


def objective_pairs(count: int) -> list[tuple[int, int]]:
    """Every pair of up to five objectives. Of more, the first against each of the others."""
    return list(combinations(range(count), 2)) if count <= 5 else [(0, j) for j in range(1, count)]


def leading_signals(signals: Sequence[Signal], most: int, judged: Container[str] = ()) -> list[Signal]:
    """The `judged`, others with a set point, inputs, then an even sample of the others. Inputs are drawn last."""
    inputs = [each for each in signals if each.kind == "input"]
    aimed = [each for each in signals if each.kind != "input" and (each.tracked or each.setpoint is not None)]
    taken = {each.name for each in inputs + aimed}
    others = [each for each in signals if each.name not in taken]
    room = most - min(len(inputs), most // 2)
    tracked = evenly([each for each in aimed if each.tracked and each.name in judged], room)
    tracked += evenly([each for each in aimed if each.tracked and each.name not in judged], room - len(tracked))
    aimed = tracked + evenly([each for each in aimed if not each.tracked], room - len(tracked))
    inputs = evenly(inputs, most - len(aimed))
    return aimed + evenly(others, most - len(aimed) - len(inputs)) + inputs


def selection_note(shown: int, total: int) -> list[str]:
    text = f"{shown} of {total} signals are shown: set points and inputs first. The CSV files hold them all."
    return [text] if shown < total else []


def as_array(values: Sequence[float | None] | np.ndarray) -> np.ndarray:
    """Whatever cannot be drawn becomes a gap."""
    found = np.array(values, dtype=float)
    return np.where(np.abs(found) < HUGE, found, np.nan)


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """The indices of at most that many samples. Each stretch keeps its lowest and highest, so no peak is lost."""
    if len(values) <= most:
        return np.arange(len(values))
    last, stretches = len(values) - 1, max(most // 2 - 1, 1)
    width = -(-len(values) // stretches)
    starts = width * np.arange(stretches)
    parts = values[np.minimum(starts[:, None] + np.arange(width), last)]
    lowest, highest = np.nan_to_num(parts, nan=np.inf).argmin(axis=1), np.nan_to_num(parts, nan=-np.inf).argmax(axis=1)
    return np.unique(np.minimum(np.concatenate([[0, last], starts + lowest, starts + highest]), last))


def span(arrays: Iterable[Sequence[float | None] | np.ndarray], bounds: Iterable[float | None] = ()) -> Span:
    """An axis that holds the values, and the bounds that are near enough not to flatten them."""
    values = np.concatenate([np.zeros(0), *(as_array(each).ravel() for each in arrays)])
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    size = max(abs(low), abs(high))
    if high - low <= 1e-6 * size:  # round-off must not look like movement
        low, high = low - (0.01 * size or 1.0), high + (0.01 * size or 1.0)
    reach = 0.6 * (high - low)
    near = [each for each in bounds if each is not None and low - reach <= each <= high + reach]
    low, high = min([low, *near]), max([high, *near])
    return low - 0.07 * (high - low), high + 0.07 * (high - low)
