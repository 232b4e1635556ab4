"""Does a search do better from the verified front than from a random start, at an equal number of runs?

The measure is the hypervolume of the reported points on fresh seeds, normalised by the open-loop front's utopia and
nadir. A point that misses the requirement on those seeds does not count.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import wilcoxon

import motune
from motune.pareto.indicators import hypervolume


def measure(quick: bool) -> Iterator[dict]:
    case = motune.load("van_de_vusse_search")
    front = motune.front(case, methods="ennc")
    population, budgets, seeds = (4, (2,), 2) if quick else (10, (1, 4), 20)
    ours, random = (
        np.array(
            [_volumes(case, front, budgets, population=population, seed=s, random_start=start) for s in range(seeds)]
        )
        for start in (False, True)
    )
    for generations, from_front, at_random in zip(budgets, ours.T, random.T, strict=True):
        yield {
            "tunings": population * generations,
            "mean from the front": from_front.mean(),
            "at random": at_random.mean(),
            "worst from the front": from_front.min(),
            "worst at random": at_random.min(),
            "the front wins": f"{(from_front > at_random).sum()} of {seeds}",
            "Wilcoxon's p": float(wilcoxon(from_front, at_random).pvalue),
        }


def _volumes(case: motune.Case, front: motune.Front, budgets: tuple[int, ...], **options: Any) -> list[float]:
    volumes = []
    with tempfile.TemporaryDirectory() as folder:  # the larger budget takes over the smaller one's runs
        for generations in budgets:
            found = motune.search(case, front=front, generations=generations, out=folder, plots=False, **options)
            sound = [each.fresh.figures for each in found.points if not each.fresh.shortfall]
            values = [[figures[goal.name] for goal in found.goals] for figures in sound]
            volumes.append(hypervolume(front.normalized(values)) if values else 0.0)
    return volumes
