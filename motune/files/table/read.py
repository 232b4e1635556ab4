"""The one reader of data files, for scenario signals and for identification. docs/data-files.md states its rules."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from motune import limits
from motune.errors import InputError, Mistake, reading
from motune.files.table.body import Body, read_body
from motune.files.table.header import find_columns, find_header, find_optional, find_time, unit_in_time_name
from motune.files.table.numbers import Column, decimal_signs, is_number, read_numbers, without_placeholders
from motune.files.table.repair import fill_gaps, in_time_order, mean_while_held
from motune.files.table.sources import open_sources
from motune.files.table.times import LONGEST_GAP, median_interval, read_stamps, seconds_of_serials, time_unit

_JITTER = 0.02  # of a step; times this close to an even grid count as on it


@dataclass(frozen=True)
class Table:
    """Finite numbers by column name, in rising time, and a notice for all that was assumed or mended."""

    columns: Mapping[str, np.ndarray]
    time: np.ndarray | None
    time_unit: str | None
    units: Mapping[str, str]
    notices: tuple[str, ...]
    file: str
    lines: np.ndarray  # of each row in the file
    held: frozenset[str] = frozenset()
    step: float | None = None  # set by `evenly_sampled`
    unread: tuple[str, ...] = ()  # the other columns
    header_line: int | None = None

    def evenly_sampled(self, step: float | None = None) -> Table:
        """The table at a constant `step`, in the unit of its time; by default the file's usual interval."""
        with reading(self.file):
            if step is not None and not 0 < step < np.inf:
                raise InputError(Mistake("step", f"Give the time between samples, a number above 0, not {step}."))
            if self.time is None:
                if step is None:
                    raise InputError(
                        "No time column was found. Name the time column, or give the step between the rows."
                    )
                return replace(self, time=step * np.arange(len(self.lines), dtype=float), step=step)
            if len(self.time) < 2:
                raise InputError("One row has no sample time. Add more rows.")
            usual = _usual_interval(self.time)
            step = step or usual
            grid = self.time[0] + step * np.arange(len(self.time))
            if np.abs(self.time - grid).max() <= _JITTER * step:
                return replace(self, time=grid, step=step)
            return self._resampled(self.time, step, usual)

    def _resampled(self, time: np.ndarray, step: float, usual: float) -> Table:
        unit = f" {self.time_unit}" if self.time_unit else ""
        intervals = np.diff(time)
        if (holes := intervals > (LONGEST_GAP + 1 + _JITTER) * max(step, usual)).any():
            message = (
                f"Time jumps by {intervals[holes.argmax()]:g}{unit} here, and the usual interval is {usual:g}{unit}. "
                f"At most {LONGEST_GAP} samples in a row are filled in. Keep the rows on one side, export at a fixed "
                f"interval, or use a step of {intervals.max() / LONGEST_GAP:.3g}{unit} or more."
            )
            raise InputError(Mistake("", message, int(self.lines[holes.argmax() + 1])))
        steps = (time[-1] - time[0]) / step + _JITTER
        if not 1 <= steps < limits.DATA_ROWS:
            message = f"A step of {step:g}{unit} must give from 2 to {limits.DATA_ROWS:,} rows."
            raise InputError(Mistake("step", f"{message} The file's usual interval is {usual:g}{unit}."))
        grid = time[0] + step * np.arange(int(steps) + 1)
        columns = {
            name: mean_while_held(time, values, grid, step) if name in self.held else np.interp(grid, time, values)
            for name, values in self.columns.items()
        }
        notice = (
            f"{self.file}: {len(time)} rows, {intervals.min():g} to {intervals.max():g}{unit} apart, were interpolated "
            f"to {len(grid)} samples {step:g}{unit} apart."
        )
        lines = self.lines[np.searchsorted(time, grid, side="right") - 1]
        return replace(self, columns=columns, time=grid, lines=lines, step=step, notices=(*self.notices, notice))


