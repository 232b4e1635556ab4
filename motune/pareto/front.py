"""Trace fronts from anchor to anchor, verify every point, and redo whatever a better optimum overtakes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from motune.ahead import ahead
from motune.kinds import METHODS
from motune.pareto.anchors import BETTER, Anchors, beats, find_anchors
from motune.pareto.indicators import farthest_first
from motune.pareto.problem import Problem, Solution, Subproblem, solve_from_any
from motune.pareto.scalarize import Face, point_count, simplex_grid
from motune.pareto.verify import SAME_POINT, Verdict, Verifier
from motune.progress import Progress, silently
from motune.reasons import Reason

_RESTARTS = 4
_REPAIRS = 8


@dataclass(eq=False)
class Point:
    grid: np.ndarray  # over all objectives
    subproblem: Subproblem | None  # None at an anchor
    solution: Solution
    rim: bool = False
    verdict: Verdict = Verdict("failed", "not judged")
    duplicate_of: int | None = None


@dataclass(frozen=True, eq=False)
class Fronts:
    anchors: Anchors
    points: dict[str, list[Point]]
    restarts: int  # how often a better optimum replaced an anchor
    passing: int  # the grid's lines that pass by the front, and are left out


def trace_fronts(
    problem: Problem, anchors: Anchors, methods: Sequence[str], per_edge: int, progress: Progress
) -> Fronts:
    overtaking: list[Solution] = []
    for restart in range(_RESTARTS + 1):
        verifier = Verifier(problem, anchors.frame, [*anchors.solutions, *overtaking])
        trace = partial(_trace, verifier, anchors, per_edge)
        with ahead(trace, methods, per_edge):
            points = {method: trace(method, progress) for method in methods}
        everything = [each for front in points.values() for each in front]
        verifier.wary = restart > 0
        distinct = anchors.frame.distinct(each.solution for each in everything)
        with ahead(verifier.judge, distinct):
            _probe(verifier, everything)
            with ahead(verifier.judge, distinct if verifier.wary else ()):  # now with a cold start for each
                _judge(verifier, everything, progress)
        rivals = [
            [each for each in verifier.known if beats(each, anchor, anchors.frame)] for anchor in anchors.solutions
        ]
        if not any(rivals) or restart == _RESTARTS:
            break
        for anchor, better in zip(anchors.solutions, rivals, strict=True):
            overtaking.append(min([anchor, *better], key=lambda each: anchor.weights @ each.objectives))  # noqa: B023
        anchors = find_anchors(problem, overtaking)
    passing = 0
    for method, front in points.items() if len(anchors.independent()) > 2 else ():
        # With three or more objectives the grid's simplex is not the front's outline, so some lines must miss it.
        points[method] = [each for each in front if each.rim or each.solution.failure is not Reason.INFEASIBLE]
        passing += len(front) - len(points[method])
    for point in everything:
        if point.subproblem and point.solution.failure is Reason.INFEASIBLE:
            reason = "no feasible point was found on this line of the grid, which seems to pass by the front"
            point.verdict = Verdict("failed", f"{reason} (tried {point.solution.tries} starts)")
    for front in points.values():
        _mark_duplicates(verifier, front)
    return Fronts(anchors, points, restart, passing)


def _trace(
    verifier: Verifier, anchors: Anchors, per_edge: int, method: str, progress: Progress = silently
) -> list[Point]:
    count, members = len(anchors.solutions), anchors.independent()
    if len(members) < 2:
        return [Point(np.eye(count)[members[0]], None, anchors.solutions[members[0]])]
    faces = [Face(anchors, range(count) if method == "ws" else members)]
    if method != "ws" and len(members) > 2:  # the edges of the weighted sum's grid are the pairwise fronts already
        pairs = [pair for pair in combinations(members, 2) if pair[1] not in anchors.sharing(pair[0])]
        faces += [Face(anchors, pair) for pair in pairs if pair[0] not in anchors.sharing(pair[1])]
    total = (
        point_count(len(members), per_edge) if len(faces) > 1 else len(simplex_grid(len(faces[0].members), per_edge))
    )
    points: list[Point] = []
    for face in faces:
        grid = simplex_grid(len(face.members), per_edge)
        solved = {
            tuple(each): anchors.solutions[face.members[each.argmax()]] for each in grid if each.max() == per_edge - 1
        }
        corners = set(solved)
        for cell in grid:
            place = np.zeros(count)
            place[face.members] = cell / (per_edge - 1)
            if tuple(cell) not in corners:
                subproblem = METHODS[method](face, cell / (per_edge - 1))
                starts = _neighbours(verifier.problem, solved, corners, cell)
                solution = solve_from_any(verifier.problem, subproblem, starts, (place + 1e-3) / anchors.frame.ranges)
                if verifier.remember(solution).converged:
                    solved[tuple(cell)] = solution
                points.append(Point(place, subproblem, solution, rim=face is not faces[0]))
            elif face is faces[0]:
                points.append(Point(place, None, solved[tuple(cell)]))
            progress(f"{method} front", len(points), total)
    return points


def _neighbours(problem: Problem, solved: dict[tuple, Solution], corners: set[tuple], cell: np.ndarray) -> list[Any]:
    """Starts for a grid cell: the line through its two predecessors, then its nearest solved cells."""
    cells = list(solved)[::-1]
    order = np.argsort(np.abs(np.array(cells) - cell).sum(axis=1), kind="stable")
    nearest = [cells[i] for i in order[:2]]
    starts = [solved[each].point for each in nearest]
    behind = tuple(2 * np.array(nearest[0]) - cell)
    if behind in solved and not {behind, nearest[0]} & corners:
        starts.insert(0, problem.extrapolate(solved[behind].point, starts[0]))
    return starts


def _probe(verifier: Verifier, points: list[Point]) -> None:
    """Weighted sums from fresh guesses. A chain of warm starts alone could follow a poor branch all the way.

    A few cold starts along the front tell an easy problem, which needs no more, from one with several optima.
    """
    problem, frame = verifier.problem, verifier.frame
    usable = [each.solution for each in points if each.solution.converged and (each.solution.weights > 0).all()]
    places = frame.normalized(np.reshape([each.objectives for each in usable], (-1, len(frame.ranges))))
    spread = (
        [
            usable[i]
            for i in farthest_first(places, max(len(frame.ranges) + 1, 4 * (problem.starts > 1) * problem.starts))
        ]
        if usable
        else []
    )
    for holder in spread[: len(frame.ranges) + 1]:
        verifier.cold_start(holder, holder.weights, 0)
    if verifier.wary or problem.starts > 1:
        for number, holder in enumerate(spread[::-1], 1):
            verifier.cold_start(holder, holder.weights, number + 2 * (problem.starts == 1))


def _judge(verifier: Verifier, points: list[Point], progress: Progress) -> None:
    tried: set[tuple[int, int]] = set()
    for round_ in range(_REPAIRS):
        improved = False
        for done, point in enumerate(points if round_ % 2 == 0 else points[::-1], 1):
            point.verdict = verifier.judge(point.solution)
            if _repair(verifier, point, tried):
                improved, point.verdict = True, verifier.judge(point.solution)
            if not round_:
                progress("checking weights", done, len(points))
        doubtful = not verifier.wary and (improved or any(each.verdict.rival for each in points))
        verifier.wary |= doubtful
        if not (improved or doubtful):
            break
    # A check made late may overtake a point judged early.
    known = 0
    while known < len(verifier.known):
        known = len(verifier.known)
        for point in points:
            point.verdict = verifier.judge(point.solution)


def _repair(verifier: Verifier, point: Point, tried: set[tuple[int, int]]) -> bool:
    """Solve the point's own subproblem again from a point that beats it, and keep the better answer."""
    subproblem, rivals = point.subproblem, [point.verdict.rival]
    if not subproblem:
        return False
    held = subproblem.merit(point.solution.objectives) if point.solution.converged else np.inf
    if not point.solution.converged or point.verdict.status == "dominated":
        # It may yield to a neighbour that was solved after it, or on another branch.
        lower = (each for each in verifier.known if subproblem.merit(each.objectives) < held - SAME_POINT)
        rivals.append(min(lower, key=lambda each: subproblem.miss(each.objectives), default=None))
    for rival in rivals:
        if rival and (id(point), id(rival)) not in tried:
            tried.add((id(point), id(rival)))
            again = verifier.remember(verifier.problem.solve(subproblem, rival.point))
            if again.converged and subproblem.merit(again.objectives) < held - BETTER:
                point.solution = again
                return True
    return False


def _mark_duplicates(verifier: Verifier, points: list[Point]) -> None:
    firsts: list[int] = []
    for i in sorted(range(len(points)), key=lambda i: points[i].subproblem is not None):  # anchors first
        point = points[i]
        if point.solution.converged:
            same = (j for j in firsts if verifier.distance(points[j].solution, point.solution) < SAME_POINT / 10)
            point.duplicate_of = next((j for j in same if points[j].verdict.status == point.verdict.status), None)
            firsts += [i] if point.duplicate_of is None else []
