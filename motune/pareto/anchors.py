"""The best point for each objective alone, and the normalisation that these points define."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from motune.ahead import ahead
from motune.errors import SolveError
from motune.pareto.problem import Problem, Solution, Subproblem, solve_from_any

TIE_BREAK = 1e-4  # the normalised share of the other objectives in an anchor's weights
BETTER = 1e-6  # a normalised weighted sum must be lower by this much to count as lower
_PASSES = 8
_NO_RANGE = 1e-9  # of an objective's rough size


class NoAnchorError(SolveError):
    def __init__(self, name: str, solution: Solution) -> None:
        super().__init__(f"Objective '{name}' could not be optimised on its own: {solution.message}.")
        self.solution, self.reason = solution, solution.failure


@dataclass(frozen=True, eq=False)
class Frame:
    """Utopia and ranges: all that is needed to normalise objectives and to judge a point."""

    utopia: np.ndarray
    ranges: np.ndarray  # nadir − utopia; for an objective that does not vary, a small share of its size

    def normalized(self, objectives: np.ndarray) -> np.ndarray:
        return (objectives - self.utopia) / self.ranges

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """The weights as they act on the normalised objectives."""
        return weights * self.ranges / (np.abs(weights) @ self.ranges or 1.0)

    def weighted_sum(self, weights: np.ndarray) -> Subproblem:
        return Subproblem.weighted_sum(weights, self.utopia, self.ranges)

    def distinct(self, solutions: Iterable[Solution]) -> list[Solution]:
        """The first of those that converged to each place, as two methods often do."""
        first: dict[tuple[float, ...], Solution] = {}
        for each in (each for each in solutions if each.converged):
            first.setdefault(tuple(self.normalized(each.objectives).round(5)), each)
        return list(first.values())

    def tie_broken(self, weights: np.ndarray) -> np.ndarray:
        """Give the objectives that have no weight their tie-break share."""
        return np.where(weights > 0, weights, TIE_BREAK * (weights @ self.ranges) / self.ranges)


@dataclass(frozen=True, eq=False)
class Anchors:
    solutions: tuple[Solution, ...]
    frame: Frame
    constant: np.ndarray  # which objectives are the same at every anchor

    @property
    def values(self) -> np.ndarray:
        """Row i: all objectives at anchor i."""
        return np.array([each.objectives for each in self.solutions])

    def independent(self) -> list[int]:
        """A largest set of objectives whose pay-off matrix can be inverted, the earliest in the file first."""
        normal = self.frame.normalized(self.values)

        def regular(subset: list[int]) -> bool:
            payoff = normal[np.ix_(subset, subset)]
            return bool(np.linalg.svd(payoff - np.diag(payoff), compute_uv=False)[-1] > 2e-3)

        varying = np.flatnonzero(~self.constant).tolist()
        if len(varying) > 1 and regular(varying):
            return varying
        sets = []
        for first in varying:
            chosen = [first]
            for other in varying:
                if other != first and regular([*chosen, other]):
                    chosen.append(other)
            sets.append(sorted(chosen))
        return max(sets, key=len, default=[0])

    def sharing(self, i: int) -> list[int]:
        """The other objectives that are at their best at anchor i too."""
        normal = self.frame.normalized(self.values[i])
        return [j for j in range(len(normal)) if j != i and normal[j] < 2e-3 and not self.constant[j]]


def find_anchors(problem: Problem, better: Sequence[Solution] = ()) -> Anchors:
    count = len(problem.names)
    even = np.where(np.eye(count), 1.0, TIE_BREAK)
    anchors = _anchors(problem, even, better)
    if 1 < len(anchors.independent()) < count:
        # On a concave front equal shares may tie again, and two anchors fall on one corner. Uneven ones part them.
        other = _anchors(problem, np.where(np.roll(np.eye(count), 1, axis=1), TIE_BREAK / 3, even), better)
        return other if len(other.independent()) > len(anchors.independent()) else anchors
    return anchors


def _anchors(problem: Problem, shares: np.ndarray, better: Sequence[Solution]) -> Anchors:
    """Each anchor is tie-broken in the ranges that the anchors define, so the two are found by turns."""
    frame = Frame(np.zeros(len(shares)), problem.sizes)

    def each_anchor(find: Callable[..., Solution], known: Sequence[Solution]) -> list[Solution]:
        def one(i: int) -> Solution:
            return find(problem, frame.weighted_sum(shares[i] / frame.ranges), i, known)

        with ahead(one, range(len(shares)), problem.starts if find is _explore else 1):
            return list(map(one, range(len(shares))))

    solutions = each_anchor(_explore, better)
    for _ in range(_PASSES):
        previous, anchors = frame, _framed(problem, solutions)
        frame = anchors.frame
        overtaken = any(beats(other, each, frame) for each in solutions for other in solutions)
        if np.allclose(frame.ranges, previous.ranges, rtol=1e-4, atol=0) and not overtaken:
            break
        if not anchors.constant.all():
            solutions = each_anchor(_refine, solutions)
    return _framed(problem, solutions)


def beats(challenger: Solution, holder: Solution, frame: Frame) -> bool:
    """Whether the challenger has the lower weighted sum at the holder's own weights."""
    gain = frame.shares(holder.weights) @ ((holder.objectives - challenger.objectives) / frame.ranges)
    return bool(gain > 10 * BETTER)


def _framed(problem: Problem, solutions: Sequence[Solution]) -> Anchors:
    values = np.array([each.objectives for each in solutions])
    spans = np.ptp(values, axis=0)
    noise = np.maximum(_NO_RANGE * problem.sizes, 1e-13 * np.abs(values).max(axis=0))
    constant = spans <= noise
    ranges = np.where(constant, 1e6 * noise, np.maximum(spans, 1e3 * noise))
    return Anchors(tuple(solutions), Frame(np.diag(values).copy(), ranges), constant)


def _explore(problem: Problem, subproblem: Subproblem, i: int, known: Sequence[Solution]) -> Solution:
    first = solve_from_any(problem, subproblem, [], subproblem.cost)
    starts: list[Any] = [problem.guess(number, subproblem.cost) for number in range(1, problem.starts)]
    starts += [each.point for each in known]
    found = [each for each in (first, *(problem.solve(subproblem, start) for start in starts)) if each.converged]
    if not found:
        raise NoAnchorError(problem.names[i], first)
    least = min(subproblem.merit(each.objectives) for each in found)
    return next(each for each in found if subproblem.merit(each.objectives) <= least + 1e-9)


def _refine(problem: Problem, subproblem: Subproblem, i: int, solutions: Sequence[Solution]) -> Solution:
    best = min([solutions[i], *solutions], key=lambda each: round(subproblem.merit(each.objectives), 6))
    refined = solve_from_any(problem, subproblem, [best.point], subproblem.cost)
    # The earlier solution is a true optimum at the weights that it carries, and will be verified with them.
    kept = refined.converged and subproblem.merit(refined.objectives) <= subproblem.merit(best.objectives) + 1e-3
    return refined if kept else best
