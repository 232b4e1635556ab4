"""Groups of experiments, each run for every seed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from motune.loop.assemble import Experiment
from motune.progress import Progress
from motune.results.stored import Result
from motune.results.validation import Run
from motune.runner.archive import Archive
from motune.runner.workers import Workers

R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class Runner:
    workers: Workers
    archive: Archive
    progress: Progress
    compile: bool = False
    paths: Counter[str | None] = field(default_factory=Counter)  # of the runs that were to be compiled: why not

    def runs(self, groups: Sequence[Sequence[Experiment]], seeds: Sequence[int], task: str) -> list[list[Run]]:
        """For each group its runs, by experiment and then by seed, however they arrive."""
        asked = (replace(each, compiled=self.compile and not each.outside) for group in groups for each in group)
        jobs = (replace(each, seed=seed) for each in asked for seed in seeds)
        found, total = dict[int, Run](), sum(map(len, groups)) * len(seeds)
        self.progress(task, 0, total)
        for number, run in self.archive.runs(jobs, self.workers):
            found[number] = run
            self.paths[run.why_not_compiled] += run.compiled is not None
            self.progress(task, len(found), total)
        ordered = (found[number] for number in range(total))
        return [[next(ordered) for _ in range(len(group) * len(seeds))] for group in groups]

    def stated(self, result: R) -> R:
        """With what became of `compile`."""
        if not self.compile:
            return result
        total = self.paths.total()
        notices = [
            f"{'Every run' if count == total else 'Some runs'} took the usual path, since compiled code {why}."
            for why, count in self.paths.items()
            if why
        ]
        return result.model_copy(
            update={"options": result.options | {"compile": True}, "notices": (*result.notices, *notices)}
        )
