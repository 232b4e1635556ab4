"""A model fitted to data, and how well it predicts."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from motune.results.stored import Frozen


class Structure(Frozen):
    """One output's law. Errors are root mean squares of the free run, in the output's unit."""

    output: str
    kind: str
    delay: int
    na: int
    nb: int
    neurons: int
    training_error: float
    held_back_error: float
    linear_held_back_error: float | None  # of the best ARX law, for comparison
    test_error: float | None


class FreeRun(Frozen):
    """The model driven by a record's inputs alone, from its first outputs."""

    record: str  # "training" or "test"
    time: tuple[float, ...]
    inputs: dict[str, tuple[float, ...]]
    measured: dict[str, tuple[float, ...]]
    predicted: dict[str, tuple[float, ...]]


class Identification(Frozen):
    model: dict[str, Any]  # the content of model.json
    starter_case: str  # the text of a case that uses model.json
    structures: tuple[Structure, ...]
    free_runs: tuple[FreeRun, ...]
    time_unit: str
    units: dict[str, str]
    notices: tuple[str, ...]
    files: tuple[Path, ...] = ()
    case_file: Path | None = None

    def __repr__(self) -> str:
        return f"<Identification of {', '.join(each.output for each in self.structures)}>"
