"""Tunings found by closed-loop search. The weights belong to `objectives`; the search optimises `goals`."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from motune.errors import InputError, suggest
from motune.results.front import Tuning, Values
from motune.results.stored import Frozen, Result
from motune.results.validation import Validation, Verdict

PREFIX = "search-"


class Goal(Frozen):
    """A metric, taken over all scenarios and seeds. With a `limit` it is a requirement."""

    statistic: Literal["mean", "worst"]
    metric: str
    maximize: bool = False
    limit: float | None = None

    @property
    def name(self) -> str:
        return f"{self.statistic} {self.metric}"

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0


class Score(Frozen):
    """How one tuning did on one set of seeds."""

    figures: dict[str, float | None] = {}  # by the goal's name; None for "never", or where it does not apply
    verdict: Verdict | None = None  # the worst; None if it could not be run
    failure: str | None = None  # why its figures cannot count
    unmet: tuple[str, ...] = ()  # of the requirements
    shortfall: float = 0.0  # 0 if feasible; below 1 for missed requirements; from 1 up for a failure


class SearchPoint(Frozen):
    id: str
    weights: Values
    settings: dict[str, Any]
    variables: dict[str, float] = {}
    searched: Score  # on the seeds that selected it, which flatter it
    fresh: Score  # on seeds that the search never saw
    dominated: bool = False  # on the fresh seeds, by another point


class Trial(Frozen):
    generation: int
    values: Values | None  # of the goals, on the search's seeds
    feasible: bool


class Search(Result):
    COMMAND = "search"

    goals: tuple[Goal, ...]
    requirements: tuple[Goal, ...] = ()
    elements: int | None = None
    scales: dict[str, float] = {}
    points: tuple[SearchPoint, ...]
    trials: tuple[Trial, ...]  # every tuning tried, in order
    resumed: int = Field(default=0, exclude=True)  # runs taken from an earlier start of the same command
    validation: Validation | None = Field(default=None, exclude=True)  # the points' runs on the fresh seeds

    @model_validator(mode="after")
    def _weights_are_usable(self) -> Self:
        for point in self.points:
            self.tuning(point)
        return self

    @property
    def failed(self) -> bool:
        """Whether no tuning could be run, or a point failed on the fresh seeds. A missed requirement is a result."""
        return not self.points or any(each.fresh.failure for each in self.points)

    def point(self, name: str | int) -> SearchPoint:
        """By id, in any case and with or without leading zeros, or by its number."""
        number = str(name).strip().lower().removeprefix(PREFIX)
        if number.isdecimal() and len(number) < 9 and int(number) < len(self.points):
            return self.points[int(number)]
        raise InputError(f"The search has no point '{name}'. {suggest(str(name), [each.id for each in self.points])}")

    def tuning(self, point: SearchPoint) -> Tuning:
        """What `validate` and `export` take. It promises no open-loop values: it was chosen in closed loop."""
        flaws = [point.fresh.failure] if point.fresh.failure else point.fresh.unmet or point.searched.unmet
        seeds = "fresh" if point.fresh.shortfall else "the search's"
        notices = [f"On {seeds} seeds {point.id} falls short: {'; '.join(flaws)}."] if flaws else []
        if local := [key for key in point.settings if key.startswith("scenarios.")]:
            notices.append(f"Settings of one scenario hold in its runs only, and not in an export: {', '.join(local)}.")
        return Tuning(
            **self._heading(),
            weights=point.weights,
            values=None,
            point=point.id,
            chosen_by="id",
            variables=point.variables,
            elements=self.elements,
            scales=self.scales,
            settings=point.settings,
            notices=tuple(notices),
        )
