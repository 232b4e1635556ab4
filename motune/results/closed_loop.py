"""The front that tunings reach in closed loop, and the one to use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from motune.errors import InputError, suggest
from motune.results.front import Front, Tuning, Values
from motune.results.margins import Margins
from motune.results.notebook import html_table, weight_text
from motune.results.search import Goal, Score
from motune.results.stored import Frozen, Result
from motune.results.validation import Validation, Verdict

PREFIX, PRESENT = "tune-", "present"


class ClosedLoopPoint(Frozen):
    id: str
    weights: Values
    objectives: Values | None  # means over the runs; None only for present weights that fail
    meets: bool  # the limits and the case's requirements
    unmet: tuple[str, ...] = ()
    verdict: Verdict  # the worst of its runs
    finding: str = ""
    figures: dict[str, float | None] = {}  # by the name of the limit or the requirement; None is "never"
    variables: dict[str, float] = {}
    margins: dict[str, Margins | None] = {}  # by scenario, as in a run; of all only if that was asked for


class ClosedLoopFront(Result):
    COMMAND = "tune"

    recommended: str | None
    knee: str | None = None
    points: tuple[ClosedLoopPoint, ...]
    present: ClosedLoopPoint | None = None  # the case's `[controller] weights`
    limits: tuple[Goal, ...] = ()
    bounds: dict[str, float] = {}  # the limits and the requirements, by the names of the points' figures
    floors: tuple[str, ...] = ()  # those of them that are lower limits
    confirmation: Score | None = None  # of the recommended tuning, on seeds that had no part in choosing it
    widest_gap: float | None = None  # between the points, with each objective from 0 to 1 over them
    mean_gap: float | None = None
    tunings_tried: int = 0
    runs: int = 0  # the closed-loop runs behind it
    elements: int | None = None
    scales: dict[str, float] = {}
    resumed: int = Field(default=0, exclude=True)  # runs taken from an earlier start of the same command
    validation: Validation | None = Field(default=None, exclude=True)  # the runs of the points and the present weights
    limit: Front | None = Field(default=None, exclude=True)  # of performance

    @model_validator(mode="after")
    def _weights_are_usable(self) -> Self:
        for point in self.points:
            self.tuning(point)
        return self

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """With the runs and the limit of performance that were stored beside it."""
        found, beside = super().read(path), dict[str, Result]()
        for field, kind, name in (("validation", Validation, "tune-validation.json"), ("limit", Front, "limit.json")):
            with suppress(InputError):
                beside[field] = kind.read(Path(path).with_name(name))
        return found.model_copy(update={field: each for field, each in beside.items() if found._is_its_own(each)})

    def _is_its_own(self, other: Result) -> bool:
        """A `tune` that was stopped may have left the limit of another study."""
        same = all(self.options.get(key) == other.options.get(key) for key in ("scenarios", "seeds"))
        return same and (self.fingerprint, self.operating_point) == (other.fingerprint, other.operating_point)

    @property
    def everything(self) -> list[ClosedLoopPoint]:
        """The points, then the present weights."""
        return [*self.points, *filter(None, [self.present])]

    def keeps(self, point: ClosedLoopPoint, name: str) -> bool:
        """Whether it is within that one of the `bounds`, as far as a solver holds a constraint."""
        value, sign = point.figures.get(name), -1 if name in self.floors else 1
        return value is not None and sign * (value - self.bounds[name]) <= 1e-7 * (not self.bounds[name])

    @property
    def failed(self) -> bool:
        """Whether there is nothing to recommend."""
        return self.recommended is None

    def point(self, name: str | int) -> ClosedLoopPoint:
        """By id, in any case and with or without leading zeros, or by its number."""
        number = str(name).strip().lower().removeprefix(PREFIX)
        if number.isdecimal() and len(number) < 9 and int(number) < len(self.points):
            return self.points[int(number)]
        raise InputError(f"There is no tuning '{name}'. {suggest(str(name), [each.id for each in self.points])}")

    def tuning(self, point: ClosedLoopPoint | None = None) -> Tuning:
        """What `validate` and `export` take; by default the recommended one. It promises no open-loop values."""
        if point is None and self.recommended is None:
            raise InputError("No tuning is recommended, since none meets the limits. Relax them, or name a point.")
        chosen = point or self.point(self.recommended or "")
        return Tuning(
            **self._heading(),
            weights=chosen.weights,
            values=None,
            point=chosen.id,
            chosen_by="id" if point else self.COMMAND,
            variables=chosen.variables,
            elements=self.elements,
            scales=self.scales,
            notices=() if chosen.meets else (f"{chosen.id} misses the limits: {'; '.join(chosen.unmet)}.",),
        )

    def _tables(self) -> Iterator[str]:
        header = ["id", *self._labels(), *(f"weight on {name}" for name in self.objectives), "verdict", ""]
        rows = [
            [each.id, *(each.objectives or [None] * len(each.weights)), *map(weight_text, each.weights), each.verdict]
            + ["recommended" if each.id == self.recommended else "; ".join(each.unmet)]
            for each in self.everything
        ]
        yield html_table("Objectives in closed loop, as means over the runs", header, rows)
