"""The recipes of the two shipped networks."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import motune
from motune.results.identification import Identification
from papers.lab import Columns, shipped

EXCITATION: dict[str, dict[str, Any]] = {
    "polymer_reactor": {"log_uniform": True},
    "distillation": {"ranges": {"R": (25.3634, 48.3634), "V": ("R + 48", "R + 52")}, "hold": (5, 40)},
}
SIGNALS = {"polymer_reactor": (["FI"], ["NAMW"]), "distillation": (["R", "V"], ["xd", "xb"])}
NEURONS = {"polymer_reactor": 6, "distillation": 7}


def records(name: str) -> tuple[Columns, Columns]:
    """For training, and for testing."""
    return motune.excite(name, seed=0, **EXCITATION[name]), motune.excite(name, seed=1, **EXCITATION[name])


def fitted(name: str, training: Columns, test: Columns, *, linear: bool = False, delay: int = 1) -> Identification:
    inputs, outputs = SIGNALS[name]
    kind, neurons = ("arx", None) if linear else ("narx", NEURONS[name])
    return motune.identify(
        training, inputs=inputs, outputs=outputs, test=test, kind=kind, neurons=neurons, delay=delay, na=2, nb=2
    )


def model_file(name: str) -> Path:
    return shipped(name).with_suffix(".model.json")


def write_model(found: Identification, file: Path) -> Path:
    file.write_text(json.dumps(found.model, indent=2) + "\n", encoding="utf-8")
    return file


def remake() -> list[Path]:
    return [write_model(fitted(name, *records(name)), model_file(name)) for name in NEURONS]
