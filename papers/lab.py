"""Run shipped cases, and variants of them, through motune's public API."""

from __future__ import annotations

import hashlib
import json
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import motune
from motune.results.front import Front
from motune.results.validation import Run, Validation

Tables = dict[str, Any]
Columns = dict[str, np.ndarray]


def shipped(name: str) -> Path:
    return next(Path(each.path) for each in motune.cases() if each.name == name)


def variant(name: str, changes: Mapping[str, Any] | None = None) -> Tables:
    """A shipped case as a dict, with other values under some dotted keys. None removes a key."""
    case = tomllib.loads(shipped(name).read_text(encoding="utf-8"))
    for scenario in case["scenarios"].values():
        if model := scenario.get("controller", {}).get("model"):
            scenario["controller"]["model"] = str(shipped(name).with_name(model))
    for key, value in (changes or {}).items():
        *parents, last = key.split(".")
        table = case
        for part in parents:
            table = table.setdefault(part, {})
        if value is None:
            del table[last]
        else:
            table[last] = value
    return case


def starting_at(name: str, values: Mapping[str, float], changes: Mapping[str, Any] | None = None) -> Tables:
    """A variant for open-loop work: other parameters and initial values, and no scenario."""
    case = variant(name, {"scenarios": None, **(changes or {})})
    for key, value in values.items():
        kind = next(each for each in ("parameters", "inputs", "states") if key in case[each])
        case[kind][key] = float(value) if kind == "parameters" else case[kind][key] | {"initial": float(value)}
    return case


def response(case: Tables, outputs: Sequence[str], inputs: Mapping[str, float], steps: int) -> Columns:
    """Without sensor noise, after some inputs jump at time 0. Row 0 is from just before the jump."""
    held = {name: each["initial"] for name, each in case["inputs"].items()} | dict(inputs)
    ranges = {name: (value, value) for name, value in held.items()}
    return motune.excite(case | {"measurements": {}}, outputs=outputs, ranges=ranges, samples=steps + 1)


def at_start(case: Tables, outputs: Sequence[str]) -> np.ndarray:
    """Signals at time 0. Here `rate_X` names the derivative of the state X."""
    rates = {name: case["derivatives"][name.removeprefix("rate_")] for name in outputs if name.startswith("rate_")}
    columns = response(case | {"definitions": case.get("definitions", {}) | rates}, outputs, {}, 1)
    return np.array([columns[name][0] for name in outputs])


def best_steady_state(case: Tables, maximized: str, outputs: Sequence[str], **held: str) -> list[float | None]:
    """Signals in the steady state with the largest `maximized` under the constraints `held`."""
    # A front needs two objectives; two alike shrink it to the one point.
    twice = dict.fromkeys(("one", "other"), {"value": maximized, "maximize": True})
    point = motune.steady(case | {"steady": {"objectives": twice, "constraints": held}}, points=2).point(0)
    return [point.values[name] for name in outputs]


def slopes(name: str, point: Mapping[str, float], outputs: Sequence[str], by: Sequence[str]) -> np.ndarray:
    """d outputs / d by at a point, from central differences."""

    def moved(key: str, factor: float) -> np.ndarray:
        return at_start(starting_at(name, {**point, key: factor * point[key]}, {"start": "given"}), outputs)

    return np.transpose([(moved(key, 1 + 1e-6) - moved(key, 1 - 1e-6)) / (2e-6 * point[key]) for key in by])


@dataclass(frozen=True, eq=False)
class Loop:
    """One closed-loop run with its trajectory."""

    run: Run
    columns: Columns

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def error(self, name: str) -> np.ndarray:
        return self[name] - self[f"setpoint.{name}"]

    def metric(self, name: str) -> float:
        value = self.run.metrics[name]
        return np.inf if value is None else value

    def within_from(self, band: float, *names: str) -> float:
        """The sample from which the signals stay within `band` of their set points; infinite if they never do."""
        outside = np.flatnonzero(np.max([np.abs(self.error(name)) for name in names], axis=0) > band)
        first = outside[-1] + 1 if outside.size else 0
        return first if first < len(self["time"]) else np.inf


def at_end_of_sample(name: str, run: Loop, sample: int, output: str) -> float:
    """An output that inputs reach directly, just before the next move. A run's own rows hold it just after."""
    case = variant(name)
    values = {key: run[key][sample + 1] for key in case["states"]} | {key: run[key][sample] for key in case["inputs"]}
    values |= {key: run[f"plant.{key}"][sample] for key in case["parameters"] if f"plant.{key}" in run.columns}
    return at_start(starting_at(name, values, {"start": "given"}), [output])[0]


def loops(validation: Validation) -> list[Loop]:
    """By scenario, then by candidate, then by seed."""
    return [Loop(run, validation.trajectory(run)) for run in validation.runs]


@dataclass(frozen=True)
class Lab:
    """Keeps results in `folder`, and reuses those that it finds there."""

    folder: Path
    jobs: int | None = 1

    def place(self, case: str | Tables, *options: Any) -> Path:
        """One for each question, since a validation removes the runs of the one before it."""
        key = [variant(case) if isinstance(case, str) else case, options]
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / hashlib.sha256(json.dumps(key).encode()).hexdigest()[:12]

    def front(self, case: str | Tables, **options: Any) -> Front:
        out = self.place(case, options)
        if (out / "front.json").exists():
            return Front.read(out / "front.json")
        return motune.front(case, out=out, plots=False, **options)

    def validate(self, case: str | Tables, scenarios: str | Sequence[str] = (), **options: Any) -> Validation:
        out = self.place(case, scenarios, options)
        return motune.validate(case, scenarios=scenarios, out=out, plots=False, jobs=self.jobs, **options)

    def loops(self, case: str | Tables, scenarios: str | Sequence[str] = (), **options: Any) -> list[Loop]:
        """Raises SolveError if a step failed, so that no figure rests on one unnoticed."""
        found = loops(self.validate(case, scenarios, **options))
        for run in (each.run for each in found):
            if run.failed_steps or run.objectives is None:
                raise motune.SolveError(f"In scenario {run.scenario}, {run.candidate} failed: {run.findings[0]}")
        return found