def read_table(
    path: Path,
    columns: Sequence[str],
    *,
    time: str | None = None,
    held: Collection[str] = (),
    series: bool = True,
    optional: Sequence[str] = (),
    keep_gaps: bool = False,
) -> Table:
    """Read `columns` from a CSV, text or .xlsx file.

    `time` names the time column; without it one is looked for, and `Table.time` is None if there is none.
    Timestamps become seconds from the earliest row. Columns in `held` change in steps, as a plant's inputs do:
    their gaps keep the last value, where those of others are bridged by a straight line.
    Rows that are no `series` have no time, and may have no gaps. With `keep_gaps` these stay, as NaN.
    The `optional` columns are read if the file has them.
    """
    notices: list[str] = []
    with reading(str(path)):
        if not columns and not optional:
            raise InputError("No column was asked for. Name at least one.")
        sources, decoding = open_sources(path)
        names = list(dict.fromkeys([*columns, *([time] if time else [])]))
        header = find_header(sources, list(dict.fromkeys([*names, *optional])), notices)
        places = find_columns(header, names)
        found = find_optional(header, optional, places.values())
        places, columns = find_columns(header, [*names, *found]), [*columns, *found]
        if not columns:
            message = f"No column is named after any of {', '.join(optional[:6])}, ... Rename the columns."
            raise InputError(Mistake("", message, header.row.line))
        signals = [places[name] for name in columns]
        time_places = find_time(header, places[time] if time else None, signals, notices) if series else []
        body = read_body(header, signals, time_places, notices)
        signs = decimal_signs(cell for row in header.below for cell in row.cells)

        def numbers(column: Column) -> np.ndarray:
            return read_numbers(column, header.source.separator, signs, notices)

        cells = {name: body.columns[places[name]] for name in columns}
        values = _each_or_all_mistakes(cells, lambda column: without_placeholders(numbers(column)))
        for name, gaps in () if series or keep_gaps else ((name, np.isnan(each)) for name, each in values.items()):
            if gaps.any():
                raise cells[name].refuse(int(gaps.argmax()), "is not a number. Fill it in, or delete the row.")
        rows = np.arange(len(cells[columns[0]].lines))
        times, unit = None, None
        if time_places:
            time_column, times, unit = _read_time(body, time_places, numbers, notices)
            rows = in_time_order(time_column, times, list(values.values()), notices)
        if keep_gaps:
            values = {name: each[rows] for name, each in values.items()}
        else:
            rows, values = fill_gaps(cells, values, rows, times, held, notices)
    return Table(
        columns=values,
        time=None if times is None else times[rows],
        time_unit=unit,
        units={name: body.units[places[name]] for name in columns},
        notices=(*decoding, *(f"{path}: {notice}" for notice in dict.fromkeys(notices))),
        file=str(path),
        lines=np.array(cells[columns[0]].lines)[rows],
        held=frozenset(held),
        unread=tuple(cell for place, cell in enumerate(header.row.cells) if cell and place not in body.columns),
        header_line=header.row.line,
    )


def _each_or_all_mistakes(columns: Mapping[str, Column], read: Callable[[Column], np.ndarray]) -> dict[str, np.ndarray]:
    values = {}
    mistakes: list[Mistake] = []
    for name, column in columns.items():
        try:
            values[name] = read(column)
        except InputError as error:
            mistakes += error.mistakes
    if mistakes:
        raise InputError(*mistakes)
    return values


def _read_time(
    body: Body, places: Sequence[int], numbers: Callable[[Column], np.ndarray], notices: list[str]
) -> tuple[Column, np.ndarray, str | None]:
    """The time column (a date and a time of day joined), its values, and their unit."""
    column, label = body.columns[places[-1]], body.units[places[-1]]
    if len(places) == 2:
        if "" in column.cells:
            raise column.refuse(column.cells.index(""), "is not a time of day. Fill it in, or delete the row.")
        column = replace(
            column, cells=list(map(" ".join, zip(body.columns[places[0]].cells, column.cells, strict=True)))
        )
    if is_number(column.cells[0]):
        values = numbers(column)
        unit = time_unit(label) or label or unit_in_time_name(column.header)
        seconds = seconds_of_serials(column.header, values, unit or "", notices)
        if seconds is None:
            return column, values, unit
    else:
        seconds = read_stamps(column, label, notices)
    return column, np.round(seconds - seconds.min(), 9), "s"


def _usual_interval(time: np.ndarray) -> float:
    intervals = np.diff(time)
    usual = median_interval(intervals)
    counts = np.round(intervals / usual)
    # Where rows are only missing or their times rounded, the whole span gives the interval more exactly.
    if counts.min() >= 1 and np.abs(intervals / usual - counts).max() < 0.25:
        usual = (time[-1] - time[0]) / counts.sum()
    return float(f"{usual:.10g}")
