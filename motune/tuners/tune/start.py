"""The first weights to run."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from motune.case.case import Case
from motune.case.heading import heading
from motune.errors import SolveError
from motune.fronts.tracing import traced_front
from motune.ocp.transcription import Transcription
from motune.pareto.anchors import TIE_BREAK
from motune.pareto.indicators import farthest_first
from motune.pareto.scalarize import point_count, simplex_grid
from motune.progress import Progress
from motune.results.front import Front, Values


class Start(NamedTuple):
    weights: list[Values]
    ranges: Values  # of the objectives
    front: Front | None  # whose mesh, scales and operating point the controller takes
    wanted: int  # points on the closed-loop front


def usual_points(objectives: int) -> int:
    return {2: 9, 3: 5, 4: 4}.get(objectives, 3)


def first_weights(
    case: Case, limit: Front | None, known: Front | None, options: dict[str, Any], progress: Progress
) -> Start:
    """Those of the limit of performance. Sensor noise and a wrong model have no part in that, so it may be one point;
    then those of the case's own start, or else an even grid over the objectives' typical sizes."""
    count = len(case.problem.objectives)
    wanted, front = point_count(count, options["points"]), limit if limit and _spans(limit) else known
    if front is None:
        with suppress(SolveError):
            fields = heading(case, case.problem, options) | {"kind": "transition"}
            front = traced_front(case, case.problem, fields, progress)[0]
    if front and _spans(front):
        points = [each for each in front.points if each.status in ("verified", "unreachable") and each.weights]
        spread = farthest_first(front.normalized([each.objectives for each in points]), wanted, (), 1e-3)
        return Start([points[i].weights or () for i in spread], front.ranges, front, wanted)
    sizes = Transcription(case.problem).cost_sizes
    grid = np.array(simplex_grid(count, options["points"])) / (options["points"] - 1)
    weights = np.maximum(grid**2, TIE_BREAK) / sizes
    return Start([tuple((each / each.sum()).tolist()) for each in weights], tuple(sizes), limit or front, wanted)


def _spans(front: Front) -> bool:
    """Whether every objective conflicts with another there, so that its weight and its range mean something."""
    varies = np.ptp(front.normalized(front.anchors), axis=0) > 0.5
    return bool(varies.all()) and len(front.distinct_verified()) >= len(front.objectives)
