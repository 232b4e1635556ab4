"""A Pareto front, a choice on it, and the place of given weights. Objective values are in the user's own sign."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from itertools import combinations
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from motune.errors import InputError, suggest
from motune.results.notebook import html_table, weight_text
from motune.results.stored import Frozen, Over, Result, Signal

Status = Literal["verified", "unreachable", "dominated", "failed"]
Values = tuple[float, ...]


def evenness(method: str) -> int:
    """Sorts the method with the most even front first."""
    return {"ennc": 0, "nbi": 1, "nnc": 2}.get(method, 3)


class Point(Frozen):
    id: str
    objectives: Values | None
    weights: Values | None  # summing to 1, on the unscaled objectives, a maximised one negated
    status: Status
    reason: str | None = None
    grid: Values | None = None
    anchor: bool = False
    rim: bool = False  # from a pairwise front
    duplicate_of: str | None = None
    check_error: float | None = None  # how far from it the weighted-sum check landed, as a share of the ranges
    variables: dict[str, float] = {}  # time-invariant decision variables
    values: dict[str, float | None] = {}  # every signal, in a static or steady-state problem
    time: Values = ()
    trajectory: dict[str, tuple[float | None, ...]] = {}  # variables, and definitions with a set point or a limit


class Indicators(Frozen):
    """Of one method's distinct, non-dominated points, normalised from utopia (0) to nadir (1)."""

    hypervolume: float
    spacing: float | None
    widest_gap: float | None


class Mesh(Frozen):
    elements: int  # collocation elements in each interval
    objective_error: float | None  # the largest found, as a share of the range; None if it could not be integrated
    state_error: float | None  # as a share of the state's scale
    checked: tuple[str, ...] = ()


class Front(Result):
    COMMAND = "front"

    kind: Literal["transition", "static", "steady"]
    anchors: tuple[Values, ...]  # row i: all objectives where objective i is best
    anchor_weights: tuple[Values, ...]
    utopia: Values
    nadir: Values
    ranges: Values  # the positive numbers that normalise the objectives
    payoff: tuple[Values, ...]  # Φ, of the minimised objectives; column i belongs to anchor i
    knee: str | None
    indicators: dict[str, Indicators]
    mesh: Mesh | None = None
    scales: dict[str, float] = {}  # of the variables whose automatic scale the solutions corrected
    signals: tuple[Signal, ...]
    over: Over | None = None  # None: the front of the case's own start
    fronts: dict[str, tuple[Point, ...]]

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        rows = [self.units, self.maximize, self.utopia, self.ranges, self.anchors, *self.anchors]
        rows += [each for point in self.points for each in (point.objectives, point.weights) if each is not None]
        if any(len(row) != len(self.objectives) for row in rows) or not self.fronts:
            raise ValueError("its lists differ in length")
        if any(point.status == "verified" and not (point.weights and point.objectives) for point in self.points):
            raise ValueError("a verified point has no values")
        return self

    @property
    def method(self) -> str:
        """The method that ids without one refer to."""
        return min(self.fronts, key=evenness)

    @property
    def points(self) -> list[Point]:
        """Those of all methods, the most even method's first."""
        return [point for method in sorted(self.fronts, key=evenness) for point in self.fronts[method]]

    @property
    def signs(self) -> np.ndarray:
        return np.where(self.maximize, -1.0, 1.0)

    @property
    def failed(self) -> bool:
        return any(point.status == "failed" for point in self.points)

    def point(self, name: str | int) -> Point:
        """By id, in any case and with or without leading zeros; a bare number refers to `method`."""
        method, _, number = str(name).strip().lower().rpartition("-")
        points = self.fronts.get(method or self.method, ())
        if number.isdecimal() and int(number) < len(points):
            return points[int(number)]
        raise InputError(f"The front has no point '{name}'. {suggest(str(name), [each.id for each in self.points])}")

    def normalized(self, values: Sequence[float] | Sequence[Sequence[float] | None] | None) -> np.ndarray:
        """0 at the utopia and 1 at the nadir, whichever way an objective points."""
        return (np.array(values, dtype=float) - self.utopia) * self.signs / self.ranges

    def _tables(self) -> Iterator[str]:
        return (_point_table(self, method.upper(), points, self.knee) for method, points in self.fronts.items())

    def most_central(self, points: Sequence[Point]) -> Point | None:
        """Of those that are optimal, the one whose worst objective is best."""
        optimal = (each for each in points if each.objectives and each.status in ("verified", "unreachable"))
        return min(optimal, key=lambda each: round(self.normalized(each.objectives).max(), 6), default=None)

    def distinct_verified(self) -> list[Point]:
        """The verified points, each place once."""
        kept: list[Point] = []
        places = np.zeros((0, len(self.objectives)))
        for point in self.points:
            if (
                point.status == "verified"
                and not (np.abs(places - self.normalized(point.objectives)).max(axis=1) < 1e-5).any()
            ):
                kept.append(point)
                places = np.vstack([places, self.normalized(point.objectives)])
        return kept


