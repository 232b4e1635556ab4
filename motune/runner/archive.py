"""Carry out closed-loop experiments, saving each run as it arrives and never repeating a saved one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import casadi
from pydantic import ValidationError

from motune.files.write import file_name, publish
from motune.loop.assemble import Experiment
from motune.loop.record import perform
from motune.loop.simulator.link import FAILED
from motune.ocp.problem import digest
from motune.results.validation import Run
from motune.runner.workers import Workers


@cache
def _engine() -> str:
    """A saved run is reused only by the code that made it, which a version number alone does not tell."""
    package = Path(__file__).parent.parent
    floors = "model", "solvers", "ocp", "loop", "embedded"
    sources = [p for floor in floors for p in sorted((package / floor).rglob("*")) if p.suffix in (".py", ".c", ".j2")]
    return digest(casadi.__version__, [path.read_bytes() for path in sources])


class Archive:
    """Runs by their experiment. With a folder, each is two files: its record and, unless `light`, its trajectory."""

    def __init__(self, folder: Path | None, subfolder: str, *, fresh: bool = False, light: bool = False) -> None:
        self.folder, self.subfolder, self.fresh, self.light = folder, subfolder, fresh, light
        self.resumed = 0
        self.used: set[str] = set()  # the names of all runs handed out

    def runs(self, experiments: Iterable[Experiment], workers: Workers) -> Iterator[tuple[int, Run]]:
        """Each experiment's number and run, as they finish. A scenario without chance is run once for all its seeds."""
        done: dict[str, Run] = {}
        askers: dict[str, list[tuple[int, int]]] = {}
        ready: list[str] = []

        def missing() -> Iterator[tuple[str, Experiment]]:
            for number, experiment in enumerate(experiments):
                same = experiment if experiment.scenario.random else replace(experiment, seed=0)
                name = f"{self.subfolder}/{file_name(same.scenario.name)}-{digest(same, _engine())}"
                known, new = name in askers, name not in self.used
                self.used.add(name)
                askers.setdefault(name, []).append((number, experiment.seed))
                if not known and (run := self._load(name)):
                    done[name] = run
                    self.resumed += new
                if name in done:
                    ready.append(name)
                elif not known:
                    yield name, same

        def answers() -> Iterator[tuple[int, Run]]:
            while ready:
                name = ready.pop()
                while askers[name]:
                    number, seed = askers[name].pop()
                    yield (
                        number,
                        done[name] if seed == done[name].seed else done[name].model_copy(update={"seed": seed}),
                    )

        for (name, _), run in workers.results(_perform_named, missing()):
            done[name] = self._save(name, run)
            ready.append(name)
            yield from answers()
        yield from answers()

    def _load(self, name: str) -> Run | None:
        if self.folder and not self.fresh and (self.light or (self.folder / f"{name}.csv").exists()):
            with suppress(OSError, ValidationError):
                run = Run.model_validate_json((self.folder / f"{name}.json").read_bytes())
                return None if FAILED in run.counts else run  # the cause may have been a licence or a busy machine
        return None

    def _save(self, name: str, run: Run) -> Run:
        text = run.csv or ""
        run = run.model_copy(update={"csv": None, "events": ()} if self.light else {"trajectory": f"{name}.csv"})
        if not self.folder:
            return run
        publish(self.folder, {f"{name}.json": run.model_dump_json()} | ({} if self.light else {run.trajectory: text}))
        return run.model_copy(update={"csv": None})


def _perform_named(job: tuple[str, Experiment]) -> Run:
    if not job[1].compiled:
        return perform(job[1])
    from motune.embedded.runs import perform_compiled

    return perform_compiled(job[1])
