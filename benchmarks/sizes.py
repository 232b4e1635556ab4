"""Fronts and closed-loop steps of generated plants at 10, 30 and 100 states, in CPU time.

A front is a whole process with five verified ENNC points. Its peer is `plain_plant.py`.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import motune
from benchmarks import plants, processes
from motune.case.experiments import experiment_of
from motune.case.tuned import with_tuning
from motune.loop.simulate import simulate

POINTS = 5
_PATIENCE = 40  # seconds for the peer


def measure(quick: bool) -> Iterator[dict]:
    for plant in plants.TUNED_ON[:1] if quick else (*plants.TUNED_ON, *plants.KEPT_ASIDE):
        yield from of_plant(plant.__name__, (10, 30) if quick else (10, 30, 100))


def of_plant(name: str, sizes: tuple[int, ...]) -> Iterator[dict]:
    first = None
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            usage = processes.python("-m", "benchmarks.sizes", name, size, folder)
            front = motune.Front.read(Path(folder, "front.json"))
            peer = _against_the_script(front, usage.cpu_seconds, name, size, folder) if size <= 30 else {}
        times = np.array([usage.cpu_seconds, step_seconds(motune.load(getattr(plants, name)(size)), front)])
        first = times if first is None else first
        yield {
            "work": f"{name} {size}",
            "verified": sum(each.status == "verified" for each in front.points),
            "front, seconds": times[0],
            "× the smallest": times[0] / first[0],
            "megabytes": usage.megabytes,
            **peer,
            "step, ms": 1e3 * times[1],
            "step × the smallest": times[1] / first[1],
        }


def _against_the_script(front: motune.Front, seconds: float, name: str, size: int, folder: str) -> dict:
    out = Path(folder, "plain.json")
    try:
        plain = processes.python("-m", "benchmarks.plain_plant", name, size, POINTS, out, patience=_PATIENCE)
    except subprocess.CalledProcessError:
        return {"the script": f"failed, or took over {_PATIENCE} s"}
    # Its anchors are tie-broken a little otherwise, so its points lie elsewhere on the front. None may beat ours.
    theirs, ours = front.normalized(json.loads(out.read_text())), front.normalized([p.objectives for p in front.points])
    shares = np.array([each.weights for each in front.points]) * front.ranges
    lead = [((own - theirs) @ share).max() / share.sum() for own, share in zip(ours, shares, strict=True)]
    return {"times faster than the script": plain.cpu_seconds / seconds, "its lead, in ranges": float(max(lead))}


def step_seconds(case: motune.Case, front: motune.Front) -> float:
    """Of `nmpc` at the middle point, with the plant, and with the first plan but not the building of solvers."""
    tuning = motune.pick(case, front=front, point=front.points[POINTS // 2].id)
    experiment = experiment_of(case, with_tuning(case, tuning), "nominal")
    simulate(replace(experiment, scenario=replace(experiment.scenario, duration=2 * case.problem.step)))
    began = time.process_time()
    if simulate(experiment).failed:
        raise RuntimeError("a solve failed")
    return (time.process_time() - began) / experiment.scenario.steps(case.problem)


if __name__ == "__main__":
    name, size, folder = sys.argv[1:]
    motune.front(motune.load(getattr(plants, name)(int(size))), methods="ennc", points=POINTS, out=folder, plots=False)
