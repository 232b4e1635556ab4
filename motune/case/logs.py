"""Logged data, met with a case's inputs and signals by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from motune.case.attachments import Attachments
from motune.errors import InputError, Mistake, nearest, reading, suggest
from motune.files.table.read import Table, read_table
from motune.model.model import Model, is_helper, names

Data = str | Path | Mapping[str, Any]
_OFF_GRID = 0.25  # of a step


@dataclass(frozen=True)
class Columns:
    """How the columns of a log meet the model."""

    model: Model
    fitted: Sequence[str]
    signals: Sequence[str]  # to compare; none: all that the log has
    renamed: Mapping[str, str | float]  # a column's name, or the value that an input had throughout
    time: str | None

    @property
    def drivers(self) -> list[str]:
        """A parameter that has a column is a measured disturbance."""
        own = (name for name in self.model.parameters if name not in self.fitted and not is_helper(name))
        return [*names(self.model.inputs), *own]

    @property
    def outputs(self) -> list[str]:
        return [name for name in self.model.shown if name not in names(self.model.inputs)]

    def check(self) -> None:
        allowed = [*self.drivers, *self.outputs]
        mistakes = [
            Mistake("--signals", f"'{name}' is not a state, algebraic or definition. {suggest(name, self.outputs)}")
            for name in self.signals
            if name not in self.outputs
        ]
        for name, column in self.renamed.items():
            if name not in allowed:
                message = f"'{name}' is not an input or signal of the case. {suggest(name, allowed)} Write NAME=COLUMN"
                mistakes.append(Mistake("--columns", message))
            elif not isinstance(column, str) and (name in self.outputs or not np.isfinite(column)):
                mistakes.append(Mistake("--columns", f"'{name}' cannot be held at {column:g}. Name its column"))
        if mistakes:
            raise InputError(*mistakes)

    def read(self, data: Data, label: str) -> Table:
        """With its columns under the model's names, and NaN in their gaps."""
        named = {column: name for name, column in self.renamed.items() if isinstance(column, str)}
        open_names = [name for name in (*self.drivers, *(self.signals or self.outputs)) if name not in self.renamed]
        open_names.sort(key=self.model.parameters.__contains__)
        spellings = {"signal.time" if name == "time" else name: name for name in open_names}
        spellings |= {f"plant.{name}": name for name in open_names if name in self.model.parameters}
        if isinstance(data, str | Path):
            series = bool(self.model.states)
            table = read_table(
                Path(data), list(named), time=self.time, optional=list(spellings), series=series, keep_gaps=True
            )
        else:
            with reading(label):
                table = _from_arrays(data, list(named), list(spellings), self.time, label)
        own, notices = spellings | named, list(table.notices)
        columns = {own[key]: each for key, each in table.columns.items() if np.isfinite(each).any()}
        columns |= {n: np.full(len(table.lines), e) for n, e in self.renamed.items() if not isinstance(e, str)}
        for key, unit in table.units.items():
            if unit and (stated := self.model.unit(own[key])) and unit.replace(" ", "") != stated.replace(" ", ""):
                notices.append(f"{table.file}: '{key}' is in {unit}, and in {stated} in the case. It is not converted.")
        empty = [key for key in table.columns if own[key] not in columns]
        table = replace(table, columns=columns, notices=tuple(notices))
        self._require(table, [own[key] for key in empty])
        return replace(table, unread=(*table.unread, *empty))

    def _require(self, table: Table, empty: list[str]) -> None:
        def missing(name: str, more: str = "") -> Mistake:
            column = nearest(name, table.unread) or "COLUMN"
            remedy = f'Add one, or name it with --columns "{name}={column}"{more}'
            message = f"its column holds no numbers. Fill it in{more}" if name in empty else f"has no column. {remedy}"
            return Mistake(name, message, table.header_line, table.file)

        model, read = self.model, [name for name in self.outputs if name in table.columns]
        acting = model.depends_on(*model.dynamics.values(), *model.equations.values())
        acting |= model.depends_on(*(model.definitions[name] for name in read if name in model.definitions))
        mistakes = [
            missing(each.name, f'. If it stayed constant, give its value: --columns "{each.name}={each.initial:g}"')
            for each in model.inputs
            if each.name in acting and each.name not in table.columns
        ]
        wanted = self.signals or [name for name in empty if name in self.outputs and not read]
        mistakes += [missing(name) for name in wanted if name not in read]
        if not read and not wanted:
            listed = ", ".join(self.outputs[:12]) + ", ..." * (len(self.outputs) > 12)
            message = f"no column holds a signal of the model ({listed}). Rename one, or give --columns NAME=COLUMN"
            mistakes.append(Mistake("", message, table.header_line, table.file))
        if len(table.lines) < 2:
            mistakes.append(Mistake("", "has only one row. Add more rows", int(table.lines[0]), table.file))
        if mistakes:
            raise InputError(*mistakes)


