"""From rows with gaps to logs whose inputs are known throughout.

A missing reading costs nothing. A missing input is held if it returns with the same value, and is otherwise estimated.
Where inputs moved unseen for longer, the state is lost: what follows is a log of its own, with its own start.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from motune.identification.physical.log import Guess, Log

_BRIEF = 5  # rows or usual intervals
_MOST_GUESSES, _MOST_PARTS = 60, 20


def logs_of(
    time: np.ndarray,
    sources: np.ndarray,
    readings: np.ndarray,
    initial: np.ndarray,
    delayed: Collection[int],
    known: bool,
) -> list[Log]:
    """`initial` has the case's value of each source. If the start is `known`, the plant had those before the log."""
    told = np.isfinite(sources)
    sparse = told.mean(axis=0) < 0.5  # written only when they change
    rows = np.arange(len(time))[:, None]
    last = np.maximum.accumulate(np.where(told, rows, -1), axis=0)
    following = np.minimum.accumulate(np.where(told, rows, len(time))[::-1], axis=0)[::-1]
    padded = np.vstack([sources, np.full(len(initial), np.nan)])
    earlier, later = (np.take_along_axis(padded, each, axis=0) for each in (last, following))
    held = np.where(np.isnan(earlier), np.where(sparse | known, initial, later), earlier)
    unknown = ~told & ~sparse & (held != later) & np.isfinite(later)
    lost = ~told & ~sparse & (following - last > _BRIEF + 1) & ((earlier != later) | _restless(held, following - last))
    lost = lost.any(axis=1)
    cuts = lost | np.r_[False, lost[:-1]] | np.r_[False, _holes(time, held)]
    parts = [each for each in np.split(rows[:, 0], np.flatnonzero(cuts)) if len(each) > 1]
    if len(parts) > _MOST_PARTS or sum(map(len, parts)) < np.sum(~lost) / 2 or not parts:
        parts = [rows[:, 0]]
    logs, spreads = [], np.ptp(np.vstack([held, initial]), axis=0)
    for own in (each for each in parts if np.isfinite(readings[each]).any()):
        gaps = np.argwhere(unknown[own] if unknown.sum() <= _MOST_GUESSES else unknown[:0])
        guesses = [Guess(k, j, held[own[k], j], 3 * abs(held[own[k], j] - later[own[k], j])) for k, j in gaps.tolist()]
        at_start = known and own[0] == 0
        # An input that never moves in the log can only have been stepped as it began.
        before = np.where(at_start | (np.ptp(held, axis=0) == 0), initial, held[own[0]])
        guesses += [Guess(-1, j, before[j], 3 * spreads[j]) for j in sorted({*delayed}) if spreads[j] and not at_start]
        logs.append(Log(time[own], held[own], readings[own], before, tuple(guesses), at_start))
    return logs


def _restless(held: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether a source usually changes within this many rows."""
    return rows * np.mean(np.diff(held, axis=0) != 0, axis=0) > 0.5


def _holes(time: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The intervals that are far longer than nearly all others, and in which an input is likely to have moved."""
    lengths = np.diff(time)
    usual = np.median(lengths)
    long = lengths > max((_BRIEF + 1) * usual, 3 * np.quantile(lengths, 0.9))
    return long & ((np.diff(held, axis=0) != 0) | _restless(held, lengths[:, None] / usual)).any(axis=1)
