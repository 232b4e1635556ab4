"""One scenario's runs as panels of curves, for the picture and the page alike, of bounded size however many ran."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from motune.report.look import DISTINCT, colours, listed, with_unit
from motune.report.selection import Span, as_array, evenly, leading_signals, selection_note, span, thinned
from motune.results.validation import Run, Validation, Verdict, judged_outputs, with_output_disturbances

Columns = dict[str, np.ndarray]
Role = Literal["run", "estimate", "measured", "setpoint", "plant", "failed", "end", "spread"]
MOST_CANDIDATES, _MOST_RUNS, _MOST_SIGNALS, _MOST_EXTRA = 24, 120, 9, 6
_WORST_FIRST: tuple[str, ...] = get_args(Verdict)


@dataclass(frozen=True, eq=False)
class Curve:
    role: Role
    candidate: str | None  # None: it is the same for all
    time: np.ndarray
    values: np.ndarray
    low: np.ndarray | None = None  # of a spread, whose upper edge is `values`


@dataclass(eq=False)
class Panel:
    label: str
    column: str
    minus: str | None = None  # a column to subtract
    role: Role = "run"
    stairs: bool = False
    bounds: tuple[float | None, ...] = ()
    curves: list[Curve] = field(default_factory=list)
    limits: Span = (0.0, 1.0)

    def read(self, columns: Columns) -> np.ndarray:
        absent = np.full(len(columns["time"]), np.nan)
        return columns.get(self.column, absent) - (columns.get(self.minus, absent) if self.minus else 0)


@dataclass(frozen=True, eq=False)
class ScenarioView:
    runs: list[Run]  # those drawn as lines: one for each candidate, all of one seed
    colours: dict[str, str]  # by candidate
    panels: list[Panel]
    events: list[tuple[float, str]]
    notes: list[str]


def candidate_colours(validation: Validation) -> dict[str, str]:
    """In the order of drawing. Where there are too many to tell apart, colour follows the promised first objective."""
    candidates = list(validation.candidates)
    if len(candidates) > len(DISTINCT) and all(each.promised for each in candidates):
        candidates.sort(key=lambda each: each.promised or (), reverse=validation.maximize[0])
    labels = list(dict.fromkeys(each.label for each in candidates))
    return dict(zip(labels, colours(len(labels)), strict=True))


def scenario_view(validation: Validation, scenario: str, samples: int, most: int = MOST_CANDIDATES) -> ScenarioView:
    """Each curve has at most `samples`. One trajectory is in memory at a time."""
    palette = candidate_colours(validation)
    groups: dict[str, list[Run]] = {label: [] for label in palette}
    for run in validation.runs:
        if run.scenario == scenario:
            groups.setdefault(run.candidate, []).append(run)
    groups = {label: runs for label, runs in groups.items() if runs}
    chosen = _chosen(groups, most)
    everything = [run for label in chosen for run in groups[label]]
    seed = min(everything, key=_badness).seed if everything else 0
    lines = [next((run for run in groups[label] if run.seed == seed), groups[label][0]) for label in chosen]
    panels, notes = (
        _panels(validation, scenario, _columns(validation, max(lines, key=lambda run: run.steps)))
        if lines
        else ([], [])
    )
    most_seeds, spread = max(_MOST_RUNS // max(len(lines), 1), 3), False
    for run in lines:
        _add_run(panels, run, _columns(validation, run), samples)
        seeds = {each.trajectory: each for each in groups[run.candidate] if each.verdict != "diverged"}
        if len(seeds) > 1:
            _add_spread(panels, validation, sorted(seeds.values(), key=_badness)[:most_seeds], samples)
            spread = True
    diverged = [run.candidate for run in lines if run.verdict == "diverged"]
    for panel in panels:
        panel.limits = _limits(panel, diverged)
    if len(chosen) < len(groups):
        notes.append(f"{len(chosen)} of {len(groups)} candidates are drawn.")
    if spread:
        count = max(len(groups[label]) for label in chosen)
        over = f"{count} seeds" if count <= most_seeds else f"the {most_seeds} of {count} seeds with the worst verdicts"
        notes.append(f"Lines show seed {seed}. Bands span {over}, diverged runs left out.")
    if diverged:
        notes.append(f"Diverged, and may leave the axes: {listed(diverged)}.")
    notes += [f"{run.candidate} made no step: {' '.join(run.findings[:1])}" for run in lines if not run.steps][:3]
    return ScenarioView(lines, palette, panels, _events(lines), notes)


def _badness(run: Run) -> tuple[int, int, int]:
    return _WORST_FIRST.index(run.verdict), -run.failed_steps, run.seed


def _chosen(groups: dict[str, list[Run]], most: int) -> list[str]:
    """An even sample, which never leaves out the worst."""
    if len(groups) <= most:
        return list(groups)
    worst = min(groups, key=lambda label: min(map(_badness, groups[label])))
    kept = {worst, *evenly(list(groups), most - 1)}
    return [label for label in groups if label in kept]


def _columns(validation: Validation, run: Run) -> Columns:
    return with_output_disturbances({name: as_array(values) for name, values in validation.trajectory(run).items()})


def _column(signal: str) -> str:
    return "signal.time" if signal == "time" else signal


def _panels(validation: Validation, scenario: str, columns: Columns) -> tuple[list[Panel], list[str]]:
    if not len(columns["time"]):
        return [], []
    bounds = validation.bounds.get(scenario, {})
    signals = [
        each
        for each in validation.signals
        if _column(each.name) in columns
        and each.kind != "variable"
        and (
            each.kind != "definition"
            or each.name in bounds
            or any(f"{kind}.{each.name}" in columns for kind in ("setpoint", "measured"))
        )
    ]
    shown = leading_signals(signals, _MOST_SIGNALS, judged_outputs(validation.summaries))
    units = {each.name: each.unit for each in validation.signals}
    panels = [
        Panel(with_unit(s.name, s.unit), _column(s.name), stairs=s.kind == "input", bounds=bounds.get(s.name, ()))
        for s in shown
    ]
    estimated = [name.removeprefix("estimate.") for name in columns if name.startswith("estimate.")]
    disturbed = [name.removeprefix("plant.") for name in columns if name.startswith("plant.")]
    disturbed.sort(key=lambda name: (name not in estimated, np.ptp(columns[f"plant.{name}"]) == 0))
    extra = [Panel(f"{name} of the plant", f"plant.{name}", role="plant", stairs=True) for name in disturbed]
    extra += [
        Panel(f"{name.replace('.', ' ')}, estimated", f"estimate.{name}")
        for name in estimated
        if name not in units and name not in disturbed
    ]
    truths = {name: f"plant.{name}" for name in disturbed} | {each.name: _column(each.name) for each in shown}
    errors = [
        Panel(with_unit(f"{name} estimate − true", units.get(name, "")), f"estimate.{name}", truth)
        for name, truth in truths.items()
        if name in estimated
    ]
    notes = selection_note(len(shown), len(signals))
    if left_out := [each.label for each in extra[_MOST_EXTRA:] + errors[_MOST_EXTRA:]]:
        notes.append(f"Not shown: {listed(left_out, 4)}.")
    return panels + extra[:_MOST_EXTRA] + errors[:_MOST_EXTRA], notes


def _add_run(panels: Sequence[Panel], run: Run, columns: Columns, samples: int) -> None:
    time = columns["time"]
    failed = np.array(evenly(np.flatnonzero(columns.get("controller.failed", 0 * time) > 0).tolist(), samples), int)
    for panel in panels if len(time) else ():
        own = panel.read(columns)
        for role, values in _courses(panel, own, columns):
            kept, shared = thinned(values, samples), role in ("setpoint", "plant")
            curve = Curve(role, None if shared else run.candidate, time[kept], values[kept])
            earlier = next((each for each in panel.curves if each.role == role), None)
            if earlier and shared and earlier.time[-1] < time[-1]:
                panel.curves.remove(earlier)  # its run was cut short
            elif earlier and (shared or role == "measured"):
                continue
            panel.curves.append(curve)
        if panel.role == "run" and failed.size:
            panel.curves.append(Curve("failed", run.candidate, time[failed], own[failed]))
        if panel.role == "run" and run.objectives is None:
            panel.curves.append(Curve("end", run.candidate, time[-1:], own[-1:]))


def _courses(panel: Panel, own: np.ndarray, columns: Columns) -> Iterator[tuple[Role, np.ndarray]]:
    yield panel.role, own
    roles: tuple[Role, ...] = ("setpoint", "estimate", "measured")
    for role in roles:
        values = columns.get(f"{role}.{panel.column.removeprefix('plant.').removeprefix('signal.')}")
        if values is not None and not (role == "measured" and np.array_equal(values, own)):
            yield role, values


def _add_spread(panels: Sequence[Panel], validation: Validation, runs: Sequence[Run], samples: int) -> None:
    runs = sorted(runs, key=lambda run: -run.steps)
    time = _columns(validation, runs[0])["time"]
    low, high = np.full((2, len(panels), len(time)), np.nan)
    for run in runs:
        columns = _columns(validation, run)
        for i, panel in enumerate(panels):
            values = panel.read(columns)[: len(time)]
            part = np.s_[i, : len(values)]
            low[part], high[part] = np.fmin(low[part], values), np.fmax(high[part], values)
    starts = np.array(evenly(range(len(time)), samples), dtype=int)
    for panel, under, over in zip(panels, low, high, strict=True):
        if panel.role == "run" and len(time):
            edges = np.fmax.reduceat(over, starts), np.fmin.reduceat(under, starts)
            panel.curves.append(Curve("spread", runs[0].candidate, time[starts], *edges))


def axis_for(panel: Panel, candidates: Sequence[str], diverged: Sequence[str]) -> Span:
    """As if only these candidates were drawn."""
    return _limits(replace(panel, curves=[c for c in panel.curves if c.candidate in (None, *candidates)]), diverged)


def _limits(panel: Panel, diverged: Sequence[str]) -> Span:
    """A diverged run counts only for its start; or, if all diverged, until it runs away."""
    any_sound = any(each.role == "run" and each.candidate not in diverged for each in panel.curves)
    arrays = []
    for curve in panel.curves:
        values = curve.values[np.isfinite(curve.values)]
        if curve.role in ("failed", "end", "measured") or not values.size:
            continue  # a failed sensor may read anything
        if curve.role != "spread" and curve.candidate in diverged:
            moved = np.abs(values - values[0])
            values = values[:1] if any_sound else values[moved <= 20 * (np.median(moved) or moved.max())]
        arrays += [values] if curve.low is None else [values, curve.low]
    return span(arrays, panel.bounds)


def _events(runs: Sequence[Run]) -> list[tuple[float, str]]:
    """In order of time. One that only some candidates met names them."""
    met: dict[tuple[float, str], dict[str, None]] = {}
    for run in runs:
        for event in run.events:
            met.setdefault((event.time, event.text), {})[run.candidate] = None
    return [
        (time, text if len(who) == len(runs) else f"{text} ({listed(list(who), 3)})")
        for (time, text), who in sorted(met.items(), key=lambda item: item[0][0])
    ]
