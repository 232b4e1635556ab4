"""The verb `identify`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from motune.api.shared.stored import Folder, output_folder
from motune.case.starter import starter_case
from motune.errors import InputError, Mistake, one_of, reading
from motune.files.table.read import Table, read_table
from motune.files.write import csv_text, publish
from motune.identification import Fit, fit
from motune.model.identified import IdentifiedModel
from motune.progress import Progress, silently
from motune.results.identification import FreeRun, Identification, Structure

Data = str | Path | Mapping[str, Any]


def identify(
    data: Data,
    *,
    inputs: str | Sequence[str],
    outputs: str | Sequence[str],
    test: Data | None = None,
    time: str | None = None,
    step: float | None = None,
    kind: str = "auto",
    delay: int | None = None,
    na: int | None = None,
    nb: int | None = None,
    neurons: int | None = None,
    penalty: float | None = None,
    starts: int = 8,
    seed: int = 0,
    out: Folder = None,
    plots: bool = True,
    progress: Progress = silently,
) -> Identification:
    """Fit an ARX or a neural NARX law to each output of a data file, or of a dict of columns.

    What is left at None is chosen on held-back samples of `data`. The `test` record is only ever scored.
    """
    folder, inputs, outputs = output_folder(out), _listed("--inputs", inputs), _listed("--outputs", outputs)
    if both := set(inputs) & set(outputs):
        raise InputError(Mistake("--outputs", f"'{both.pop()}' is also an input. Name it once"))
    training = _table(data, inputs, outputs, time).evenly_sampled(step)
    records = {"training": training}
    if test is not None:
        records["test"] = _table(test, inputs, outputs, time)
        if (
            None not in (training.time_unit, records["test"].time_unit)
            and training.time_unit != records["test"].time_unit
        ):
            raise InputError(
                Mistake(
                    "--test",
                    f"its time is in {records['test'].time_unit}, not {training.time_unit}. Use one unit in both files",
                )
            )
        records["test"] = records["test"].evenly_sampled(training.step)
    stages = itertools.count()
    with reading(training.file):
        found = fit(
            {name: training.columns[name] for name in inputs},
            {name: training.columns[name] for name in outputs},
            step=float(f"{training.step:.12g}"),
            time_unit=training.time_unit or "",
            units=training.units,
            kind=one_of("--kind", kind, ("auto", "arx", "narx")),
            delay=delay,
            na=na,
            nb=nb,
            neurons=neurons,
            penalty=penalty,
            starts=starts,
            seed=seed,
            progress=lambda stage: progress(stage, next(stages), 0),
        )
    model, title = found.model, f"{', '.join(outputs)} from {', '.join(inputs)}"
    runs = [_free_run(model, name, table) for name, table in records.items()]
    notices = [notice for table in records.values() for notice in table.notices]
    result = Identification(
        model=model.model_dump(mode="json"),
        starter_case=starter_case(model, title, "model.json"),
        structures=tuple(_structures(found, runs[1] if test is not None else None)),
        free_runs=tuple(runs),
        time_unit=model.time_unit,
        units={each.header: each.unit for each in model.signals},
        notices=(*notices, *found.notices, *(_outside(model, records["test"]) if test is not None else ())),
    )
    return _saved(result, model, title, folder, plots) if folder else result


def _listed(option: str, names: str | Sequence[str]) -> list[str]:
    found = [name.strip() for name in (names.split(",") if isinstance(names, str) else names) if name.strip()]
    if not found:
        raise InputError(Mistake(option, "names no column. Give one or more, as in A,B"))
    return list(dict.fromkeys(found))


def _table(data: Data, inputs: list[str], outputs: list[str], time: str | None) -> Table:
    if not isinstance(data, Mapping):
        return read_table(Path(data), [*inputs, *outputs], time=time, held=inputs)
    try:
        columns = {name: np.asarray(data[name], dtype=float) for name in (*inputs, *outputs)}
        times = np.asarray(data[time or "time"], dtype=float) if time or "time" in data else None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The data need a column of numbers for each input and output ({error}).") from None
    rows = np.arange(columns[inputs[0]].size) + 1
    if times is not None and (times.shape != rows.shape or not (np.diff(times) > 0).all()):
        raise InputError("The data need one time for each row, in rising order.")
    return Table(columns, times, None, {}, (), "the data", rows, frozenset(inputs))


def _free_run(model: IdentifiedModel, name: str, table: Table) -> FreeRun:
    predicted = model.free_run(table.columns, table.columns)
    return FreeRun(
        record=name,
        time=np.asarray(table.time).tolist(),
        inputs={each.header: table.columns[each.header].tolist() for each in model.inputs},
        measured={each.header: table.columns[each.header].tolist() for each in model.outputs},
        predicted={each.header: predicted[each.name].tolist() for each in model.outputs},
    )


def _structures(found: Fit, test: FreeRun | None) -> list[Structure]:
    structures = []
    for each in found.model.outputs:
        linear = [c.error for c in found.candidates if c.output in (each.name, each.header) and c.kind == "arx"]
        with np.errstate(all="ignore"):
            misses = np.subtract(test.predicted[each.header], test.measured[each.header]) if test else None
            error = None if misses is None else float(np.sqrt(np.mean(misses**2)))
        structures.append(
            Structure(
                output=each.header,
                kind=each.kind,
                delay=each.delay,
                na=each.na,
                nb=each.nb,
                neurons=len(each.neurons),
                training_error=found.training_errors[each.name],
                held_back_error=found.held_back_errors[each.name],
                linear_held_back_error=min(linear, default=None),
                test_error=error,
            )
        )
    return structures


def _outside(model: IdentifiedModel, test: Table) -> list[str]:
    return [
        f"In the test record {each.header} leaves the range of the training data ({each.min:.5g} to {each.max:.5g})."
        for each in model.signals
        if max(each.min - test.columns[each.header].min(), test.columns[each.header].max() - each.max)
        > 0.02 * (each.max - each.min)
    ]


def _saved(result: Identification, model: IdentifiedModel, title: str, folder: Path, plots: bool) -> Identification:
    """The user edits the starter case, so neither it nor the model that it names is ever replaced by another."""
    for number in itertools.count(1):
        case_file, model_file = (f"{stem}{f'-{number}' * (number > 1)}" for stem in ("case", "model"))
        contents: dict[str, Any] = {
            f"{model_file}.json": model.to_json(),
            f"{case_file}.toml": starter_case(model, title, f"{model_file}.json"),
        }
        if all(
            not (folder / name).exists() or (folder / name).read_bytes() == text.encode()
            for name, text in contents.items()
        ):
            break
    last = result.free_runs[-1].predicted
    contents["free_run.csv"] = csv_text(list(last), zip(*last.values(), strict=True))
    if plots:
        from motune.report.pictures.free_run import free_run_picture

        contents["free_run.png"] = free_run_picture(result)
    files = publish(folder, contents, lambda: [folder / "free_run.png"])
    return result.model_copy(update={"files": files, "case_file": files[1], "starter_case": contents[files[1].name]})
