"""Closed-loop runs and what they add up to."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field

from motune.errors import InputError, Mistake
from motune.results.front import Values
from motune.results.margins import Margins
from motune.results.notebook import html_table
from motune.results.proof import Proof
from motune.results.stored import Frozen, Result, Signal

Verdict = Literal["diverged", "solver failed", "constraint violated", "oscillating", "offset", "settled"]


class Candidate(Frozen):
    """One tuning under one kind of controller."""

    label: str
    weights: Values
    controller: str | None = None  # None: each scenario's own
    point: str | None = None  # its id on the front
    promised: Values | None = None  # the objectives in open loop, over the front's horizon


class Event(Frozen):
    time: float
    text: str


class Run(Frozen):
    scenario: str
    candidate: str = ""
    controller: str
    weights: Values
    seed: int
    objectives: Values | None  # over the run; None if it was cut short
    objectives_over_horizon: Values | None
    promised: Values | None = None
    verdict: Verdict
    findings: tuple[str, ...]  # the worst first
    failed_steps: int
    steps: int
    metrics: dict[str, float | None]  # such as "iae.Cb"; a settling time of None is "never"
    unmet: tuple[str, ...] = ()  # of the requirements
    unmet_on: tuple[str, ...] = ()  # what each of those is about: its metric, or "verdict"
    unjudged: tuple[str, ...] = ()  # requirements on a metric that this run does not have
    margins: Margins | None = None  # if they were asked for
    events: tuple[Event, ...] = ()
    counts: dict[str, int] = {}
    notices: tuple[str, ...] = ()
    topics: tuple[str, ...] = ()  # of the notices, so that like ones of several seeds are shown once
    compiled: bool | None = None  # None: not asked for
    why_not_compiled: str | None = None  # it completes "Compiled code"
    trajectory: str = ""  # the CSV file, relative to the result's folder
    csv: str | None = Field(default=None, exclude=True, repr=False)  # its text, when there is no folder


class Spread(Frozen):
    mean: float | None
    std: float | None
    worst: float | None


class Summary(Frozen):
    """One candidate in one scenario, over all seeds."""

    scenario: str
    candidate: str
    verdict: Verdict  # the worst
    finding: str
    seeds: int
    failed_steps: int
    objectives: Values | None  # means
    objectives_over_horizon: Values | None
    metrics: dict[str, Spread]
    unmet: tuple[str, ...] = ()
    dominated: bool = False  # in closed loop, by another candidate under the same controller
    lost_rank: tuple[str, ...] = ()  # the objectives in which a candidate that promised less now does better


class Validation(Result):
    COMMAND = "validate"

    signals: tuple[Signal, ...]
    horizon: float  # the length of the front's horizon
    scenarios: tuple[str, ...]
    bounds: dict[str, dict[str, Values]] = {}  # by scenario and signal: those in force at some time of the run
    candidates: tuple[Candidate, ...]
    requirements: dict[str, dict[str, float]] = {}  # by scenario
    meeting_requirements: tuple[str, ...] | None = None  # in every scenario; None if the case states none
    summaries: tuple[Summary, ...]
    runs: tuple[Run, ...]
    exported: Proof | None = None
    resumed: int = Field(default=0, exclude=True)  # runs taken from an earlier start of the same command
    folder: Path | None = Field(default=None, exclude=True)

    @classmethod
    def read(cls, path: str | Path) -> Self:
        return super().read(path).model_copy(update={"folder": Path(path).parent})

    @property
    def failed(self) -> bool:
        """Whether a solve failed, a run was cut short, or an export differs. A poor verdict alone is no failure."""
        return bool(self.exported and not self.exported.same) or any(
            run.failed_steps or run.objectives is None for run in self.runs
        )

    def _tables(self) -> Iterator[str]:
        header = ["scenario", "candidate", *self._labels(), "failed steps", "verdict", ""]
        rows = [
            [each.scenario, each.candidate, *(each.objectives or [None] * len(self.objectives)), each.failed_steps]
            + [each.verdict, "; ".join(filter(None, [each.finding, *each.unmet, "dominated" * each.dominated]))]
            for each in self.summaries
        ]
        yield html_table("Objectives over the run, as means over the seeds", header, rows)

    def trajectory(self, run: Run) -> dict[str, np.ndarray]:
        """The columns of a run's CSV file, by name."""
        return read_trajectory(run, self.folder)


def judged_outputs(summaries: Iterable[Summary]) -> set[str]:
    """The signals that the verdicts are about. Only they have a final offset."""
    return {name.partition(".")[2] for each in summaries for name in each.metrics if name.startswith("final_offset.")}


def with_output_disturbances(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A run's columns with each state's estimate as the controller sees it: its output disturbance added."""
    return {name: each + columns.get(f"{name}.disturbance", 0) for name, each in columns.items()}


def read_trajectory(run: Run, folder: Path | None) -> dict[str, np.ndarray]:
    path = (folder or Path()) / run.trajectory
    try:
        header, *rows = csv.reader(io.StringIO(path.read_text(encoding="utf-8") if run.csv is None else run.csv))
        table = np.array([[cell or "nan" for cell in row] for row in rows], dtype=float).reshape(len(rows), len(header))
    except (OSError, ValueError):
        raise InputError(Mistake("", "is missing or damaged. Run 'motune validate --fresh'", file=str(path))) from None
    return dict(zip(header, table.T, strict=True))
