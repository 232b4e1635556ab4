"""Put rows in time order and fill short gaps, with a notice for each repair."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from motune.errors import InputError, Mistake
from motune.files.table.body import lines_text
from motune.files.table.numbers import Column
from motune.files.table.times import LONGEST_GAP

_LARGEST_SHARE_FILLED = 0.2


def in_time_order(column: Column, times: np.ndarray, signals: Sequence[np.ndarray], notices: list[str]) -> np.ndarray:
    """The rows to keep, earliest first. Only a file that runs backwards and rows written twice are mended."""
    rows = np.arange(len(times))
    if np.sum(np.diff(times) < 0) > np.sum(np.diff(times) > 0):
        rows = rows[::-1]
        notices.append("The newest row comes first, so the rows were reversed.")
    steps = np.diff(times[rows])
    repeated = steps == 0
    for values in signals:
        this, last = values[rows[1:]], values[rows[:-1]]
        repeated &= (this == last) | (np.isnan(this) & np.isnan(last))
    if (wrong := (steps <= 0) & ~repeated).any():
        last_row, row = rows[wrong.argmax() :][:2].tolist()
        if times[row] == times[last_row]:
            fault = "repeats the time of line {}, with other values. Delete one, or export times with more digits."
        else:
            fault = "is earlier than line {}. Sort the rows by time; if the clocks changed, export in UTC."
        raise column.refuse(row, fault.format(column.lines[last_row]))
    if repeated.any():
        notices.append(f"Dropped {lines_text([column.lines[row] for row in rows[1:][repeated]])}, written twice.")
    return rows[np.r_[True, ~repeated]]


def fill_gaps(
    columns: Mapping[str, Column],
    values: Mapping[str, np.ndarray],
    rows: np.ndarray,
    times: np.ndarray | None,
    held: Collection[str],
    notices: list[str],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rows from the first to the last complete one, and each column's values in them with no nan left."""
    lines = np.array(next(iter(columns.values())).lines)
    if empty := [columns[name].header for name, each in values.items() if np.isnan(each).all()]:
        message = "This column holds no numbers. Fill it in; a workbook's formulas need saving from a spreadsheet."
        raise InputError(*(Mistake(header, message, int(lines[0])) for header in empty))
    complete = np.flatnonzero(~np.isnan([each[rows] for each in values.values()]).any(axis=0))
    if not complete.size:
        raise InputError("No row has a value in every column. Export all signals on one time base.")
    if dropped := np.r_[rows[: complete[0]], rows[complete[-1] + 1 :]].tolist():
        notices.append(f"Dropped {lines_text(lines[dropped].tolist())}, with gaps at the start or the end.")
    rows = rows[complete[0] : complete[-1] + 1]
    at = np.arange(len(rows)) if times is None else times[rows]
    filled = {}
    for name, column in columns.items():
        filled[name] = kept = values[name][rows]
        known, gaps = np.flatnonzero(~np.isnan(kept)), np.flatnonzero(np.isnan(kept))
        if not gaps.size:
            continue
        _check_gaps(column, rows, known, gaps)
        if name in held:
            kept[gaps] = kept[known[np.searchsorted(known, gaps) - 1]]
        else:
            kept[gaps] = np.interp(at[gaps], at[known], kept[known])
        marks = dict.fromkeys(repr(cell[:20]) if (cell := column.cells[row]) else "empty" for row in rows[gaps])
        where = lines_text(lines[rows[gaps]].tolist())
        repair = "the last value was held" if name in held else "a straight line was drawn between the neighbours"
        notices.append(f"'{column.header}' has no value ({', '.join(list(marks)[:3])}) on {where}; {repair}.")
    return rows, filled


def mean_while_held(time: np.ndarray, values: np.ndarray, grid: np.ndarray, step: float) -> np.ndarray:
    """The mean over each step from `grid` of a signal that keeps every value until the next."""
    ends = np.r_[time, time[-1] + 2 * step]
    area = np.r_[0, np.cumsum((values - values[0]) * np.diff(ends))]
    return values[0] + (np.interp(grid + step, ends, area) - np.interp(grid, ends, area)) / step


def _check_gaps(column: Column, rows: np.ndarray, known: np.ndarray, gaps: np.ndarray) -> None:
    lengths = np.diff(known) - 1
    if lengths.max() > LONGEST_GAP:
        raise column.refuse(
            int(rows[known[lengths.argmax()] + 1]),
            f"starts a gap of {lengths.max()} rows, and at most {LONGEST_GAP} are filled in. "
            "Enter the values, or keep the rows on one side of the gap.",
        )
    if len(gaps) > max(_LARGEST_SHARE_FILLED * len(rows), LONGEST_GAP):
        raise column.refuse(
            int(rows[gaps[0]]),
            f"is the first of {len(gaps)} gaps in {len(rows)} rows, and at most a fifth are filled in. "
            "Export all signals at the interval of the slowest.",
        )
