"""Groups of experiments, each run for every seed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from motune.loop.assemble import Experiment
from motune.progress import Progress
from motune.results.validation import Run
from motune.runner.archive import Archive
from motune.runner.workers import Workers


@dataclass(frozen=True)
class Runner:
    workers: Workers
    archive: Archive
    progress: Progress

    def runs(self, groups: Sequence[Sequence[Experiment]], seeds: Sequence[int], task: str) -> list[list[Run]]:
        """For each group its runs, by experiment and then by seed, however they arrive."""
        jobs = (replace(each, seed=seed) for group in groups for each in group for seed in seeds)
        found, total = dict[int, Run](), sum(map(len, groups)) * len(seeds)
        self.progress(task, 0, total)
        for number, run in self.archive.runs(jobs, self.workers):
            found[number] = run
            self.progress(task, len(found), total)
        ordered = (found[number] for number in range(total))
        return [[next(ordered) for _ in range(len(group) * len(seeds))] for group in groups]
