"""The tables of a case, checked, from its own lists or from a data file."""

from __future__ import annotations

import numpy as np

from motune import limits
from motune.case import schema
from motune.case.attachments import Attachments
from motune.case.scope import Scope
from motune.errors import InputError, Mistake
from motune.model.expression import ARITY
from motune.model.lookup import Lookup


def declare_tables(file: schema.CaseFile, files: Attachments, scope: Scope) -> None:
    for name, table in file.tables.items():
        key, found = f"tables.{name}", None
        try:
            if not name.isidentifier() or name in (*ARITY, "delay", "mod", "sum", "log2", "hypot"):
                raise InputError("a table's name must be letters, digits and _, and no function's. Rename it")
            found = _lookup(table, files)
        except InputError as error:
            for mistake in error.mistakes:
                in_case = mistake.key and not mistake.file
                scope.fail(f"{key}.{mistake.key}" if in_case else key, mistake.message if in_case else str(mistake))
        if name not in ARITY and name != "delay":
            scope.forms.tables[name], scope.context.forms[name] = found, 1 if table.z is None else 2


def _lookup(table: schema.Lookup, files: Attachments) -> Lookup:
    given = {axis: each for axis in "xyz" if (each := getattr(table, axis)) is not None}
    for axis, each in given.items():
        if isinstance(each, str) != bool(table.file):
            wanted = "the name of a column in the file" if table.file else 'a list of numbers, or add file = "..."'
            raise _mistake(axis, f"make it {wanted}")
    lines = None
    if table.file:
        data = files.columns(table.file, list(given.values()))
        given, lines = {axis: data.columns[column] for axis, column in given.items()}, data.lines
    if "z" in given and lines is not None:
        return _checked(*_grid(given["x"], given["y"], given["z"]), table.smooth)
    *axes, last = given
    for axis in axes:
        steps = np.diff(given[axis])
        if (wrong := np.flatnonzero(steps <= 0)).size and not (steps < 0).all():
            i = wrong[0] + 1
            where = f"entry {i + 1}" if lines is None else f"{table.file}, line {lines[i]}"
            raise _mistake(
                axis,
                f"must rise, but {given[axis][i]:g} follows {given[axis][i - 1]:g} ({where}). "
                "Sort it, with each value once",
            )
    shape = [len(given[axis]) for axis in axes]
    if len(given[last]) != shape[0] or (len(axes) == 2 and any(np.shape(row) != (shape[1],) for row in given[last])):
        wanted = (
            f"{shape[0]} values, one for each x"
            if len(axes) == 1
            else f"{shape[0]} rows, one for each x, of {shape[1]} values, one for each y"
        )
        raise _mistake(last, f"does not fit. Give {wanted}")
    orders = [np.argsort(given[axis]) for axis in axes]
    knots = [np.array(given[axis], dtype=float)[order] for axis, order in zip(axes, orders, strict=True)]
    return _checked(knots, np.array(given[last], dtype=float)[np.ix_(*orders)], table.smooth)


def _grid(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """From a row for each pair of x and y, in any order."""
    (xs, i), (ys, j) = (np.unique(each, return_inverse=True) for each in (x, y))
    if len(xs) * len(ys) > 100 * limits.TABLE_POINTS:
        raise _mistake("file", "its x and y form no grid. Give one row for each pair of their values")
    values, counts = np.zeros((2, len(xs), len(ys)))
    values[i, j] = z
    np.add.at(counts, (i, j), 1)
    for a, b in np.argwhere(counts != 1)[:1]:
        raise _mistake("file", f"has {counts[a, b]:g} rows for x = {xs[a]:g} and y = {ys[b]:g}. Give one for each pair")
    return [xs, ys], values


def _checked(knots: list[np.ndarray], values: np.ndarray, smooth: bool) -> Lookup:
    if min(values.shape) < 2:
        raise _mistake("x", "a table needs two or more points along each argument. Add one")
    if values.size > limits.TABLE_POINTS:
        remedy = "Thin it out; a long record can be a scenario's csv signal"
        raise _mistake("x", f"{values.size:,} points pass the limit of {limits.TABLE_POINTS:,}. {remedy}")
    return Lookup(tuple(knots), values, smooth)


def _mistake(key: str, message: str) -> InputError:
    return InputError(Mistake(key, message))