def unused(tables: Sequence[Table]) -> list[str]:
    """A notice for the columns that were left alone, in case one was meant to count."""
    found = [c for each in tables for c in each.unread if all(c in e.unread for e in tables if e.file == each.file)]
    found = list(dict.fromkeys(found))
    listed = ", ".join(each[:30] for each in found[:6]) + f" and {len(found) - 6} more" * (len(found) > 6)
    return [f"Columns not used: {listed}. To use one, give --columns NAME=COLUMN."] if found else []


def in_case_time(table: Table, unit: str, step: float | None, discrete: bool) -> Table:
    """With its times in the case's unit, and for a discrete model on its steps."""
    files, rows = Attachments(Path()), np.arange(len(table.lines), dtype=float)
    if table.time is None:
        if step is None:
            message = "has no time column. Add one, or name it with --time"
            raise InputError(Mistake("", message, table.header_line, table.file))
        time = step * rows
        files.notices.append(f"{table.file} has no time column, so its rows are taken one step ({step:g}) apart.")
    elif table.time_unit and not unit:
        time = table.time
        files.notices.append(f"{table.file}: time is taken in {table.time_unit}, since the case has no time_unit.")
    else:
        time = table.time * files.time_factor(table.file, table.time_unit, unit)
    if discrete and step:
        steps = (time - time[0]) / step
        if (off := (np.abs(steps - np.round(steps)) > _OFF_GRID) | (np.diff(np.round(steps), prepend=-1) < 1)).any():
            message = (
                f"the time {time[off.argmax()]:g} falls between the steps of this discrete model, which are {step:g} "
                "long. Export the log at that step, or correct horizon.step"
            )
            raise InputError(Mistake("", message, int(table.lines[off.argmax()]), table.file))
        time = time[0] + step * np.round(steps)
        if (least := np.diff(np.round(steps)).min()) > 1:
            files.notices.append(f"{table.file}: its rows are {least:g} or more of the model's steps apart.")
    return replace(table, time=time, notices=(*table.notices, *files.notices))


def _from_arrays(data: Any, required: list[str], optional: list[str], time: str | None, label: str) -> Table:
    """From a dict of columns, or anything else that has `keys`, such as a data frame."""
    if not hasattr(data, "keys"):
        raise InputError(f"must be a file or a dict of columns, not {type(data).__name__}")
    keys = list(data.keys())
    time = time or next((name for name in ("time", "t") if name in keys and name not in optional), None)
    if absent := [name for name in (*required, *filter(None, [time])) if name not in keys]:
        raise InputError(Mistake(absent[0], f"there is no such column. {suggest(absent[0], map(str, keys))}"))
    columns: dict[str, np.ndarray] = {}
    for name in (key for key in keys if key in (*required, *optional, time)):
        try:
            columns[name] = own = np.array(data[name], dtype=float)
        except (TypeError, ValueError):
            raise InputError(Mistake(name, "must hold numbers. Mark a gap with NaN")) from None
        if own.shape != (next(iter(columns.values())).size,) or np.isinf(own).any() or not own.size:
            raise InputError(Mistake(name, "must be one finite number or NaN for each row, as in the other columns"))
    times, count = columns.pop(time or "", None), max(map(len, columns.values()), default=2)
    if times is not None and not (np.diff(times) > 0).all():
        raise InputError(Mistake(time or "", "must rise from each row to the next. Sort the rows"))
    unread = tuple(str(key) for key in keys if key not in (*columns, time))
    return Table(columns, times, None, {}, (), label, np.arange(count) + 1, unread=unread)
