"""The verb `fit`."""

from __future__ import annotations

import itertools
import math
import re
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from motune.api.load import load
from motune.api.shared.arguments import CaseLike
from motune.api.shared.stored import Folder, output_folder
from motune.case.case import Case
from motune.case.fitted import declared
from motune.case.fitting import Fitting
from motune.case.logs import Columns, Data, in_case_time
from motune.errors import InputError, Mistake, suggest, whole_number
from motune.files.table.read import Table
from motune.files.write import csv_text, publish
from motune.model.model import is_helper
from motune.progress import Progress, silently
from motune.results.fit import Fit

Bounds = Mapping[str, tuple[float | None, float | None]]


def fit(
    case: CaseLike,
    data: Data | Sequence[Data],
    *,
    parameters: str | Sequence[str],
    test: Data | Sequence[Data] | None = None,
    bounds: Bounds | None = None,
    signals: str | Sequence[str] = (),
    columns: Mapping[str, str | float] | None = None,
    test_columns: Mapping[str, str | float] | None = None,
    time: str | None = None,
    known_start: bool = False,
    ahead: bool = False,
    starts: int | None = None,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Fit:
    """Fit `parameters` of the case to one or more logs, each a file or a dict of columns. `test` is only scored.

    Columns meet inputs and signals by name; `columns` gives a name another column, or an input a constant value.
    Each log's initial states are estimated, unless `known_start` says that it began at the case's initial values.
    `ahead` fits predictions one row ahead in place of a free run: for a disturbed plant under feedback.
    """
    case, folder = load(case), output_folder(out)
    fitted, starts = _parameters(case, "--parameters", parameters), starts and whole_number("--starts", starts, 0, 1000)
    ends = _bounds(case, fitted, bounds or {})
    meeting = Columns(case.problem.model, fitted, _listed(signals), columns or {}, time)
    testing = replace(meeting, renamed={**meeting.renamed, **(test_columns or {})})
    if not (tables := _tables(case, meeting, data, "the data")):
        raise InputError(Mistake("DATA", "names no log. Give one or more"))
    tests = _tables(case, testing, () if test is None else test, "the test")
    timed = case
    if case.problem.model.states and not case.problem.horizon:  # time and dead times need a step
        step = float(np.median(np.diff(np.asarray(tables[0].time))))
        timed = load(case.varied({"horizon": {"step": step, "intervals": 20}}))
    _require_present(timed, fitted)

    def carried_out(guessed: Case) -> Fit:
        problem = guessed.problem.scaled()
        model = problem.model.with_parameters({each.name: each.initial for each in problem.model.variables})
        step = problem.step if problem.horizon else 1.0
        fitting = Fitting(case, replace(meeting, model=model), step, tables, tests, known_start)
        return fitting.carried_out(ends, starts, ahead, folder, progress)

    result = carried_out(timed)
    if timed.problem.model.memories:  # a state's longer dead time takes more states
        longer = load(timed.with_parameters({name: each.value for name, each in result.parameters.items()}))
        if len(longer.problem.model.states) > len(timed.problem.model.states):
            result = carried_out(longer)
    return _saved(result, folder, plots) if folder else result


def _require_present(case: Case, fitted: list[str]) -> None:
    """A time constant, or a state's dead time, of 0 leaves no trace in the model."""
    model = case.problem.model
    acting = model.depends_on(*model.dynamics.values(), *model.equations.values(), *model.definitions.values())
    acting |= model.depends_on(*(each.time for each in model.delays.values()))
    for name in (name for name in fitted if name not in acting and not model.parameter_values()[name]):
        if len(case.with_parameters({name: 1e-3}).problem.model.states) > len(model.states):
            with case.located():
                raise InputError(Mistake(f"parameters.{name}", "at 0 it drops out of the model. Give it a first guess"))


def _listed(names: str | Sequence[str]) -> list[str]:
    parts = ",".join([names] if isinstance(names, str) else names).split(",")
    return list(dict.fromkeys(re.sub(r"\[\s*(\d+)\s*\]$", r"_\1", each.strip()) for each in parts if each.strip()))


def _parameters(case: Case, option: str, names: str | Sequence[str]) -> list[str]:
    """The name of an indexed parameter stands for all its elements."""
    model, found, mistakes = case.problem.model, [], []
    known = [name for name in model.parameters if not is_helper(name)]
    keys = declared(case, case.file.parameters)
    for name in _listed(names):
        elements = [each for key, own in keys.items() if key.partition("[")[0].strip() == name for each in own]
        found += (own := [name] if name in known else elements)
        if not own:
            hint = suggest(name, known) if known else "Give the number a name under [parameters], as in k = 1.5"
            if name in model.signals:
                hint = f"It is a signal; initial states are estimated anyway. Choose from {', '.join(known[:15])}."
            line = case.document.lines.get("parameters")
            mistakes.append(Mistake(option, f"'{name}' is not in [parameters]. {hint}", line, case.source))
    if mistakes or not found:
        raise InputError(*mistakes or [Mistake(option, "names no parameter. Give one or more, as in k,UA")])
    return list(dict.fromkeys(found))


def _bounds(case: Case, fitted: list[str], stated: Bounds) -> dict[str, tuple[float, float]]:
    found = {}
    for key, ends in stated.items():
        try:
            low, high = (side * math.inf if e is None else float(e) for e, side in zip(ends, (-1, 1), strict=True))
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise InputError(Mistake("--bounds", f"'{key}' needs a lower end and a higher one, as in {key}=0..10"))
        for name in _parameters(case, "--bounds", key):
            if name not in fitted:
                raise InputError(Mistake("--bounds", f"'{name}' is not fitted. Add it to --parameters"))
            found[name] = low, high
    return found


def _tables(case: Case, columns: Columns, data: Any, label: str) -> list[Table]:
    columns.check()
    logs, problem = list(data) if isinstance(data, list | tuple) else [data], case.problem
    tables = [columns.read(each, label + f" {i + 1}" * (len(logs) > 1)) for i, each in enumerate(logs)]
    if not problem.model.states:
        return [replace(each, time=np.arange(len(each.lines), dtype=float)) for each in tables]
    step = problem.step if problem.horizon else None
    return [in_case_time(each, case.file.time_unit, step, problem.model.discrete) for each in tables]


def _saved(result: Fit, folder: Path, plots: bool) -> Fit:
    """A fitted.toml that the user has edited is kept under another name."""
    contents, case_file, written = dict[str, Any](), folder / "fitted.toml", None
    with suppress(InputError):
        written = Fit.read(folder / "fit.json").checksum
    notices = result.notices
    if case_file.is_file() and zlib.crc32(edited := case_file.read_bytes()) != written:
        kept = next(name for i in itertools.count(1) if not (folder / (name := f"fitted-edited-{i}.toml")).exists())
        contents[kept], notices = edited, (*notices, f"{case_file} had been edited, and is kept as {kept}.")
    result = result.model_copy(update={"checksum": zlib.crc32(result.fitted_case.encode()), "notices": notices})
    contents = {"fit.json": result.to_json(), "fitted.toml": result.fitted_case, **contents}
    signals = list(result.rmse | result.test_rmse)
    header = ["log", "test", "time", *(f"{kind}.{name}" for name in signals for kind in ("measured", "model"))]
    rows = (
        [log.name, int(log.test), time]
        + [part[name][k] if name in part else None for name in signals for part in (log.measured, log.predicted)]
        for log in result.comparisons
        for k, time in enumerate(log.time)
    )
    contents["fit.csv"] = csv_text(header, rows)
    if plots:
        from motune.report.pictures.fit import fit_picture

        contents["fit.png"] = fit_picture(result)
    return result.with_files(publish(folder, contents, lambda: [folder / "fit.png"]))