def _point_table(result: Result, caption: str, points: Sequence[Point], knee: str | None) -> str:
    blank = [None] * len(result.objectives)
    header = ["id", *result._labels(), *(f"weight on {name}" for name in result.objectives), "status", ""]
    rows = [
        [each.id, *(each.objectives or blank), *(map(weight_text, each.weights) if each.weights else blank)]
        + [each.status, each.reason or ("knee" if each.id == knee else "anchor" * each.anchor)]
        for each in points
    ]
    return html_table(caption, header, rows)


def trade_offs(
    names: Sequence[str], values: Sequence[float], weights: Sequence[float], utopia: Sequence[float] | None
) -> list[str]:
    """The local slope of the front in words: along it the weighted sum is stationary, so w_i dJ_i = −w_j dJ_j.

    An objective within 1 % of its best has no such gain left, so the pair is told the other way round.
    """
    found = []
    for pair in combinations(range(len(names)), 2):
        ways = [
            (i, j) for i, j in (pair, pair[::-1]) if not utopia or abs(values[i] - utopia[i]) > 0.01 * abs(values[i])
        ]
        if ways and all(weights[i] > 0 and values[i] for i in pair):
            i, j = ways[0]
            price = float(f"{abs(weights[i] * values[i] / (weights[j] * values[j])):.2g}")
            found.append(f"1 % better {names[i]} costs {price:g} % {names[j]}")
    return found


class Tuning(Result):
    """Chosen weights, and what they promise in open loop."""

    COMMAND = "pick"

    weights: Values
    values: Values | None  # of the objectives
    utopia: Values | None = None  # of the front that it was picked from
    point: str | None = None
    chosen_by: str
    variables: dict[str, float] = {}
    trajectory: dict[str, tuple[float | None, ...]] = {}  # the promised plan, from which a controller starts
    elements: int | None = None
    scales: dict[str, float] = {}
    over: Over | None = None  # then the values are means over these scenarios, and promise nothing of one transition
    settings: dict[str, object] = {}  # other values for keys of the case, found by a search

    @model_validator(mode="after")
    def _weights_are_usable(self) -> Self:
        if (
            len(self.weights) != len(self.objectives)
            or not all(each >= 0 for each in self.weights)
            or not 0 < sum(self.weights) < np.inf
        ):
            raise ValueError("it needs one weight for each objective, none negative")
        return self

    def for_the_loop(self) -> Self:
        return self.model_copy(update={"values": None, "trajectory": {}}) if self.over else self

    def _tables(self) -> Iterator[str]:
        values = self.values or [None] * len(self.weights)
        rows = list(zip(self._labels(), map(weight_text, self.weights), values, strict=True))
        yield html_table(
            f"{self.point or 'Weights'}, chosen by {self.chosen_by}", ["objective", "weight", "value"], rows
        )
        if others := self.variables | self.settings:
            yield html_table("", ["setting", "value"], list(others.items()))
        for words in trade_offs(self.objectives, self.values, self.weights, self.utopia) if self.values else ():
            yield f"<p>Here {escape(words)}.</p>"


class Place(Frozen):
    point: Point
    normalized: Values | None  # 0 is the best on the front, 1 the worst
    position: float | None  # with two objectives: the share of the front's length from the first one's anchor
    nearest: str | None


class Location(Result):
    COMMAND = "locate"

    utopia: Values | None = None
    places: tuple[Place, ...]
    knee: Point | None

    def _tables(self) -> Iterator[str]:
        yield _point_table(self, "", [each.point for each in self.places], None)
